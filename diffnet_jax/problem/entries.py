"""Sparse storage of a coefficient."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int


class Entries(NamedTuple):
    """Positions and their values. Unused slots hold zero, at any valid position."""

    rows: Int[Array, "*lams slots"]
    cols: Int[Array, "*lams slots"]
    values: Float[Array, "*lams blocks slots"]

    @property
    def used(self) -> Bool[Array, "*lams slots"]:
        return (self.values != 0).any(axis=-2)


@dataclass(frozen=True)
class Layout:
    """The shape of a coefficient. A symmetric one stores its upper triangle."""

    shape: tuple[int, int, int]
    symmetric: bool
    stacked: bool  # whether users see the block axis

    @property
    def size(self) -> int:
        """The number of stored positions in one block."""
        _, rows, cols = self.shape
        return rows * (rows + 1) // 2 if self.symmetric else rows * cols

    def to_matrix(self, entries: Entries) -> Float[Array, "blocks rows cols"]:
        rows, cols, values = entries
        matrix = jnp.zeros(self.shape, values.dtype).at[:, rows, cols].add(values)
        return matrix + jnp.triu(matrix, 1).mT if self.symmetric else matrix

    def to_entries(self, matrix: Float[Array, "blocks rows cols"]) -> Entries:
        """Every stored position of `matrix`."""
        everywhere = np.ones(self.shape[1:], bool)
        positions = np.nonzero(np.triu(everywhere) if self.symmetric else everywhere)
        rows, cols = (jnp.asarray(index.astype(np.int32)) for index in positions)
        return Entries(rows, cols, matrix[:, rows, cols])

    def count_edges(self, entries: Entries) -> Int[Array, "*lams"]:
        """Pairs i < j with a non-zero on either side; all non-zeros if it is not square."""
        rows, cols, _ = entries
        _, height, width = self.shape
        if height != width:
            return jnp.sum(entries.used, axis=-1, dtype=jnp.int32)
        edges = entries.used & (rows != cols)
        if self.symmetric:
            return jnp.sum(edges, axis=-1, dtype=jnp.int32)
        # An entry and its mirror are one edge: count the steps in the sorted pairs. Unsigned
        # 32-bit codes are distinct up to 65,535 features.
        low, high = (f(rows, cols).astype(jnp.uint32) for f in (jnp.minimum, jnp.maximum))
        codes = jnp.sort(jnp.where(edges, low * width + high, 0), axis=-1)
        steps = jnp.diff(codes, axis=-1, prepend=jnp.zeros_like(codes[..., :1]))
        return jnp.sum(steps != 0, axis=-1, dtype=jnp.int32)
