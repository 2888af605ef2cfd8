"""The records spell out the core's choices again, so that the command's help needs no JAX."""

from typing import get_args

import pytest

from diffnet_jax.correlation import thresholds
from diffnet_jax.selection import by_name
from diffnet_jax.study import records


@pytest.mark.parametrize(
    ("recorded", "core"),
    [
        (records.Selector, get_args(by_name.Method)),
        (records.Rule, get_args(thresholds.Rule)),
    ],
)
def test_fit_offers_the_choices_of_the_core(recorded, core):
    assert set(get_args(recorded)) == set(core)
