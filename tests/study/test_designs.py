"""More groups, sources, pairs, covariates, and the other methods and selectors."""

import numpy as np
import pandas as pd
import pytest

from diffnet_jax.errors import DiffnetWarning
from diffnet_jax.study.fit import fit
from tests.study.helpers import (
    CHANGED,
    NAMES,
    N,
    by_group,
    latent_correlations,
    pairs,
    table,
    violation,
)

FRAME = table()


def test_a_joint_fit_has_a_row_per_pair_and_group():
    frame = table((False, True, False))
    net = fit(frame, "group", joint=True)
    assert net.edges["supported"].tolist() == [True, True, False, False]
    assert "in 'b' (p = 0.005, 2 supported edges)" in net.summary()
    assert pairs(net) == CHANGED
    assert (net.n_edges, net.edges["group"].tolist()) == (2, ["b", "b", "c", "c"])
    assert violation(net, latent_correlations(frame)) <= 1e-6
    assert net.hubs["degree"].tolist() == [1, 1, 1, 1]
    assert set(net.to_networkx()["g0"]["g1"]) == {"b", "c"}
    more = fit(frame, "group", n_edges=9, joint=True)
    assert (more.n_edges, len(more.edges)) == (9, 18)


def on_two_platforms(frame, distort):
    copies = [
        frame.assign(source="x"),
        distort(frame[NAMES]).assign(group=frame["group"], source="y"),
    ]
    return pd.concat(copies).rename(index="s{}".format)


def test_measuring_subjects_again_adds_no_evidence_whatever_the_distortion():
    plain = fit(on_two_platforms(FRAME, lambda x: x), "group", sources="source")
    bent = fit(on_two_platforms(FRAME, np.exp), "group", sources="source")
    pd.testing.assert_frame_equal(bent.edges, plain.edges)
    assert [(group.samples, group.subjects) for group in bent.groups] == [(2 * N, N)] * 2
    assert violation(bent, latent_correlations(FRAME)) <= 1e-6
    # Independent rows would narrow the null by √2.
    assert bent.null.mean() == pytest.approx(fit(FRAME, "group").null.mean(), rel=0.08)
    assert bent.values[:: 2 * N].nunique().tolist() == [1] * 4


def test_pairing_finds_a_change_that_is_small_beside_the_spread_of_subjects():
    rng = np.random.default_rng(0)
    before = rng.normal(size=(N, 8))
    after = before + 0.05 * rng.normal(size=(N, 8))
    after[:, 1] += 0.15 * before[:, 0]
    data, subjects = np.vstack([before, after]), np.tile(np.arange(N), 2)
    paired = fit(data, FRAME["group"], subjects=subjects)
    assert tuple(paired.edges.loc[0, ["feature_a", "feature_b"]]) == ("x0", "x1")
    assert fit(data, FRAME["group"]).edges.empty


def test_a_covariate_takes_away_only_the_edges_that_it_made():
    age = np.random.default_rng(1).normal(size=2 * N)
    effect = 2 * age * (FRAME["group"] == "b")
    frame = FRAME.assign(g6=FRAME["g6"] + effect, g7=FRAME["g7"] + effect)
    assert pairs(fit(frame, "group")) == CHANGED | {("g6", "g7")}
    adjusted = fit(frame.assign(age=age), "group", covariates="age")
    assert pairs(adjusted) == CHANGED
    assert adjusted.options.covariates == ("age",)


@pytest.mark.filterwarnings("ignore::diffnet_jax.errors.DiffnetWarning")
@pytest.mark.parametrize("select", ["ebic", "bic", "aic", "stars", "stability", "cv"])
def test_every_selector_is_certified_and_keeps_the_global_test(select):
    net = fit(FRAME, "group", select=select)
    assert pairs(net) >= CHANGED
    assert violation(net, latent_correlations(FRAME)) <= 1e-6
    assert (net.choice.by, net.pvalue) == (select, 1 / 200)
    if select == "stars":
        assert net.curve.set_index("lam")["score"][net.lam] <= net.choice.threshold
    elif select == "stability":
        assert net.edges["frequency"][:2].min() > 0.9
    else:
        assert net.curve["lam"][net.curve["score"].idxmin()] == pytest.approx(net.lam)


def test_correlation_networks_report_the_plain_change():
    net = fit(FRAME, "group", method="correlation", transform="scale")
    first, second = (np.corrcoef(x.T) for x in by_group(FRAME))
    assert pairs(net) == CHANGED
    edges = net.edges.set_index("feature_a")
    assert edges.loc["g0", "delta"] == pytest.approx(second[0, 1] - first[0, 1])
    assert edges.loc["g0", "meaning"] == "correlation more positive"
    np.testing.assert_allclose(
        edges["correlation_group"] - edges["correlation_reference"], edges["delta"]
    )
    assert edges["qvalue"].max() < 1e-4
    assert net.certificate is None


def test_the_top_correlation_edges_are_rows_of_the_full_table():
    # Near 1, a small change in correlation is surer than a larger one near 0.
    noise = np.where(FRAME["group"] == "a", 0.05, 0.3)
    frame = FRAME.assign(g5=FRAME["g4"] + noise * FRAME["g5"])
    with pytest.warns(DiffnetWarning, match="near copies"):
        few, everything = (
            fit(frame, "group", method="correlation", transform="scale", n_edges=k) for k in (5, 28)
        )
    assert few.edges.loc[0, "feature_b"] == "g5"
    pd.testing.assert_frame_equal(few.edges, everything.edges.head(5))


@pytest.mark.parametrize(("exact_in", "sign"), [("a", 1), ("b", -1)])
def test_a_near_copy_that_leads_the_correlation_edges_is_named(exact_in, sign):
    noise = np.where(FRAME["group"] == exact_in, 0.0, 0.2)
    frame = FRAME.assign(g5=sign * FRAME["g4"] + noise * FRAME["g5"])
    with pytest.warns(DiffnetWarning, match="In 1 changed pair, starting with 'g4' and 'g5'"):
        net = fit(frame, "group", method="correlation", transform="scale", n_edges=3)
    assert net.edges.loc[0, "feature_b"] == "g5"
    assert abs(net.edges.loc[0, "delta"]) < 0.05


def test_an_empty_correlation_network_has_no_warning():
    net = fit(FRAME, "group", method="correlation", transform="scale", n_edges=0)
    assert (net.n_edges, net.warnings) == (0, ())


def test_confidence_separates_real_edges_from_the_rest():
    net = fit(FRAME, "group", confidence=True, n_edges=6)
    edges = net.edges.set_index(["feature_a", "feature_b"])
    assert set(edges.index[edges["qvalue"] < 0.001]) == CHANGED
    # The changed group's precision entry is -0.6, and its variances are 1 / 0.64.
    edge = edges.loc[("g0", "g1")]
    assert edge["estimate"] == pytest.approx(-0.6 / 0.64, abs=3 * edge["stderr"])
    assert edge["low"] < edge["estimate"] < edge["high"] < 0
