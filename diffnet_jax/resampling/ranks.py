"""Ranks of any subset of the rows, from one sort per feature."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int, Real

from diffnet_jax.resampling.design import Design

# A tie that holds this share of a group's rows, and at least three, marks a discrete feature.
_HEAVY_TIE = 0.1


class Ranks(NamedTuple):
    """Each feature's rows in `order` of source and value; row i ties with places `below:up_to`."""

    order: Int[np.ndarray | Array, "n p"]
    below: Int[np.ndarray | Array, "n p"]
    up_to: Int[np.ndarray | Array, "n p"]

    @classmethod
    def of(cls, x: Real[np.ndarray, "n p"], design: Design) -> "Ranks":
        """Sort on the host, after putting the groups of each source on one scale."""
        order, below, up_to = (np.empty(x.shape, np.int32) for _ in range(3))
        start = 0
        for source in range(design.n_sources):
            rows = np.flatnonzero(np.asarray(design.source) == source)
            local = _sort(_aligned(x[rows], np.asarray(design.group)[rows]))
            order[start : start + len(rows)] = rows[local.order]
            below[rows], up_to[rows] = start + local.below, start + local.up_to
            start += len(rows)
        return cls(order, below, up_to)

    def normal_scores(
        self,
        member: Bool[Array, " n"],
        rows: Int[Array, " m"],
        counts: Int[Array, " sources"],
        dtype: jnp.dtype,
    ) -> Float[Array, "m p"]:
        """Φ⁻¹(rank / (count + 1)) of `rows` among the members of their source; ties share a rank.

        `rows` lists the members by source, and `counts` says how many each source has.
        """
        seen = jnp.cumsum(member.astype(jnp.int32)[self.order], axis=0, dtype=jnp.int32)
        seen = jnp.pad(seen, ((1, 0), (0, 0)))
        twice_place = sum(
            jnp.take_along_axis(seen, jnp.asarray(bound)[rows], axis=0, mode="clip")
            for bound in (self.below, self.up_to)
        )
        return jnp.take(_score_table(counts, len(rows), dtype), twice_place, mode="clip")


def quantiles(x: Real[np.ndarray, "n p"], cell: Int[np.ndarray, " n"]) -> Float[np.ndarray, "n p"]:
    """Each value's mid-quantile among the rows of its cell."""
    result = np.empty(x.shape)
    for code in np.unique(cell):
        _, below, up_to = _sort(x[cell == code])
        result[cell == code] = (below + up_to) / (2 * len(below))
    return result


def _aligned(x: Real[np.ndarray, "n p"], group: Int[np.ndarray, " n"]) -> Float[np.ndarray, "n p"]:
    """Values in the same order within each group, but free of shifts between groups.

    Shuffling shifted groups would mix them into correlations that neither has. Discrete features
    stay as they are: their zeros would land on a different quantile in each group, and so carry
    the true labels into every shuffle.
    """
    discrete = np.zeros(x.shape[1], bool)
    for code in np.unique(group):
        ordered = np.sort(x[group == code], axis=0)
        reach = max(3, int(np.ceil(_HEAVY_TIE * len(ordered)))) - 1
        discrete |= (ordered[reach:] == ordered[:-reach]).any(axis=0)
    return np.where(discrete, x, quantiles(x, group))


def _sort(x: Real[np.ndarray, "n p"]) -> Ranks:
    n = len(x)
    columns = np.ascontiguousarray(x.T)
    order = np.argsort(columns, axis=1)
    ordered = np.take_along_axis(columns, order, axis=1)
    edge = np.ones((len(columns), n + 1), bool)
    edge[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    place = np.arange(n + 1, dtype=np.int32)
    last_edge = np.maximum.accumulate(np.where(edge, place, 0), axis=1)[:, :-1]
    next_edge = np.minimum.accumulate(np.where(edge, place, n)[:, ::-1], axis=1)[:, -2::-1]
    below, up_to = np.empty_like(last_edge), np.empty_like(next_edge)
    np.put_along_axis(below, order, last_edge, axis=1)
    np.put_along_axis(up_to, order, next_edge, axis=1)
    return Ranks(order.T, below.T, up_to.T)


def _score_table(
    counts: Int[Array, " sources"], capacity: int, dtype: jnp.dtype
) -> Float[Array, " places"]:
    """The score at every half place of a list ordered by source. Φ⁻¹ is too slow to run n·p times."""
    twice_place = jnp.arange(2 * capacity + 1, dtype=jnp.int32)
    ends = 2 * jnp.cumsum(counts, dtype=jnp.int32)
    source = jnp.sum(twice_place[:, None] >= ends[None, :-1], axis=1, dtype=jnp.int32)
    twice_count = 2 * counts[source]
    twice_rank = jnp.minimum(twice_place - ends[source], 0) + twice_count + 1
    # A constant feature must score exactly zero, and a division may round 1/2 to a neighbour.
    from_middle = (twice_rank - counts[source] - 1).astype(dtype)
    return ndtri(0.5 + from_middle / (twice_count + 2).astype(dtype))
