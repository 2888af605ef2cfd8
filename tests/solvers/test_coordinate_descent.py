"""What is particular to coordinate descent; test_promises.py covers what all solvers share."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from diffnet_jax.penalties import GroupLasso
from diffnet_jax.problem import dtrace_from_cov, smore
from diffnet_jax.simulate import changed_entries
from diffnet_jax.solvers.coordinate_descent import CoordinateDescent, minimise_entry
from diffnet_jax.solvers.solution import Status
from diffnet_jax.solvers.solve import solve


@pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_an_entry_is_solved_exactly_whatever_its_curvatures(dtype, tol):
    rng = np.random.default_rng(0)
    unit = 10 ** rng.uniform(-12, 12, (2000, 1))
    curvature = dtype(unit**2 * 10 ** rng.uniform(-4, 4, (2000, 4)))
    linear = dtype(unit * rng.normal(size=(2000, 4)) * 10 ** rng.uniform(-3, 0, (2000, 4)))
    size = np.linalg.norm(np.float64(linear), axis=1, keepdims=True)
    share = rng.choice([0, 1e-6, 0.3, 0.9, 0.999, 1.01, np.inf], (2000, 1))
    threshold = dtype(share * size * np.ones(4))
    update = jax.jit(jax.vmap(minimise_entry, (None, 0, 0, 0)))
    x = np.float64(update(GroupLasso(), curvature, linear, threshold))

    moves = share[:, 0] < 1
    assert not x[~moves].any()
    x, curvature, linear, threshold, size = (
        a[moves] for a in (x, curvature, linear, threshold, size)
    )
    slope = curvature * x - linear + threshold * x / np.linalg.norm(x, axis=1, keepdims=True)
    assert np.abs(slope / size).max() < tol


def test_uncoupled_entries_need_one_iteration_without_condition_c1():
    rng = np.random.default_rng(1)
    u, v = (np.eye(size) * 10 ** rng.uniform(-2, 2, (3, size, 1)) for size in (4, 5))
    solution = solve(smore(u, v, rng.normal(size=(3, 5, 4))), 1.0, solver=CoordinateDescent())
    assert solution.converged and solution.iterations == 1
    assert 0 < solution.n_edges < 20


def test_lanes_of_nested_vmaps_equal_separate_solves():
    pairs = [[np.cov(x.T) for x in changed_entries(8, 40, seed=s).samples] for s in range(2)]
    lams = np.array([5.0, 0.4, 0.01])

    def one(s1, s2, lam):
        return solve(dtrace_from_cov(s1, s2), lam, solver=CoordinateDescent())

    both = jax.jit(jax.vmap(jax.vmap(one, (None, None, 0)), (0, 0, None)))
    batch = both(*np.stack(pairs, axis=1), lams)
    for i, j in np.ndindex(2, 3):
        alone = one(*pairs[i], lams[j])
        assert_allclose(batch.delta[i, j], alone.delta, atol=1e-12)
        assert batch.iterations[i, j] == alone.iterations


def test_a_feature_constant_in_one_group_is_unbounded_only_below_its_variance():
    s1, s2 = np.eye(8), np.diag([0.0, 3, 1, 1, 1, 1, 1, 1])
    above, below = (
        solve(dtrace_from_cov(s1, s2), lam, solver=CoordinateDescent()) for lam in (1.1, 0.9)
    )
    assert above.converged and below.status == Status.UNBOUNDED
    assert_allclose(above.delta, np.diag([0, -0.3, 0, 0, 0, 0, 0, 0]))
