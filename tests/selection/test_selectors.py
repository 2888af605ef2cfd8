"""Each criterion is recomputed in NumPy from dense solutions."""

import jax
import numpy as np
import pytest

from diffnet_jax import selection
from diffnet_jax.errors import InputError, SolverError
from diffnet_jax.penalties import ElasticNet, Lasso
from diffnet_jax.problem import dtrace, dtrace_from_cov
from diffnet_jax.resampling import fold, split
from diffnet_jax.solvers.fista import FISTA
from diffnet_jax.solvers.solve import solve_path
from tests.resampling.reference import covariances
from tests.selection.examples import CHANGED, N, P, codes, cohort, edges, groups

XS = groups()
LAMS = np.geomspace(0.9, 0.05, 30)
LIMIT = 500


def key():
    return jax.random.key(0)


def moments(xs=XS, labels=None):
    group = np.repeat([0, 1], N) if labels is None else np.asarray(labels.group)
    return covariances(np.vstack(xs), group, np.zeros(2 * N), "normal-scores")


def deltas(s, lams=LAMS):
    return np.asarray(solve_path(dtrace_from_cov(*s), lams, max_edges=LIMIT).delta)


def loss(delta, s1, s2):
    return np.trace(delta @ s1 @ delta @ s2) / 2 - np.sum(delta * (s1 - s2))


def test_ebic_from_covariances_equals_an_explicit_refit():
    s1, s2 = moments()
    hessian = (np.kron(s1, s2) + np.kron(s2, s1)) / 2
    expected = []
    for delta in deltas((s1, s2)):
        on = np.flatnonzero(delta)
        c = (s1 - s2).ravel()[on]
        gain = c @ np.linalg.solve(hessian[np.ix_(on, on)], c) / 2
        df = np.count_nonzero(np.triu(delta))
        expected.append(-gain * N / 2 + df * (np.log(2 * N) + 2 * np.log(P)))
    result = selection.ebic(dtrace_from_cov(s1, s2), (N, N), lams=LAMS[::-1])
    np.testing.assert_allclose(result.curve, expected, atol=1e-8)
    assert result.lam == LAMS[np.argmin(expected)]
    assert result.flags == ()


@pytest.mark.parametrize(("name", "price"), [("aic", 2), ("bic", np.log(2 * N))])
def test_aic_and_bic_equal_their_formulas(name, price):
    s1, s2 = moments()
    expected = [
        2 * N * np.linalg.norm((s1 @ d @ s2 + s2 @ d @ s1) / 2 - s1 + s2)
        + price * np.count_nonzero(np.triu(d))
        for d in deltas((s1, s2))
    ]
    result = getattr(selection, name)(dtrace_from_cov(s1, s2), (N, N), lams=LAMS)
    np.testing.assert_allclose(result.curve, expected, rtol=1e-9)
    assert result.lam == LAMS[np.argmin(expected)]


@pytest.mark.parametrize("criterion", [selection.ebic, selection.bic])
def test_units_do_not_move_the_choice(criterion):
    s1, s2 = moments()
    plain, tiny = (criterion(dtrace_from_cov(c * s1, c * s2), (N, N)) for c in (1, 1e-12))
    assert tiny.lam == pytest.approx(plain.lam * 1e-12, rel=1e-9, abs=0)


def test_the_factored_form_gives_the_dense_criterion_over_several_bands_of_rows():
    x1, x2 = np.random.default_rng(0).normal(size=(2, 20, 260))
    problem = dtrace(x1, x2, ridge=0.3, penalty=ElasticNet(0.2), factored=True)
    result = selection.bic(problem, (20, 20))
    usable = np.flatnonzero(~np.isnan(result.curve))
    d = np.asarray(solve_path(problem, result.lams, max_edges=40).delta)[usable[-1]]
    s1, s2 = (np.cov(x.T, bias=True) + 0.3 * np.eye(260) for x in (x1, x2))
    norm = np.linalg.norm((s1 @ d @ s2 + s2 @ d @ s1) / 2 + 0.2 * d - s1 + s2)
    expected = 40 * norm / (np.trace(s1 + s2) / 520) + np.log(40) * np.count_nonzero(np.triu(d))
    assert d.any()
    assert result.curve[usable[-1]] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("penalty", [Lasso(), ElasticNet(l2=2.0)])
def test_validation_scores_the_loss_on_other_data_without_their_penalty(penalty):
    other = moments(groups(seed=1))
    held_out = dtrace_from_cov(*other, penalty=penalty)
    result = selection.validation(dtrace_from_cov(*moments()), held_out, lams=LAMS)
    expected = [loss(delta, *other) for delta in deltas(moments())]
    np.testing.assert_allclose(result.curve, expected, atol=1e-10)
    assert result.lam == LAMS[np.argmin(expected)]


def test_cross_validation_equals_a_loop_over_the_folds(each_form):
    study, expected = cohort(XS), []
    parts = jax.jit(lambda i: fold(jax.random.fold_in(key(), i // 3), study.design, 3, i % 3))
    for train, test in map(parts, range(6)):
        expected.append([loss(d, *moments(XS, test)) for d in deltas(moments(XS, train))])
    result = selection.cross_validation(key(), study, folds=3, repeats=2, lams=LAMS, solver=FISTA())
    np.testing.assert_allclose(result.curve, np.mean(expected, axis=0), atol=1e-5)


def test_stars_equals_a_loop_over_the_subsamples(each_form):
    study = cohort(XS)
    kept = jax.jit(lambda i: split(jax.random.fold_in(key(), i), study.design, 0.8)[0])
    share = np.mean([deltas(moments(XS, kept(i))) != 0 for i in range(6)], axis=0)
    rows, cols = np.triu_indices(P, 1)
    instability = np.maximum.accumulate((2 * share * (1 - share))[:, rows, cols].mean(axis=1))
    result = selection.stars(key(), study, subsamples=6, threshold=0.03, lams=LAMS, solver=FISTA())
    np.testing.assert_allclose(result.curve, instability, atol=1e-12)
    index = np.flatnonzero(instability <= 0.03)[-1]
    assert result.lam == LAMS[index]
    np.testing.assert_allclose(result.frequency.at(cols, rows), share[index, rows, cols])

    strict = selection.stars(key(), study, subsamples=6, threshold=0.001, lams=LAMS, solver=FISTA())
    assert codes(strict) == {"empty"}
    assert "threshold" in strict.flags[0].message


def test_stability_selection_keeps_only_stable_edges_among_three_groups(each_form):
    study = cohort(groups(count=3))
    result = selection.choose("stability", key(), study, solver=FISTA())
    rows, cols, values = result.frequency
    assert set(zip(rows[:3], cols[:3], strict=True)) == CHANGED
    assert values[2] > 0.95
    assert values.sum() <= 5  # no half selects more than q = sqrt(0.4 * 66) edges
    path = solve_path(study.problem(), result.lams, solver=FISTA(), max_edges=5)
    chosen = edges(path[int(np.argmax(result.lams == result.lam))])
    assert chosen >= CHANGED
    assert result.frequency.at(*zip(*chosen, strict=True)).min() >= 0.7


def test_an_empty_network_is_flagged():
    result = selection.ebic(dtrace_from_cov(*moments(groups(0.0))), (N, N))
    assert result.lam == result.lambda_max
    assert codes(result) == {"empty"}
    same = selection.ebic(dtrace_from_cov(np.eye(P), np.eye(P)), (N, N))
    assert (same.lam, codes(same)) == (0, {"empty"})


@pytest.mark.parametrize(("ends", "word"), [((0.9, 0.45), "smallest"), ((0.1, 0.05), "largest")])
def test_a_choice_at_either_end_of_the_grid_is_flagged(ends, word):
    result = selection.ebic(dtrace_from_cov(*moments()), (N, N), lams=np.geomspace(*ends, 30))
    assert codes(result) == {"grid-end"}
    assert word in result.flags[0].message


def test_an_unbounded_lambda_is_never_chosen():
    problem = dtrace_from_cov(*(np.cov(x[:6].T) for x in XS))
    # Claiming so many subjects makes every further edge look worth its price.
    result = selection.ebic(problem, (10**9, 10**9))
    assert np.isnan(result.curve[-1])
    assert solve_path(problem, result.lams).converged[result.lams >= result.lam].all()
    assert codes(result) == {"grid-end"}
    assert "ridge" in result.flags[0].message
    with pytest.raises(SolverError, match="UNBOUNDED"):
        selection.aic(problem, (N, N), lams=LAMS * 1e-3)


def test_bad_requests_are_refused():
    few = cohort([x[:4] for x in XS])
    for method, message in [("cv", "15 subjects"), ("stability", "6 subjects"), ("x", "one of")]:
        with pytest.raises(InputError, match=message):
            selection.choose(method, key(), few)
    with pytest.raises(InputError, match="`sizes=`"):
        selection.ebic(dtrace_from_cov(*moments()), (N,))
    with pytest.raises(InputError, match="`lams=`"):
        selection.ebic(dtrace_from_cov(*moments()), (N, N), lams=[1, -1])
