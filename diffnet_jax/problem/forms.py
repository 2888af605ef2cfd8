"""The two forms of the quadratic ½ tr(Bᵀ V B U) - ⟨B, G⟩: its matrices, or their factors."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from diffnet_jax import losses
from diffnet_jax._linalg import matmul

Index = Int[Array, " slots"]
Matrix = Float[Array, "blocks rows cols"]
Values = Float[Array, "blocks slots"]
Table = Float[Array, "blocks a b"]


class Dense(NamedTuple):
    """The matrices themselves, ridge included."""

    v: Float[Array, "blocks rows rows"]
    u: Float[Array, "blocks cols cols"]
    g: Matrix

    def diagonals(self) -> tuple[Float[Array, "blocks rows"], Float[Array, "blocks cols"]]:
        return jnp.diagonal(self.v, axis1=1, axis2=2), jnp.diagonal(self.u, axis1=1, axis2=2)

    def at(self, rows: Index, cols: Index) -> tuple[Values, Values]:
        """V and U at the given positions."""
        return self.v[:, rows, cols], self.u[:, rows, cols]

    def linear(self, rows: Index, cols: Index) -> Values:
        return self.g[:, rows, cols]

    def v_table(self, a: Index, b: Index) -> Table:
        return self.v[:, a][:, :, b]

    def u_table(self, a: Index, b: Index) -> Table:
        return self.u[:, a][:, :, b]

    def product(self, matrix: Matrix) -> Matrix:
        return losses.sandwich(self.v, matrix, self.u, matmul)

    def sparse_product(self, rows: Index, cols: Index, values: Values) -> Matrix:
        """V B U for a sparse B, from the rows of V and U that it touches."""
        touched = values[:, :, None] * self.u[:, cols]
        if len(rows) < 2 * self.g.shape[1]:
            return matmul(self.v[:, rows].mT, touched)
        if len(rows) < 8 * self.g.shape[1]:
            return matmul(self.v, jnp.zeros_like(self.g).at[:, rows].add(touched))
        return self.product(jnp.zeros_like(self.g).at[:, rows, cols].add(values))

    def product_at(self, rows: Index, cols: Index, values: Values) -> Values:
        """V B U on the positions of a sparse B."""
        if len(rows) < 8 * self.g.shape[1]:
            half = jnp.zeros_like(self.g).at[:, rows].add(values[:, :, None] * self.u[:, cols])
            return jnp.sum(self.v[:, rows] * half.mT[:, cols], axis=2)
        return self.sparse_product(rows, cols, values)[:, rows, cols]


class Factored(NamedTuple):
    """V = F₁F₁ᵀ + ridge, U = FₖFₖᵀ + ridge and G = V - U. Features are rows, to gather fast."""

    first: Float[Array, "1 p n1"]
    others: Float[Array, "blocks p n2"]  # padded with zeros to one sample size
    ridge: Float[Array, ""] | None  # None saves the products that a ridge of zero would cost

    @property
    def shift(self) -> Float[Array, ""]:
        return jnp.zeros((), self.first.dtype) if self.ridge is None else self.ridge

    def dense(self) -> Dense:
        s1, s2 = matmul(self.first, self.first.mT), matmul(self.others, self.others.mT)
        return with_ridge(s1, s2, self.shift)

    def diagonals(self) -> tuple[Float[Array, "1 p"], Float[Array, "blocks p"]]:
        return (self.first**2).sum(2) + self.shift, (self.others**2).sum(2) + self.shift

    def at(self, rows: Index, cols: Index) -> tuple[Values, Values]:
        ridge = jnp.where(rows == cols, self.shift, 0)[None]
        v, u = self._covariances(rows, cols)
        return v + ridge, u + ridge

    def linear(self, rows: Index, cols: Index) -> Values:
        v, u = self._covariances(rows, cols)
        return v - u

    def v_table(self, a: Index, b: Index) -> Table:
        return self._table(self.first, a, b)

    def u_table(self, a: Index, b: Index) -> Table:
        return self._table(self.others, a, b)

    def product(self, matrix: Matrix) -> Matrix:
        if self.ridge is None:
            return losses.factored_sandwich(self.first.mT, matrix, self.others.mT, matmul)
        left = matmul(self.first, matmul(self.first.mT, matrix)) + self.ridge * matrix
        return matmul(matmul(left, self.others), self.others.mT) + self.ridge * left

    def core(self, rows: Index, cols: Index, values: Values) -> Float[Array, "blocks n1 n2"]:
        """F₁ᵀ B Fₖ for a sparse B."""
        return matmul((values[:, :, None] * self.first[:, rows]).mT, self.others[:, cols])

    def ridge_terms(
        self, rows: Index, cols: Index, values: Values
    ) -> tuple[Float[Array, "blocks p n1"], Float[Array, "blocks p n2"]]:
        """ξ Bᵀ F₁ and ξ B Fₖ for a sparse B."""
        scaled = self.shift * values[:, :, None]
        blank = jnp.zeros((len(values), *self.first.shape[1:]), values.dtype)
        return (
            blank.at[:, cols].add(scaled * self.first[:, rows]),
            jnp.zeros_like(self.others).at[:, rows].add(scaled * self.others[:, cols]),
        )

    def product_at(self, rows: Index, cols: Index, values: Values) -> Values:
        """V B U - ξ² B on the positions of a sparse B."""
        first, others = self.first[:, rows], self.others[:, cols]
        product = (matmul(first, self.core(rows, cols, values)) * others).sum(2)
        if self.ridge is None:
            return product
        by_first, by_others = self.ridge_terms(rows, cols, values)
        return product + (by_others[:, rows] * others).sum(2) + (first * by_first[:, cols]).sum(2)

    def _covariances(self, rows: Index, cols: Index) -> tuple[Values, Values]:
        v, u = ((f[:, rows] * f[:, cols]).sum(2) for f in (self.first, self.others))
        return v, u

    def _table(self, factor: Float[Array, "blocks p n"], a: Index, b: Index) -> Table:
        ridge = jnp.where(a[:, None] == b[None, :], self.shift, 0)
        return matmul(factor[:, a], factor[:, b].mT) + ridge[None]


def with_ridge(
    s1: Float[Array, "1 p p"], others: Float[Array, "blocks p p"], ridge: Float[Array, ""]
) -> Dense:
    """The D-trace quadratic of each of `others` against `s1`."""
    shift = ridge * jnp.eye(s1.shape[1], dtype=s1.dtype)[None]
    return Dense(jnp.broadcast_to(s1 + shift, others.shape), others + shift, s1 - others)
