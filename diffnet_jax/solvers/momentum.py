"""Accelerated proximal gradient steps on a quadratic, with adaptive restart."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from diffnet_jax._linalg import select
from diffnet_jax.penalties import Blocks, Penalty, Sizes

# After each good step, a searched step grows by this factor.
_GROWTH = 1.1


class Momentum(NamedTuple):
    """The iterate and the extrapolated point. The gradient is affine: one product serves both."""

    delta: Blocks
    gradient: Blocks
    ahead: Blocks
    gradient_ahead: Blocks
    t: Float[Array, ""]
    curvature: Float[Array, ""]  # the inverse of the step


def at_rest(delta: Blocks, gradient: Blocks, curvature: Float[Array, ""]) -> Momentum:
    return Momentum(delta, gradient, delta, gradient, jnp.ones_like(curvature), curvature)


def advance(
    state: Momentum,
    gradient_at: Callable[[Blocks], Blocks],
    penalty: Penalty,
    threshold: Sizes,
    *,
    metric: Sizes | None = None,
    search: bool = False,
) -> Momentum:
    """One step. `search` fits it to the curvature met, which needs a Hessian of unit diagonal
    in `metric`."""
    stiffness = state.curvature if metric is None else state.curvature * metric
    delta = penalty.prox(state.ahead - state.gradient_ahead / stiffness, threshold / stiffness)
    gradient = gradient_at(delta)

    move = delta - state.ahead
    force = stiffness * move
    t = jnp.where(jnp.sum(force * (delta - state.delta)) < 0, 1, state.t)
    next_t = (1 + jnp.sqrt(1 + 4 * t * t)) / 2
    push = (t - 1) / next_t
    ahead = delta + push * (delta - state.delta)
    gradient_ahead = gradient + push * (gradient - state.gradient)
    moved = Momentum(delta, gradient, ahead, gradient_ahead, next_t, state.curvature)
    if not search:
        return moved

    too_long = jnp.sum(move * (gradient - state.gradient_ahead - force)) > 0
    # The trace bounds the curvature; beyond it, only rounding can fail the test.
    too_long &= state.curvature < 2 * delta.size
    return select(
        too_long,
        state._replace(curvature=2 * state.curvature),
        moved._replace(curvature=jnp.maximum(state.curvature / _GROWTH, 1)),
    )
