"""One straight piece of the path, and the event that ends it.

With the active entries and their signs s fixed, the optimality conditions Qθ − c + λ w s = 0
make θ a line in λ, and with it the gradient of every other entry. A line is stored as two rows,
so that its value at λ is `line[0] - λ * line[1]`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax._linalg import divide


class Candidates(NamedTuple):
    """Entries that may be non-zero. Off the diagonal of a symmetric Δ, each counts twice."""

    ids: Int[Array, " n"]  # the place among all entries
    rows: Int[Array, " n"]
    cols: Int[Array, " n"]
    counts: Float[Array, " n"]
    linear: Float[Array, " n"]  # c
    weights: Float[Array, " n"]  # w, counts included
    scales: Float[Array, " n"]  # the square root of Q's diagonal


class Segment(NamedTuple):
    """The active entries, each in a slot that it keeps until it leaves."""

    used: Bool[Array, " slots"]
    members: Int[Array, " slots"]  # places among the candidates at hand
    signs: Float[Array, " slots"]
    line: Float[Array, "2 slots"]
    factor: Float[Array, "slots slots"]

    def spread(self, values: Array, size: int) -> Array:
        """Per-slot values at their candidates' places, and zero elsewhere."""
        places = jnp.where(self.used, self.members, size)
        return jnp.zeros(size, values.dtype).at[places].set(values, mode="drop")


def first(marked: Bool[Array, " n"]) -> Int[Array, ""]:
    """The first marked place, or the last place. On a CPU, `argmax` is several times slower."""
    return jnp.min(jnp.where(marked, jnp.arange(len(marked), dtype=jnp.int32), len(marked) - 1))


def rounding(candidates: Candidates, segment: Segment) -> Float[Array, ""]:
    """The rounding error in a gradient at λ = 0, per unit of its entry's scale."""
    terms = candidates.scales[segment.members] * jnp.abs(segment.line[0])
    return 4 * jnp.finfo(terms.dtype).eps * jnp.sum(terms)


def resolution(lam: Float[Array, ""]) -> Float[Array, ""]:
    """Values of λ closer than this are one knot."""
    return jnp.where(jnp.isinf(lam), 0, float(jnp.finfo(lam.dtype).eps) ** 0.75 * lam)


def entry_times(
    candidates: Candidates,
    segment: Segment,
    end: Float[Array, " n"],
    slope: Float[Array, " n"],
    lam: Float[Array, ""],
) -> Float[Array, " n"]:
    """The λ at which each inactive gradient reaches its bound; zero if it never does."""
    # The bound closes to zero with λ, so only the side on which the gradient ends can be hit.
    closing = candidates.weights + jnp.sign(end) * slope
    end = jnp.abs(end)
    times = jnp.where((closing > 0) & (candidates.weights > 0), end / closing, lam)
    # A copy of an active entry rides along the bound to zero. It must stay out, or Q is singular.
    noise = rounding(candidates, segment) * candidates.scales
    moves = (end > noise) & ~(end <= resolution(lam) * candidates.weights)
    inactive = ~segment.spread(segment.used, len(end))
    return jnp.where(moves & inactive, jnp.minimum(times, lam), 0)


def exit_times(
    candidates: Candidates, segment: Segment, lam: Float[Array, ""]
) -> Float[Array, " slots"]:
    """The λ at which each active entry reaches zero; zero if it never does."""
    end, slope = segment.signs[None] * segment.line
    crosses = -end * candidates.scales[segment.members] > rounding(candidates, segment)
    times = jnp.where(slope < 0, divide(end, slope), lam)
    return jnp.where(crosses, jnp.minimum(times, lam), 0)


def next_event(
    candidates: Candidates, segment: Segment, gradient: Float[Array, "2 n"], lam: Float[Array, ""]
) -> tuple[Float[Array, ""], Int[Array, ""]]:
    """The λ at which the segment ends, and the candidate that enters or leaves there."""
    times = entry_times(candidates, segment, gradient[0], gradient[1], lam)
    times += segment.spread(exit_times(candidates, segment, lam), len(times))
    times = jnp.where(times >= lam - resolution(lam), lam, times)
    soonest = jnp.max(times)
    # Tied events are taken one by one in a fixed order: Murty's rule, which cannot cycle.
    order = jnp.where(times == soonest, candidates.ids, jnp.iinfo(jnp.int32).max)
    return soonest, first(order == jnp.min(order))


def values_at(
    candidates: Candidates, segment: Segment, lam: Float[Array, ""]
) -> Float[Array, " slots"]:
    """The active values at λ, with exact zeros where only rounding is left."""
    values = segment.line[0] - jnp.where(jnp.isinf(lam), 0, lam) * segment.line[1]
    size = jnp.where(segment.signs == 0, jnp.abs(values), segment.signs * values)
    noise = rounding(candidates, segment) / len(values)
    return jnp.where(size * candidates.scales[segment.members] > noise, values, 0)
