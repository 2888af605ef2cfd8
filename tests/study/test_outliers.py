"""Outliers that blunt the global test are named."""

import numpy as np
import pytest

from diffnet_jax.errors import DiffnetWarning
from diffnet_jax.notes import RunLog
from diffnet_jax.study.fit import fit
from diffnet_jax.study.methods.precision import warn_if_outliers
from tests.study.helpers import NAMES, P, table


def test_an_outlier_that_hides_a_difference_is_named_with_the_remedy():
    frame = table()
    assert fit(frame, "group", transform="scale").pvalue == 0.005
    frame.loc[0, "g6"] = 100
    with pytest.warns(DiffnetWarning, match="Outliers in 'g6' may hide .*normal-scores"):
        assert fit(frame, "group", transform="scale").pvalue > 0.05
    assert fit(frame, "group").pvalue == 0.005


@pytest.mark.parametrize("n", [5, 200])
def test_normal_data_rarely_has_outliers(n):
    alarms = 0
    for x in np.random.default_rng(0).normal(size=(1000, 2, n, P)):
        log = RunLog()
        warn_if_outliers(tuple(x - x.mean(axis=1, keepdims=True)), np.array(NAMES), log)
        alarms += len(log.warnings)
    assert alarms <= 5  # One is expected, and six or more have a chance below 0.001.
