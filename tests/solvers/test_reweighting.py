import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from diffnet_jax import simulate
from diffnet_jax.errors import InputError
from diffnet_jax.penalties import Lasso
from diffnet_jax.problem import dtrace_from_cov, dtrace_multi
from diffnet_jax.solvers.fista import FISTA
from diffnet_jax.solvers.reweighting import adaptive_lasso, mcp, scad
from diffnet_jax.solvers.solution import Status
from diffnet_jax.solvers.solve import solve

P = 10
SIM = simulate.changed_entries(P, 3000, edges=4)
S1, S2 = (np.cov(x.T, bias=True) for x in SIM.samples)
LAM = 0.15
CURVATURE = (np.outer(np.diag(S1), np.diag(S2)) + np.outer(np.diag(S2), np.diag(S1))) / 2

# The penalties' derivatives at z >= 0, as their authors give them.
SLOPES = {
    scad: lambda z, lam: np.where(z <= lam, lam, np.maximum(3.7 * lam - z, 0) / 2.7),
    mcp: lambda z, lam: np.maximum(lam - z / 3, 0),
}


def violation(delta, limits):
    gradient = (S1 @ delta @ S2 + S2 @ delta @ S1) / 2 - (S1 - S2)
    on_support = np.abs(gradient + np.where(delta != 0, limits, 0) * np.sign(delta))
    return np.where(delta != 0, on_support, np.abs(gradient) - limits).max()


def prior_weights():
    """A free diagonal, one free pair that did not change and one ruled out that did."""
    weights = 1 - np.eye(P)
    free, banned = (tuple(np.argwhere(np.triu(m, 1))[0]) for m in (SIM.delta == 0, SIM.delta != 0))
    weights[free] = weights[free[::-1]] = 0
    weights[banned] = weights[banned[::-1]] = np.inf
    return weights


def test_unpenalised_pairs_stay_in_and_ruled_out_pairs_stay_out_at_any_lambda():
    weights = prior_weights()
    problem = dtrace_from_cov(S1, S2, penalty=Lasso(weights))
    for lam in [100.0, LAM, 1e-3]:
        delta = np.asarray(solve(problem, lam).delta)
        assert delta[weights == 0].all() and not delta[np.isinf(weights)].any()
        assert violation(delta, lam * weights) <= 1e-6 * lam
    unshrunk = np.asarray(solve(problem, 0.0).delta)
    assert_array_equal(unshrunk == 0, np.isinf(weights))


@pytest.mark.parametrize("power", [1.0, 2.0])
def test_adaptive_lasso_is_optimal_for_weights_inverse_to_the_pilot(power):
    weights = prior_weights()
    problem = dtrace_from_cov(S1, S2, penalty=Lasso(weights))
    pilot = np.asarray(solve(problem, LAM / 4).delta)
    delta = np.asarray(solve(adaptive_lasso(problem, pilot, power=power), LAM / 4).delta)
    kept = pilot != 0
    limits = np.full((P, P), np.inf)
    limits[kept] = LAM / 4 * weights[kept] * (np.abs(pilot).max() / np.abs(pilot[kept])) ** power
    assert violation(delta, limits) <= 1e-6 * LAM / 4
    assert 0 < np.count_nonzero(delta) < kept.sum() and not delta[~kept].any()


def test_a_pilot_may_be_a_solution_a_frame_or_a_list():
    problem = dtrace_from_cov(S1, S2)
    pilot = solve(problem, LAM)
    matrix = np.asarray(pilot.delta)
    for given in (pilot, pd.DataFrame(matrix), matrix.tolist()):
        weights = adaptive_lasso(problem, given).weights
        assert_array_equal(weights, adaptive_lasso(problem, matrix).weights)


def test_an_empty_pilot_gives_an_empty_estimate_and_a_broken_one_a_status():
    problem = dtrace_from_cov(S1, S2)
    empty = solve(adaptive_lasso(problem, np.zeros((P, P))), LAM)
    assert empty.converged and not np.any(empty.delta)
    assert solve(adaptive_lasso(problem, np.full((P, P), np.nan)), LAM).status == Status.NONFINITE


@pytest.mark.parametrize("fit", [scad, mcp])
def test_uncoupled_entries_follow_the_published_thresholding_rules(fit):
    z = np.array([0.5, -0.9, 1.2, -1.8, 2.2, -2.8, 3.3, 3.9, -5, 8])
    variances = 2 + np.abs(z) + z, 2 + np.abs(z)
    soft = np.sign(z) * np.maximum(np.abs(z) - 1, 0)
    if fit is scad:
        middle = (2.7 * z - 3.7 * np.sign(z)) / 1.7
        rule = np.select([np.abs(z) <= 2, np.abs(z) <= 3.7], [soft, middle], z)
    else:
        rule = np.where(np.abs(z) <= 3, 1.5 * soft, z)
    solution = fit(dtrace_from_cov(*map(np.diag, variances)), 1.0)
    assert solution.converged
    assert_allclose(solution.delta, np.diag(rule / np.prod(variances, axis=0)), atol=1e-6)


@pytest.mark.parametrize("fit", [scad, mcp])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_answer_is_stationary_for_the_concave_penalty(fit, weighted):
    weights = prior_weights() if weighted else np.ones((P, P))
    solution = fit(dtrace_from_cov(S1, S2, penalty=Lasso(weights)), LAM)
    delta = np.asarray(solution.delta)
    slopes = SLOPES[fit](CURVATURE * np.abs(delta), LAM * weights)
    assert solution.converged and solution.iterations > 1
    assert solution.kkt == pytest.approx(violation(delta, slopes) / LAM, abs=1e-12)


@pytest.mark.parametrize("fit", [scad, mcp])
def test_strong_population_edges_are_recovered_without_the_lassos_bias(fit):
    problem = dtrace_from_cov(*SIM.covariances)
    assert np.abs(solve(problem, 0.05).delta - SIM.delta).max() > 1e-2
    for lam in [0.05, 0.0]:
        assert_allclose(fit(problem, lam).delta, SIM.delta, atol=1e-5)
    assert_allclose(solve(adaptive_lasso(problem, SIM.delta), 1e-7).delta, SIM.delta, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(unit):
    expected = scad(dtrace_from_cov(S1, S2), LAM).delta
    scaled = scad(dtrace_from_cov(unit * S1, unit * S2), unit * LAM).delta
    assert_allclose(unit * scaled, expected, atol=1e-6)


def test_groups_are_reweighted_together():
    sim = simulate.changed_entries(P, 20_000, edges=3, groups=3)
    problem = dtrace_multi(sim.samples)
    lasso, solution = (fit(problem, 0.15, solver=FISTA()) for fit in (solve, mcp))
    assert solution.converged
    assert_array_equal(solution.delta != 0, sim.delta != 0)
    assert np.linalg.norm(solution.delta - sim.delta) < np.linalg.norm(lasso.delta - sim.delta) / 2


def test_jit_and_vmap_in_float32():
    problem, lams = dtrace_from_cov(np.float32(S1), np.float32(S2)), np.float32([LAM, 2 * LAM])
    batch = jax.jit(jax.vmap(lambda lam: mcp(problem, lam, solver=FISTA())))(lams)
    assert batch.delta.dtype == np.float32 and batch.converged.all()
    for delta, lam in zip(batch.delta, lams, strict=True):
        assert_allclose(delta, mcp(dtrace_from_cov(S1, S2), float(lam)).delta, atol=1e-4)


def test_failures_have_a_status():
    stopped = mcp(dtrace_from_cov(S1, S2), LAM, max_rounds=1)
    assert stopped.status == Status.MAX_ITER and stopped.kkt > 1e-6
    few = [np.cov(x[:4].T) for x in SIM.samples]
    assert scad(dtrace_from_cov(*few), 0.01).status == Status.UNBOUNDED
    assert scad(dtrace_from_cov(S1, -S2), LAM).status == Status.NOT_PSD


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda problem: scad(problem, LAM, gamma=2.0), "above 2"),
        (lambda problem: mcp(problem, LAM, gamma=1.0), "above 1"),
        (lambda problem: adaptive_lasso(problem, np.eye(3)), r"\(10, 10\)"),
        (lambda problem: adaptive_lasso(problem, np.eye(P), power=0.0), "positive"),
    ],
)
def test_bad_options_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(dtrace_from_cov(S1, S2))
