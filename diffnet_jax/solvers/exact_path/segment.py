"""One straight piece of the path, and when each entry would end it.

With the active entries and their signs s fixed, the optimality conditions Qθ − c + λ w s = 0
make θ a line in λ, and with it the gradient of every other entry. A line is stored as two rows,
so that its value at λ is `line[0] - λ * line[1]`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax._linalg import divide, matmul

Scalar = Float[Array, ""]
Each = Float[Array, " n"]
Line = Float[Array, "2 n"]


class Candidates(NamedTuple):
    """Entries that may be non-zero. Off the diagonal of a symmetric Δ, each counts twice."""

    rows: Int[Array, " n"]
    cols: Int[Array, " n"]
    counts: Each
    linear: Each  # c
    weights: Each  # w, counts included
    scales: Each  # the square root of Q's diagonal


class Segment(NamedTuple):
    """The active entries, each in a slot that it keeps until it leaves.

    The last slot is always free: it takes the writes that must change nothing.
    """

    used: Bool[Array, " slots"]
    members: Int[Array, " slots"]  # places among all candidates
    signs: Float[Array, " slots"]
    line: Float[Array, "2 slots"]
    factor: Float[Array, "slots slots"]
    lam: Scalar  # where the segment starts
    values: Float[Array, " slots"]  # there

    def spread(self, values: Array, size: int) -> Array:
        """Per-slot values at their candidates' places, and zero elsewhere."""
        places = jnp.where(self.used, self.members, size)
        return jnp.zeros(size, values.dtype).at[places].set(values, mode="drop")


def first(marked: Bool[Array, " n"]) -> Int[Array, ""]:
    """The first marked place, or the last place. On a CPU, `argmax` is several times slower."""
    return jnp.min(jnp.where(marked, jnp.arange(len(marked), dtype=jnp.int32), len(marked) - 1))


def at(line: Line, lam: Scalar) -> Each:
    """The line's value. At λ = ∞ only unpenalised entries are active, and they do not move."""
    return line[0] - jnp.where(jnp.isinf(lam), 0, lam) * line[1]


def rounding(scales: Each, line: Line) -> Scalar:
    """The rounding error in a gradient at λ = 0, per unit of its entry's scale."""
    return 4 * jnp.finfo(line.dtype).eps * matmul(scales, jnp.abs(line[0]))


def resolution(lam: Scalar) -> Scalar:
    """Values of λ closer than this are one knot."""
    return jnp.where(jnp.isinf(lam), 0, float(jnp.finfo(lam.dtype).eps) ** 0.75 * lam)


def entry_times(candidates: Candidates, end: Each, slope: Each, noise: Scalar, lam: Scalar) -> Each:
    """The λ at which each gradient reaches its bound; zero if it never does."""
    # The bound closes to zero with λ, so only the side on which the gradient ends can be hit.
    closing = candidates.weights + jnp.sign(end) * slope
    end = jnp.abs(end)
    times = jnp.where((closing > 0) & (candidates.weights > 0), end / closing, lam)
    # A copy of an active entry rides along the bound to zero. It must stay out, or Q is singular.
    moves = (end > noise * candidates.scales) & ~(end <= resolution(lam) * candidates.weights)
    return jnp.where(moves, jnp.minimum(times, lam), 0)


def exit_times(candidates: Candidates, signs: Each, line: Line, noise: Scalar, lam: Scalar) -> Each:
    """The λ at which each value reaches zero; zero if it never does."""
    end, slope = signs * line[0], signs * line[1]
    times = jnp.where(slope < 0, divide(end, slope), lam)
    return jnp.where(-end * candidates.scales > noise, jnp.minimum(times, lam), 0)
