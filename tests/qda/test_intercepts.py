import re

import cvxpy as cp
import jax
import numpy as np
import pytest
from scipy.special import softmax

from diffnet_jax import qda
from diffnet_jax.qda.intercepts import DEPARTURE, SHARPNESS, _cholesky, logistic, search


def terms_of(k, apart, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.integers(k, size=256).astype(np.int32)
    values = rng.normal(size=(256, 2 * k - 2))
    values[:, : k - 1] += apart * np.eye(k)[y, 1:]
    return np.column_stack([values, np.ones(256)]), y


@pytest.mark.parametrize("apart", [1.0, 100.0], ids=["overlapping", "separable"])
def test_the_refit_minimises_the_penalised_log_loss(apart):
    terms, y = terms_of(3, apart)
    values = np.pad(terms[:, :-1].reshape(256, 2, 2), ((0, 0), (0, 0), (1, 0)))
    values = (values - values.mean(2, keepdims=True)).reshape(256, 6)
    values -= values.mean(0)
    own = np.tile(np.eye(3), (2, 1)) - 1 / 3
    t, departures, constants = cp.Variable(), cp.Variable((6, 3)), cp.Variable((1, 3))
    scores = values @ (t * own + departures) + np.ones((256, 1)) @ constants
    loss = cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(np.eye(3)[y], scores))
    loss += SHARPNESS / 2 * (values @ own).var() * t**2 + DEPARTURE / 2 * cp.sum_squares(departures)
    constraints = [cp.sum(cp.multiply(own, departures)) == 0, cp.sum(constants) == 0]
    cp.Problem(cp.Minimize(loss), constraints).solve(solver="CLARABEL")
    weights = logistic(terms, y)
    assert weights.status == 0
    expected = scores.value - scores.value[:, :1]
    np.testing.assert_allclose(terms @ np.asarray(weights.matrix), expected, atol=0.01)


def test_empty_terms_give_the_class_shares():
    terms, y = terms_of(3, 1.0)
    empty = terms * [0, 0, 0, 0, 1]
    shares = softmax(empty @ np.asarray(logistic(empty, y).matrix), axis=1)
    np.testing.assert_allclose(shares[0], np.bincount(y) / 256, atol=1e-5)


@pytest.mark.parametrize("size", [1e-3, 1.0, 1e3, 1e6])
def test_separable_terms_of_any_size_are_separated(size):
    terms, y = terms_of(3, 20.0)
    terms[:, :-1] *= size
    weights = logistic(terms, y)
    assert weights.status == 0
    np.testing.assert_array_equal((terms @ np.asarray(weights.matrix)).argmax(1), y)


@pytest.mark.parametrize("seed", range(8))
def test_the_searched_cut_has_the_fewest_errors(seed):
    terms, y = terms_of(2, seed / 2, seed)
    terms[:, :2] = np.round(terms[:, :2] * (seed > 0))  # ties, and at first nothing else
    y[::5] = -1
    predicted = (terms @ np.asarray(search(terms, y).matrix)).argmax(1)
    scores, used = terms[:, :2].sum(1), y >= 0
    fewest = min(((scores > cut) != y)[used].sum() for cut in np.arange(-20.5, 20))
    assert (predicted != y)[used].sum() == fewest


def test_the_plug_ins_factor_has_the_usual_derivative():
    factors, weights = np.random.default_rng(0).normal(size=(2, 2, 4, 4))

    @jax.jit
    def slopes(matrices):
        routines = _cholesky, jax.numpy.linalg.cholesky
        return [jax.grad(lambda m, f=f: (weights * f(m)).sum())(matrices) for f in routines]

    np.testing.assert_allclose(*slopes(factors @ factors.mT + np.eye(4)), atol=1e-12)


@pytest.mark.parametrize("intercept", ["logistic", "plug-in"])
def test_no_factorisation_is_batched_on_a_cpu(intercept):
    """Batched LAPACK calls side by side can deadlock XLA's thread pool."""

    def one(y):
        return qda.fit(np.ones((9, 2)), y, 0.1, 0.1, n_classes=3, intercept=intercept)

    text = jax.jit(jax.vmap(one)).lower(np.ones((5, 9), np.int32)).as_text()
    assert set(re.findall(r'@lapack.*num_batch_dims = "(\d)"', text)) == {"0"}
