"""The penalties: size, proximal map and optimality gap.

Arrays carry the blocks (one per non-reference group) on their first axis.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, ArrayLike, Float

from diffnet_jax._linalg import divide

__all__ = ["ElasticNet", "GroupLasso", "Lasso"]

Blocks = Float[Array, "blocks *entries"]
Sizes = Float[Array, "#blocks *#entries"]


class _Norm:
    """A weighted sum of the sizes of entries."""

    grouped: ClassVar[bool] = False

    def size(self, x: Blocks) -> Sizes:
        if not self.grouped or x.shape[0] == 1:
            return jnp.abs(x)
        # Dividing by the largest keeps the squares in range, whatever the units.
        largest = jnp.max(jnp.abs(x), axis=0, keepdims=True)
        squares = jnp.sum(divide(x, largest) ** 2, axis=0, keepdims=True)
        return largest * jnp.sqrt(jnp.where(largest > 0, squares, 1))

    def direction(self, x: Blocks) -> Blocks:
        """The sign of each entry, or the unit vector of each group; zero at zero."""
        return divide(x, self.size(x)) if self.grouped and x.shape[0] > 1 else jnp.sign(x)

    def value(self, x: Blocks, threshold: Sizes) -> Sizes:
        """What each entry costs. Ruled-out entries cost nothing while they are zero."""
        size = self.size(x)
        return jnp.where(size > 0, threshold, 0) * size

    def prox(self, x: Blocks, threshold: Sizes) -> Blocks:
        return self.direction(x) * jnp.maximum(self.size(x) - threshold, 0)

    def gap(self, x: Blocks, gradient: Blocks, threshold: Sizes) -> Sizes:
        """How far each entry is from its optimality condition."""
        return jnp.maximum(self.excess(x, gradient, threshold), 0)

    def excess(self, x: Blocks, gradient: Blocks, threshold: Sizes) -> Sizes:
        """`gap`, but negative where a zero entry has room to spare."""
        active = self.size(x) > 0
        residual = self.size(gradient + jnp.where(active, threshold, 0) * self.direction(x))
        return jnp.where(active, residual, residual - threshold)


@register_dataclass
@dataclass(frozen=True)
class Lasso(_Norm):
    """λ Σ w |Δ| over all entries. A weight of 0 frees an entry, and `inf` rules it out."""

    weights: Float[ArrayLike, "*blocks rows cols"] | None = None


@register_dataclass
@dataclass(frozen=True)
class ElasticNet(_Norm):
    """The lasso plus ½ `l2` ‖Δ‖², which bounds the problem. `l2` is a variance squared."""

    l2: Float[ArrayLike, ""]
    weights: Float[ArrayLike, "*blocks rows cols"] | None = None


@register_dataclass
@dataclass(frozen=True)
class GroupLasso(_Norm):
    """λ Σ w ‖Δ[:, i, j]‖₂: a pair changes in all groups or in none."""

    grouped: ClassVar[bool] = True
    weights: Float[ArrayLike, "rows cols"] | None = None


Penalty = Lasso | ElasticNet | GroupLasso


def thresholds(lam: Float[ArrayLike, "..."], weights: Sizes) -> Sizes:
    """`lam * weights`, where an infinite weight rules its entry out even at λ = 0."""
    ruled_out = jnp.isinf(weights)
    return jnp.where(ruled_out, jnp.inf, lam * jnp.where(ruled_out, 0, weights))
