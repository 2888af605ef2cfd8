"""The optimality conditions."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from diffnet_jax.penalties import thresholds
from diffnet_jax.problem import Problem
from diffnet_jax.problem.forms import Matrix


def default_tol(dtype: np.dtype) -> float:
    return 1e-6 if dtype == np.float64 else 1e-4


def violation(
    problem: Problem, delta: Matrix, gradient: Matrix, lam: Float[Array, ""]
) -> Float[Array, ""]:
    """The largest violation over all entries, in the gradient's units."""
    return jnp.max(problem.penalty.gap(delta, gradient, thresholds(lam, problem.weights)))
