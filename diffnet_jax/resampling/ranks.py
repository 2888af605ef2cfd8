"""Ranks of any subset of the rows, from one sort per feature."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Real

from diffnet_jax._linalg import einsum
from diffnet_jax.resampling.cells import Cells
from diffnet_jax.resampling.design import Design

T = TypeVar("T")

# A tie that holds this share of a group's rows, and at least three, marks a discrete feature.
_HEAVY_TIE = 0.1
_BLOCK = 32


class Ranks(NamedTuple):
    """Each feature's rows in `order` of source and value; row i ties with places `below:up_to`."""

    order: Int[np.ndarray | Array, "p n"]
    below: Int[np.ndarray | Array, "p n"]
    up_to: Int[np.ndarray | Array, "p n"]

    @classmethod
    def of(cls, x: Real[np.ndarray, "n p"], design: Design) -> "Ranks":
        """Sort on the host, after putting the groups of each source on one scale."""
        order, below, up_to = (np.empty(x.shape[::-1], np.int32) for _ in range(3))
        start = 0
        for source in range(design.n_sources):
            rows = np.flatnonzero(np.asarray(design.source) == source)
            local = _sort(_aligned(x[rows], np.asarray(design.group)[rows]))
            order[:, start : start + len(rows)] = rows[local.order]
            below[:, rows], up_to[:, rows] = start + local.below, start + local.up_to
            start += len(rows)
        return cls(order, below, up_to)

    def normal_scores(self, cells: Cells) -> Float[Array, "slots p"]:
        """Φ⁻¹(rank / (count + 1)) of each row within its cell; ties share their mean rank."""
        p = len(self.order)

        def tables() -> tuple[Array, Array]:
            seen = _running_counts(_at(cells.labels.group, self.order), len(cells.counts))
            scores = _score_table(cells.counts.ravel(), len(cells.rows), cells.member.dtype)
            return seen + cells.starts[:, :1, None, None], scores

        seen, scores = _stored(tables, cells.counts.any())
        # One flat index is several times as fast as three.
        lines = jnp.asarray(cells.group)[None, :] * p + jnp.arange(p, dtype=jnp.int32)[:, None]
        offset = lines * seen[0, 0].size
        below, up_to = (
            _at(seen.ravel(), offset + jnp.take(bound, cells.rows, axis=1, mode="clip"))
            for bound in (self.below, self.up_to)
        )
        return _at(scores, below + up_to).T


def quantiles(x: Real[np.ndarray, "n p"], cell: Int[np.ndarray, " n"]) -> Float[np.ndarray, "n p"]:
    """Each value's mid-quantile among the rows of its cell."""
    result = np.empty(x.shape)
    for code in np.unique(cell):
        _, below, up_to = _sort(x[cell == code])
        result[cell == code] = (below + up_to).T / (2 * below.shape[1])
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
    return Ranks(order, below, up_to)


def _stored(build: Callable[[], T], needed: Bool[Array, ""]) -> T:
    """`build()`, held in memory. Outside a branch, XLA would recompute it at every look-up."""
    traced_once = jax.jit(build)
    blank = partial(jax.tree.map, jnp.zeros_like, traced_once.eval_shape())
    return jax.lax.cond(needed, traced_once, blank)


def _at(array: ArrayLike, index: ArrayLike) -> Array:
    """Indexing without the checks, which would cost as much as the look-ups."""
    return jnp.asarray(array).at[index].get(mode="clip", wrap_negative_indices=False)


def _running_counts(group: Int[Array, "p n"], n_groups: int) -> Int[Array, "groups p blocks block"]:
    """How many rows of each group come before each place.

    Within a block the sums are a triangular product, which is far quicker than `cumsum`.
    """
    p, n = group.shape
    padded = jnp.pad(group, ((0, 0), (0, _BLOCK - n % _BLOCK)), constant_values=-1)
    hits = padded[None] == jnp.arange(n_groups, dtype=jnp.int32)[:, None, None]
    hits = hits.astype(jnp.float32).reshape(n_groups, p, -1, _BLOCK)
    within = einsum("gpbi,ji->gpbj", hits, np.tri(_BLOCK, k=-1, dtype=np.float32))
    totals = (within[..., -1] + hits[..., -1]).astype(jnp.int32)
    earlier = jnp.cumsum(totals, axis=2, dtype=jnp.int32) - totals
    return within.astype(jnp.int32) + earlier[..., None]


def _score_table(
    counts: Int[Array, " cells"], capacity: int, dtype: jnp.dtype
) -> Float[Array, " places"]:
    """The score at every half place of a list ordered by cell, to spare n·p calls of Φ⁻¹."""
    twice_place = jnp.arange(2 * capacity + 1, dtype=jnp.int32)
    ends = 2 * jnp.cumsum(counts, dtype=jnp.int32)
    cell = jnp.sum(twice_place[:, None] >= ends[None, :-1], axis=1, dtype=jnp.int32)
    # Counted from the cell's middle, a constant feature scores exactly zero.
    from_middle = jnp.minimum(twice_place - ends[cell], 0) + counts[cell]
    centred = from_middle.astype(dtype) / (counts[cell] + 1).astype(dtype)
    return math.sqrt(2) * jax.lax.erf_inv(centred)
