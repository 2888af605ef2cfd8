"""`n_edges=k` gives exactly k pairs, or says why not."""

import pandas as pd
import pytest

from diffnet_jax.errors import DiffnetWarning
from diffnet_jax.study.fit import fit
from diffnet_jax.study.solving import edge_count
from tests.study.helpers import latent_correlations, pairs, table, violation

FRAME = table()


@pytest.fixture(params=["exact path", "bracketing"], autouse=True)
def search(request, monkeypatch):
    if request.param == "bracketing":
        monkeypatch.setattr(edge_count, "_EXACT_FEATURES", 0)
    return request.param


@pytest.mark.parametrize("wanted", [1, 2, 7, 20, 28])
def test_exactly_the_number_asked_for(wanted, search):
    net = fit(FRAME, "group", n_edges=wanted)
    assert net.n_edges == len(net.edges) == wanted
    assert violation(net, latent_correlations(FRAME)) <= 1e-6
    assert ("exact path" in net.choice.text) == (search == "exact path")
    assert pairs(fit(FRAME, "group", lam=net.lam)) == pairs(net)


def test_none_at_all():
    assert fit(FRAME, "group", n_edges=0).edges.empty


def test_more_edges_than_pairs():
    with pytest.warns(DiffnetWarning, match="Returned 28 edges, not the 30"):
        assert fit(FRAME, "group", n_edges=30).n_edges == 28


def test_edges_that_enter_together():
    # Swapping g0 with g2 and g1 with g3 maps each group onto itself, so those two pairs tie.
    frame = table(n=100)
    frame = frame.assign(g3=-frame["g3"])
    mirrored = frame.rename(columns={"g0": "g2", "g2": "g0", "g1": "g3", "g3": "g1"})
    with pytest.warns(DiffnetWarning, match=r"not the 1 asked for.*(tie|together)"):
        net = fit(pd.concat([frame, mirrored]), "group", n_edges=1)
    assert pairs(net) == {("g0", "g1"), ("g2", "g3")}


def test_the_objective_loses_its_minimum_first():
    frame = FRAME.assign(g5=FRAME["g5"].where(FRAME["group"] == "a", FRAME["g4"]))
    with pytest.warns(DiffnetWarning, match=r"not the 20 asked for.*`ridge=0.1`"):
        net = fit(frame, "group", n_edges=20)
    assert violation(net, latent_correlations(frame)) <= 1e-6
    assert fit(frame, "group", n_edges=20, ridge=0.1).n_edges == 20


def test_a_search_that_gives_up_does_not_deny_the_edges_beyond_it(monkeypatch):
    monkeypatch.setattr(edge_count, "_EXACT_FEATURES", 0)
    monkeypatch.setattr(edge_count, "_LOWEST", 0.9)
    with pytest.warns(DiffnetWarning, match="not the 20 asked for. The search ended at λ"):
        fit(FRAME, "group", n_edges=20)


def test_rounding_keeps_the_nearer_of_the_two_answers(monkeypatch):
    from sklearn.datasets import load_breast_cancer

    monkeypatch.undo()
    monkeypatch.setattr(edge_count, "_LOWEST", 0.9)  # bracketing gives up at once
    x, y = load_breast_cancer(return_X_y=True)
    with pytest.warns(DiffnetWarning) as caught:
        net = fit(x, y, transform="none", n_edges=110)
    # The variances span eleven orders, so rounding ends the exact path after some dozens of edges.
    assert net.n_edges > 20
    assert any("rounding keeps" in str(warning.message) for warning in caught)
    assert net.certificate.kkt <= 1e-6
    assert any("not the 110 asked for" in str(warning.message) for warning in caught)
