"""The rows of one resample, arranged in cells: one for each group and source."""

from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from diffnet_jax._linalg import divide, matmul
from diffnet_jax.resampling.draws import Labels


class Cells(NamedTuple):
    """All groups in one list of slots, so that a program does not grow with their number."""

    labels: Labels
    rows: Int[Array, " slots"]
    group: Int[np.ndarray, " slots"]
    source: Int[Array, " slots"]
    member: Float[Array, "groups sources slots"]  # 1 where the slot holds a row of that cell

    @classmethod
    def of(cls, labels: Labels, n_sources: int, dtype: np.dtype) -> "Cells":
        groups = np.arange(len(labels.capacity), dtype=np.int32)
        parts = zip(*(labels.rows(int(k)) for k in groups), strict=True)
        rows, present = (jnp.concatenate(part) for part in parts)
        group, source = np.repeat(groups, labels.capacity), jnp.asarray(labels.source)[rows]
        in_group = groups[:, None] == group[None, :]
        on_source = jnp.arange(n_sources, dtype=jnp.int32)[:, None] == source[None, :]
        member = in_group[:, None, :] & (on_source & present[None, :])[None]
        return cls(labels, rows, group, source, member.astype(dtype))

    @property
    def counts(self) -> Int[Array, "groups sources"]:
        return self.member.sum(axis=2).astype(jnp.int32)

    @property
    def starts(self) -> Int[Array, "groups sources"]:
        """How many rows the earlier cells hold."""
        return jnp.cumsum(self.counts, dtype=jnp.int32).reshape(self.counts.shape) - self.counts

    @property
    def sizes(self) -> Float[Array, "groups sources 1"]:
        """The counts, ready to weigh arrays that have a value per cell and feature."""
        return self.member.sum(axis=2, keepdims=True)

    def means(self, z: Float[Array, "slots p"]) -> Float[Array, "groups sources p"]:
        sums = matmul(self.member.reshape(-1, len(z)), z).reshape(*self.counts.shape, -1)
        return divide(sums, self.sizes)

    def exact_means(self, z: Float[Array, "slots p"]) -> Float[Array, "groups sources p"]:
        """Means of values of size about 1 that do not depend on the order of summation.

        Each value is cut into pieces with so few digits that their sums are not rounded.
        """
        digits = np.finfo(z.dtype).nmant
        gain = max(digits - len(z).bit_length(), 1)
        total = jnp.zeros((), z.dtype)
        for kept in range(gain, digits + gain, gain):
            piece = jnp.round(z * 2.0**kept) * 2.0**-kept
            total, z = total + self.means(piece), z - piece
        return total

    def spread(self, per_cell: Float[Array, "groups sources p"]) -> Float[Array, "slots p"]:
        """Each slot's value, and zero for padding."""
        member = self.member.reshape(-1, len(self.rows))
        return matmul(member.T, per_cell.reshape(len(member), -1))

    def split(self, z: Float[Array, "slots p"]) -> tuple[Float[Array, "_rows p"], ...]:
        return tuple(jnp.split(z, list(accumulate(self.labels.capacity[:-1]))))
