"""Accelerated proximal gradient steps on a quadratic, with adaptive restart."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from diffnet_jax._linalg import sums_and_maxima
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
    moves: Bool[Array, ""] | bool = True,
) -> Momentum:
    """One step, if it `moves`. `search` fits it to the curvature met, which needs a Hessian of
    unit diagonal in `metric`."""
    stiffness = state.curvature if metric is None else state.curvature * metric
    delta = penalty.prox(state.ahead - state.gradient_ahead / stiffness, threshold / stiffness)
    gradient = gradient_at(delta)

    move = delta - state.ahead
    force = stiffness * move
    uphill, bend = force * (delta - state.delta), move * (gradient - state.gradient_ahead - force)
    onward, excess = (
        sums_and_maxima([uphill, bend]) if delta.ndim == 2 else (uphill.sum(), bend.sum())
    )
    t = jnp.where(onward < 0, 1, state.t)
    next_t = (1 + jnp.sqrt(1 + 4 * t * t)) / 2
    push = (t - 1) / next_t
    ahead = delta + push * (delta - state.delta)
    gradient_ahead = gradient + push * (gradient - state.gradient)
    moved = delta, gradient, ahead, gradient_ahead, next_t
    if not search:
        return Momentum(*moved, state.curvature)

    too_long = excess > 0
    # The trace bounds the curvature; beyond it, only rounding can fail the test.
    too_long &= state.curvature < 2 * delta.size
    kept = (jnp.where(moves & ~too_long, new, old) for new, old in zip(moved, state, strict=False))
    curvature = jnp.where(too_long, 2 * state.curvature, jnp.maximum(state.curvature / _GROWTH, 1))
    return Momentum._make([*kept, jnp.where(moves, curvature, state.curvature)])
