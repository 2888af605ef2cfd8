import array_api_strict
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from diffnet_jax import losses
from tests.oracles import cov, two_groups

X1, X2 = two_groups(n=(6, 9), p=8)
S1, S2 = cov(X1), cov(X2)
DELTA = np.random.default_rng(1).normal(size=(8, 8))  # not symmetric, so L1 and L2 differ


def by_kronecker(symmetric):
    hessian = (np.kron(S1, S2) + np.kron(S2, S1)) / 2 if symmetric else np.kron(S1, S2)
    d, c = DELTA.ravel(), (S1 - S2).ravel()
    return d @ hessian @ d / 2 - c @ d, (hessian @ d - c).reshape(8, 8)


@pytest.mark.parametrize("xp", [np, jnp, array_api_strict])
@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize(
    ("value", "gradient", "inputs"),
    [
        (losses.value, losses.gradient, (S1, S2)),
        (losses.value_from_data, losses.gradient_from_data, (X1, X2)),
    ],
)
def test_matches_the_kronecker_form(xp, symmetric, value, gradient, inputs):
    arrays = [xp.asarray(a) for a in (DELTA, *inputs)]
    expected_value, expected_gradient = by_kronecker(symmetric)
    found = gradient(*arrays, symmetric=symmetric)
    assert type(found) is type(arrays[0])
    np.testing.assert_allclose(np.from_dlpack(found), expected_gradient, atol=1e-12)
    assert float(value(*arrays, symmetric=symmetric)) == pytest.approx(expected_value, rel=1e-12)


def test_from_data_multiplies_no_two_square_matrices():
    shapes = []

    def recording(a, b):
        shapes.append((*a.shape, b.shape[1]))
        return a @ b

    losses.gradient_from_data(DELTA, X1[:3], X2[:4], matmul=recording)
    losses.value_from_data(DELTA, X1[:3], X2[:4], matmul=recording)
    assert shapes
    assert (8, 8, 8) not in shapes


def test_gradient_is_the_derivative_of_the_value():
    derivative = jax.jit(jax.grad(losses.value_from_data))(DELTA, X1, X2)
    np.testing.assert_allclose(derivative, by_kronecker(True)[1], atol=1e-12)
