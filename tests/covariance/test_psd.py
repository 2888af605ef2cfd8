import cvxpy as cp
import numpy as np
import pytest

from diffnet_jax.covariance import clip_psd, nearest_psd


def indefinite(seed):
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (12, 12)), 1)
    return upper + upper.T + np.eye(12)


def test_clipping_equals_numpy():
    values, vectors = np.linalg.eigh(indefinite(0))
    expected = (vectors * np.maximum(values, 0)) @ vectors.T
    np.testing.assert_allclose(clip_psd(indefinite(0)), expected, atol=1e-13)


@pytest.mark.parametrize("seed", range(3))
def test_the_max_norm_projection_brackets_the_optimum_of_cvxpy(seed):
    s, x = indefinite(seed), cp.Variable((12, 12), PSD=True)
    optimum = cp.Problem(cp.Minimize(cp.max(cp.abs(x - s)))).solve(solver=cp.CLARABEL)
    result = nearest_psd(s, tol=1e-4, max_iter=5000)
    assert result.converged
    assert np.linalg.eigvalsh(result.matrix)[0] > -1e-13
    assert result.distance == pytest.approx(np.abs(result.matrix - s).max())
    assert result.lower_bound - 1e-7 <= optimum <= result.distance + 1e-7
    assert result.distance == pytest.approx(optimum, rel=2e-4)


def test_a_valid_matrix_is_left_alone():
    s = np.cov(np.random.default_rng(0).normal(size=(12, 40)))
    np.testing.assert_array_equal(nearest_psd(s).matrix, s)
    assert nearest_psd(s).iterations == 1


def test_units_do_not_matter():
    s = indefinite(0)
    np.testing.assert_allclose(nearest_psd(s * 1e-9).matrix * 1e9, nearest_psd(s).matrix, atol=1e-9)


def test_stopping_early_is_reported_and_no_worse_than_clipping():
    s = indefinite(0)
    result = nearest_psd(s, max_iter=2)
    assert not result.converged
    assert result.distance <= np.abs(clip_psd(s) - s).max()


def test_nan_is_not_hidden():
    result = nearest_psd(np.full((12, 12), np.nan))
    assert not result.converged
    assert np.isnan(result.matrix).all()
