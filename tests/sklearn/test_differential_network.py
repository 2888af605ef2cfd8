import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from diffnet_jax.data import as_dataset
from diffnet_jax.errors import InputError
from diffnet_jax.sklearn import DifferentialNetwork
from diffnet_jax.solvers.fista import FISTA
from diffnet_jax.study.fit import fit
from tests.qda.cases import planted

# Every shape in the checks is compiled, so they get the options that compile fastest.
CHEAP = DifferentialNetwork(
    lam=0.5, permutations=0, ridge=0.1, transformation="none", solver=FISTA()
)


@pytest.mark.filterwarnings("ignore::diffnet_jax.errors.DiffnetWarning")
@pytest.mark.long
@parametrize_with_checks([CHEAP])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_the_defaults_give_what_fit_gives():
    data, labels, _ = planted()
    model = pickle.loads(pickle.dumps(DifferentialNetwork().fit(data, labels)))
    network = fit(data, labels)
    pd.testing.assert_frame_equal(model.edges_, network.edges)
    assert model.edges_.iloc[0].tolist()[:3] == ["gene 3", "gene 4", "tumour"]
    assert (model.lam_, model.pvalue_) == (network.lam, network.pvalue)


def test_a_composition_is_scored_as_its_log_ratios():
    data, labels, _ = planted()
    shares = np.exp(data).div(np.exp(data).sum(axis=1), axis=0)
    options = {"transformation": "none", "permutations": 0, "solver": FISTA()}
    model = DifferentialNetwork(lam=0.3, **options).fit(data, labels)
    ratios = data.sub(data.mean(axis=1), axis=0)
    assert model.score(shares, labels) == pytest.approx(model.score(ratios, labels))
    assert model.score(shares, labels) > 0


@pytest.mark.parametrize("method", ["precision", "correlation"])
def test_the_score_is_minus_the_held_out_loss(method):
    (data, labels, _), (new, truth, _) = planted(), planted(seed=1)
    options = {"transformation": "none", "permutations": 0, "solver": FISTA()}
    model = DifferentialNetwork(lam=0.3, method=method, **options).fit(data, labels)
    delta = model.network_.to_matrix().to_numpy()
    s1, s2 = (np.cov(new[truth == label].T, bias=True) for label in ("normal", "tumour"))
    if method == "precision":
        loss = np.trace(delta @ s1 @ delta @ s2) / 2 - np.sum(delta * (s1 - s2))
    else:
        change = new[100:].corr().to_numpy() - new[:100].corr().to_numpy()
        loss = (np.sum((delta - change) ** 2) - np.sum(change**2)) / 2
    assert loss < 0
    assert model.score(new, truth) == pytest.approx(-loss)
    with pytest.raises(InputError, match="StratifiedKFold"):
        model.score(new[:100], truth[:100])


@pytest.mark.parametrize(
    "respell",
    [
        lambda data, labels: (data.add_prefix(" "), labels),
        lambda data, labels: (data, np.array(["Normal", *labels[1:]])),
    ],
    ids=["spaces in names", "case in labels"],
)
def test_scoring_reads_names_and_labels_as_fitting_does(respell):
    plain = planted()[:2]
    model = DifferentialNetwork(lam=0.3, transformation="none", permutations=0, solver=FISTA())
    expected = model.fit(*plain).score(*plain)
    assert expected > 0
    assert model.fit(*respell(*plain)).score(*respell(*plain)) == pytest.approx(expected)


def test_a_search_prefers_the_true_edge_to_none():
    data, labels, _ = planted(200)
    model = DifferentialNetwork(transformation="none", permutations=0, solver=FISTA())
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), model)
    grid = {"differentialnetwork__lam": [100.0, 0.5]}
    search = GridSearchCV(pipeline, grid, cv=StratifiedKFold(2), refit=False).fit(data, labels)
    assert search.cv_results_["mean_test_score"][0] == 0
    assert search.best_params_ == {"differentialnetwork__lam": 0.5}


def test_a_dataset_brings_its_labels_and_covariates():
    data, labels, _ = planted()
    model = DifferentialNetwork(lam=0.3, transformation="none", permutations=0, solver=FISTA())
    expected = model.fit(data, labels).score(data, labels)
    dataset = as_dataset(data.assign(kind=labels), "kind")
    assert model.fit(dataset).score(dataset) == expected > 0
    adjusted = as_dataset(dataset, covariates={"dose": np.arange(200) % 7})
    assert model.fit(adjusted).network_.options.covariates == ("dose",)
    with pytest.raises(InputError, match="cannot score"):
        model.score(dataset)
