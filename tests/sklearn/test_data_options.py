"""The estimators take the data options of `fit` and `qda.train`."""

from inspect import signature

import numpy as np
import pandas as pd
import pytest

from diffnet_jax.qda import train
from diffnet_jax.sklearn import DifferentialNetwork, SparseQDA
from diffnet_jax.study.fit import fit
from tests.qda.cases import NAMES, planted

PENALTIES = {"lam_quadratic": 0.5, "lam_linear": 0.2}


@pytest.mark.parametrize(
    ("function", "estimator", "others"),
    [
        (fit, DifferentialNetwork, {"groups", "transform", "mesh", "progress"}),
        (train, SparseQDA, {"labels", "validation", "assess"}),
    ],
)
def test_no_option_is_missing(function, estimator, others):
    taken = {*signature(estimator).parameters, *signature(estimator.fit).parameters}
    assert signature(function).parameters.keys() - taken == {"data", "seed", *others}


@pytest.mark.filterwarnings("ignore::diffnet_jax.errors.DiffnetWarning")
def test_a_network_is_that_of_fit():
    data, labels, _ = planted()
    data = data.assign(remark="none yet", extra=np.arange(len(data)) % 7, gap=np.nan)
    options = {"ignore": ["remark", "extra"], "missing": "drop-features", "most_variable": 5}
    options |= {"method": "correlation", "lam": 0.5, "permutations": 0}
    network = DifferentialNetwork(**options).fit(data, labels).network_
    assert len(network.features) == 5 and len(network.edges)
    pd.testing.assert_frame_equal(network.edges, fit(data, labels, **options).edges)


def test_a_classifier_reads_new_samples_as_it_read_the_old():
    anndata = pytest.importorskip("anndata")
    data, labels, _ = planted()
    expected = SparseQDA(**PENALTIES).fit(data, labels).predict_proba(data)
    cells = anndata.AnnData(np.zeros(data.shape), layers={"log": data.to_numpy()})
    wider = data.assign(leak=np.asarray(labels) == np.asarray(labels)[0]).astype(float)
    for table, options in (
        (cells, {"layer": "log"}),
        (data.assign(remark="none yet"), {"ignore": ["remark"]}),
        (wider, {"features": NAMES}),
        (wider.to_numpy(), {"ignore": [f"x{len(NAMES)}"]}),
    ):
        model = SparseQDA(**PENALTIES, **options).fit(table, labels)
        np.testing.assert_allclose(model.predict_proba(table), expected)
