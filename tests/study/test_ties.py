import numpy as np
import pytest

from diffnet_jax.errors import DiffnetWarning
from diffnet_jax.study.fit import fit
from tests.study.helpers import CHANGED, pairs, table


def floored(frame, name, **shares):
    """That share of each group's values of one feature, tied at zero."""
    floor = frame["group"].map(
        {g: frame.loc[frame["group"] == g, name].quantile(share) for g, share in shares.items()}
    )
    return frame.assign(**{name: np.maximum(frame[name] - floor, 0)})


def test_an_edge_whose_feature_has_more_zeros_in_one_group_is_warned_of():
    frame = floored(floored(table(), "g0", a=0.1, b=0.6), "g7", a=0.1, b=0.6)
    with pytest.warns(DiffnetWarning, match=r"another: 'g0'\. .* 1 of the 2 changed pairs"):
        assert pairs(fit(frame, "group")) == CHANGED


def test_zeros_that_are_as_common_in_both_groups_give_no_warning():
    net = fit(floored(table(), "g0", a=0.6, b=0.6), "group")
    assert (pairs(net), net.warnings) == (CHANGED, ())
