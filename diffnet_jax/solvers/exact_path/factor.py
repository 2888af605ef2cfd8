"""A factor W of the inverse Hessian on the active entries, Q⁻¹ = WᵀW, kept up to date.

While entries only enter, W is the inverse of Q's Cholesky factor, bordered row by row. One that
leaves is taken out by a reflection, which gives up the triangular shape but moves no other slot.
Both start from the same two matrix-vector products, and neither needs a sequential solve.
The rows and columns of free slots are zero.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax._linalg import matmul, put


class Update(NamedTuple):
    factor: Float[Array, "slots slots"]
    direction: Float[Array, " slots"]  # every solution of Q x = y moves along this
    pivot: Float[Array, ""]  # directionᵀ Q direction


def solve(
    factor: Float[Array, "slots slots"], right: Float[Array, " slots"]
) -> Float[Array, " slots"]:
    return matmul(matmul(factor, right), factor)


def update(
    factor: Float[Array, "slots slots"],
    slot: Int[Array, ""],
    enters: Bool[Array, ""],
    column: Float[Array, " slots"],
    curvature: Float[Array, ""],
) -> Update:
    """Fill `slot` with an entry whose part of Q is `column` and `curvature`, or vacate it."""
    here = jnp.arange(len(factor), dtype=slot.dtype) == slot
    unit = here.astype(factor.dtype)
    half = matmul(factor, jnp.where(enters, column, unit))
    solved = matmul(half, factor)
    squared = jnp.sum(half**2)
    pivot = jnp.where(enters, curvature - squared, squared)
    direction = jnp.where(enters, unit - solved, solved)

    def reflect(factor: Array) -> Array:
        """Gather the leaving column into the slot's own row."""
        length = jnp.copysign(jnp.sqrt(squared), half[slot])
        normal = half + length * unit
        reflected = -(solved + length * factor[slot]) / (length * normal[slot])
        return jnp.where(here[None, :], 0, factor + jnp.outer(normal, reflected))

    # A loop of one step or none leaves the factor in place when an entry enters.
    factor = jax.lax.fori_loop(0, (~enters).astype(jnp.int32), lambda _, old: reflect(old), factor)
    row = jnp.where(enters, direction / jnp.sqrt(pivot), 0)
    return Update(put(factor, slot, row), direction, pivot)
