"""Every solver is held to the same promises. Problems share shapes, and so compilations."""

import jax
import numpy as np
import pytest

import diffnet_jax as dn
from tests.oracles import convex_dtrace, convex_solution, cov, kkt, two_groups

P = 8
X1, X2, X3 = two_groups(n=(60, 80, 70), p=P)
S1, S2, S3 = map(cov, (X1, X2, X3))
TOP = np.abs(S1 - S2).max()
FRACTIONS = np.array([1.0, 0.6, 0.2, 0.03])
LAMS = TOP * FRACTIONS


@pytest.fixture(params=[dn.WorkingSet, dn.FISTA, dn.CoordinateDescent, dn.ADMM])
def solver(request):
    return request.param()


def certified(path, covariances, tol=1e-6, **options):
    """The path's estimates, once NumPy has confirmed each certificate."""
    assert np.asarray(path.status).tolist() == [dn.Status.CONVERGED] * len(path)
    deltas = np.asarray(path.delta)
    again = [kkt(d, covariances, lam, **options) for d, lam in zip(deltas, path.lams, strict=True)]
    # `kkt` is a bound, which allows for rounding, and as a rule a close one.
    spare = np.asarray(path.kkt) - again
    assert np.max(path.kkt) <= tol and spare.min() >= 0
    assert np.median(spare) <= tol / 10
    return deltas


@pytest.mark.parametrize("symmetric", [True, False])
def test_agrees_with_cvxpy(solver, symmetric, each_form):
    path = dn.solve_path(dn.dtrace(X1, X2, symmetric=symmetric), LAMS, solver=solver)
    deltas = certified(path, [S1, S2], symmetric=symmetric)
    for delta, lam, edges in zip(deltas[1:], LAMS[1:], path.n_edges[1:], strict=True):
        expected = convex_dtrace([S1, S2], lam, symmetric=symmetric)[0]
        np.testing.assert_allclose(delta, expected, atol=2e-5)
        assert int(edges) == np.triu((delta != 0) | (delta.T != 0), 1).sum()
    assert np.abs(deltas[0]).max() < 1e-12
    assert not symmetric or (deltas == deltas.mT).all()


def test_weights_ridge_and_elastic_net_agree_with_cvxpy(solver):
    weights = np.random.default_rng(0).uniform(0.5, 2, (P, P))
    weights = weights + weights.T
    weights[0, 1] = weights[1, 0] = weights[2, 2] = 0
    weights[3, :] = weights[:, 3] = np.inf
    problem = dn.dtrace(X1, X2, ridge=0.1, penalty=dn.ElasticNet(l2=0.2, weights=weights))
    lams = float(dn.lambda_max(problem)) * np.array([1.001, 0.99, 0.3, 0.05])
    ridged = [s + 0.1 * np.eye(P) for s in (S1, S2)]
    deltas = certified(dn.solve_path(problem, lams, solver=solver), ridged, weights=weights, l2=0.2)
    assert ((deltas[0] != 0) == (weights == 0)).all()
    assert (deltas[1][weights > 0] != 0).any()
    expected = convex_dtrace(ridged, lams[2], weights=weights, l2=0.2)[0]
    np.testing.assert_allclose(deltas[2], expected, atol=2e-5)


def test_three_groups_with_unequal_variances_agree_with_cvxpy(solver):
    covariances = [S1, S2, 4 * S3]
    problem = dn.dtrace_multi([X1, X2, 2 * X3])
    lams = float(dn.lambda_max(problem)) * FRACTIONS
    deltas = certified(dn.solve_path(problem, lams, solver=solver), covariances)
    np.testing.assert_allclose(deltas[3], convex_dtrace(covariances, lams[3]), atol=5e-5)
    assert ((deltas[:, 0] == 0) == (deltas[:, 1] == 0)).all()


def test_rectangular_blocks_agree_with_cvxpy(solver):
    v, u = np.stack([S1[:5, :5], 3 * S2[:5, :5]]), np.stack([S2[:3, :3], S3[:3, :3]])
    g = np.random.default_rng(2).normal(size=(2, 5, 3))
    solution = dn.solve(dn.smore(u, v, g), 1.0, solver=solver)
    assert solution.converged
    np.testing.assert_allclose(solution.delta, convex_solution(v, u, g, 1.0), atol=5e-5)


def test_population_covariances_give_the_true_difference(solver):
    path = dn.solve_path(dn.dtrace_from_cov(S1, S2), [0, 0.1, 1e-3, 0.2], solver=solver, tol=1e-9)
    assert path.converged.all()
    assert np.asarray(path.lams).tolist() == [0, 0.1, 1e-3, 0.2]
    np.testing.assert_allclose(path.delta[0], np.linalg.inv(S2) - np.linalg.inv(S1), atol=1e-7)


def test_float32_under_jit_and_vmap(solver, compilations):
    firsts = np.stack([X1, X1[::-1] * 1.1]).astype(np.float32)
    lams, second = LAMS[1:3].astype(np.float32), X2.astype(np.float32)
    sweep = jax.jit(jax.vmap(lambda x1, lam: dn.solve(dn.dtrace(x1, second), lam, solver=solver)))
    sweep(firsts * 2, lams * 2)
    assert compilations
    compilations.clear()
    solutions = sweep(firsts, lams)
    assert not compilations
    assert solutions.delta.dtype == solutions.kkt.dtype == np.float32
    assert solutions.converged.all()
    for delta, x1, lam in zip(solutions.delta, firsts, lams, strict=True):
        assert kkt(delta, [cov(x1), cov(second)], lam) <= 1e-4


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_change_nothing(solver, factor):
    plain = dn.solve_path(dn.dtrace(X1, X2), LAMS[::-1] * 0.9, solver=solver)
    problem = dn.dtrace(X1 * factor, X2 * factor)
    scaled = dn.solve_path(problem, LAMS[::-1] * 0.9 * factor**2, solver=solver)
    assert scaled.converged.all()
    assert ((scaled.delta != 0) == (plain.delta != 0)).all()
    np.testing.assert_allclose(np.asarray(scaled.delta) * factor**2, plain.delta, atol=1e-5)


def test_swapping_groups_negates_and_reordering_features_reorders(solver):
    order = np.random.default_rng(3).permutation(P)
    plain = np.asarray(dn.solve_path(dn.dtrace(X1, X2), LAMS, solver=solver).delta)
    other = dn.solve_path(dn.dtrace(X2[:, order], X1[:, order]), LAMS, solver=solver)
    np.testing.assert_allclose(other.delta, -plain[:, order][:, :, order], atol=1e-5)


def test_new_lambdas_data_and_tolerances_compile_nothing(solver, compilations):
    dn.solve_path(dn.dtrace(X1, X2), LAMS, solver=solver)
    compilations.clear()
    dn.solve_path(dn.dtrace(X1 * 1.5, X2), LAMS * 1.3, solver=solver, tol=1e-5)
    assert not compilations


@pytest.mark.parametrize("factor", [1e-6, 1, 1e6])
def test_too_few_samples_are_unbounded_at_small_lambda(solver, factor):
    s1, s2 = cov(X1[:4] * factor), cov(X2[:4] * factor)
    lams = np.abs(s1 - s2).max() * np.array([1.0, 0.98, 0.02, 0.0])
    path = dn.solve_path(dn.dtrace_from_cov(s1, s2), lams, solver=solver)
    assert np.asarray(path.status).tolist() == [0, 0, dn.Status.UNBOUNDED, dn.Status.UNBOUNDED]
    assert path.iterations.max() <= 500
    assert not path.delta[2:].any()
    ridged = dn.dtrace_from_cov(s1, s2, ridge=0.1 * factor**2)
    assert dn.solve_path(ridged, lams, solver=solver).converged.all()


def test_a_feature_constant_in_one_group_is_unbounded(solver):
    x1 = X1.copy()
    x1[:, 0] = 0.1
    lams = S2[0, 0] * np.array([1.5, 1.2, 0.5, 0.4])
    path = dn.solve_path(dn.dtrace(x1, X2), lams, solver=solver)
    assert np.asarray(path.status).tolist() == [0, 0, dn.Status.UNBOUNDED, dn.Status.UNBOUNDED]


def test_bad_values_give_a_status(solver):
    def statuses(s1, lams=LAMS):
        path = dn.solve_path(dn.dtrace_from_cov(s1, S2), lams, solver=solver)
        return set(np.asarray(path.status).tolist())

    indefinite = S1.copy()
    indefinite[0, 1] = indefinite[1, 0] = 5
    assert statuses(indefinite) == statuses(indefinite * 1e-12) == {dn.Status.NOT_PSD}
    assert statuses(np.triu(S1)) == {dn.Status.NOT_PSD}
    assert statuses(S1 * np.nan) == statuses(S1, LAMS * np.nan) == {dn.Status.NONFINITE}
    assert statuses(S2, LAMS * 0) == {dn.Status.CONVERGED}


@pytest.mark.parametrize(
    ("dtype", "refused", "accepted"),
    [(np.float32, [1e-9, 1e10], [1e-6, 1e8]), (np.float64, [1e-76, 1e80], [1e-70, 1e70])],
)
def test_data_whose_fourth_power_leaves_the_dtype_is_refused(solver, dtype, refused, accepted):
    def path(factor):
        problem = dn.dtrace((X1 * factor).astype(dtype), (X2 * factor).astype(dtype))
        return dn.solve_path(problem, (LAMS * factor**2).astype(dtype), solver=solver)

    for factor in refused:
        assert set(path(factor).status.tolist()) == {dn.Status.NONFINITE}
    for factor in accepted:
        delta = np.asarray(path(factor).delta[2], float) * factor**2
        assert kkt(delta, [S1, S2], LAMS[2]) <= 1e-4 + 1e-5


def test_the_iteration_limit_reports_the_true_violation(solver):
    short = type(solver)(max_iter=1)
    solution = dn.solve(dn.dtrace(X1, X2), LAMS[3], solver=short, tol=1e-14)
    assert solution.status == dn.Status.MAX_ITER
    assert solution.iterations == 1
    assert float(solution.kkt) == pytest.approx(kkt(solution.delta, [S1, S2], LAMS[3]), abs=1e-12)


def test_a_large_batch_of_small_problems_finishes():
    """Batched eigendecompositions side by side can starve XLA's thread pool for good."""
    firsts = np.stack([two_groups(seed, p=20)[0] for seed in range(600)])
    second = two_groups(p=20)[1]
    solve = jax.vmap(lambda x: dn.solve(dn.dtrace(x, second), 0.8, solver=dn.FISTA()).converged)
    assert jax.jit(solve)(firsts).all()


def test_a_batch_from_a_guess_marks_what_outgrows_max_edges(solver):
    problem = dn.dtrace(X1, X2)
    whole = dn.solve_path(problem, LAMS, solver=solver)
    limit = int(whole.n_edges[2])
    batch = dn.solve_path(
        problem, LAMS, solver=solver, batched=True, max_edges=limit, init=whole[2]
    )
    assert np.asarray(batch.status).tolist() == [0, 0, 0, dn.Status.TOO_MANY_EDGES]
    assert batch.iterations[2] == 0
    np.testing.assert_allclose(batch.delta[:3], whole.delta[:3], atol=1e-5)


def test_a_guess_may_hold_ruled_out_entries():
    weights = np.where(np.eye(P), np.inf, 1)
    problem = dn.dtrace(X1, X2, penalty=dn.Lasso(weights))
    path = dn.solve_path(problem, LAMS, solver=dn.FISTA(), init=np.eye(P))
    certified(path, [S1, S2], weights=weights)


def test_an_index_beyond_the_path_is_refused():
    path = dn.solve_path(dn.dtrace(X1, X2), LAMS)
    assert [float(solution.lam) for solution in path] == LAMS.tolist()
    with pytest.raises(IndexError):
        path[np.int64(len(LAMS))]
