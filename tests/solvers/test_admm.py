"""What is particular to ADMM; test_promises.py covers what all solvers share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer

from diffnet_jax.problem import dtrace_from_cov, smore
from diffnet_jax.simulate import changed_entries
from diffnet_jax.solvers.admm import ADMM
from diffnet_jax.solvers.eigenbasis import Eigenbasis
from diffnet_jax.solvers.solve import solve


def tumours(moments):
    x, y = load_breast_cancer(return_X_y=True)
    return moments(x[y == 0].T), moments(x[y == 1].T)


def test_the_eigenbasis_diagonalises_rectangular_blocks():
    rng = np.random.default_rng(0)
    u, v = (f @ f.mT for f in (rng.normal(size=(3, 4, 2)), rng.normal(size=(3, 5, 9))))
    g, x = rng.normal(size=(2, 3, 5, 4))
    basis = Eigenbasis.of(smore(u, v, g))
    assert_allclose(basis.scale * basis.apply(basis.scale * x), v @ x @ u, atol=1e-10)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("moments", [np.corrcoef, np.cov])
def test_collinear_features_whose_variances_span_ten_orders(symmetric, moments):
    s1, s2 = tumours(moments)
    lam = 0.02 * np.abs(s1 - s2).max()
    solution = solve(dtrace_from_cov(s1, s2, symmetric=symmetric), lam, solver=ADMM())
    delta = np.asarray(solution.delta)
    product = s1 @ delta @ s2
    gradient = ((product + product.T) / 2 if symmetric else product) - (s1 - s2)
    assert solution.converged
    assert np.abs(gradient).max() <= lam * (1 + 1e-6)
    assert_allclose(gradient[delta != 0], -lam * np.sign(delta[delta != 0]), rtol=1e-6)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("lam", [0.0, 1e-7, 1e-4])
def test_population_covariances_near_lambda_zero(symmetric, lam):
    sim = changed_entries(30, 2)
    solution = solve(dtrace_from_cov(*sim.covariances, symmetric=symmetric), lam, solver=ADMM())
    assert solution.converged
    assert_allclose(solution.delta, sim.delta, atol=1e-5 + 10 * lam)


def test_balancing_finds_the_tiny_step_that_an_unpenalised_fit_needs():
    # At rho = 1 the slowest mode of this problem would take millions of iterations.
    s1, s2 = tumours(np.corrcoef)
    solution = solve(dtrace_from_cov(s1, s2, symmetric=False), 0.0, solver=ADMM(), tol=1e-9)
    expected = np.linalg.inv(s2) - np.linalg.inv(s1)
    assert solution.converged
    assert_allclose(solution.delta, expected, atol=1e-4 * np.abs(expected).max())
