"""Safe screening: after one pass over all entries, many knots need only a small pool of them.

The pass gives each gradient as a line in λ. Later knots bend the path away from that line, but
by Cauchy–Schwarz a gradient strays by at most its entry's scale times the Q-norm of the bend.
While that stays within the slack of every entry outside the pool, none of them can enter.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax._linalg import divide
from diffnet_jax.penalties import thresholds
from diffnet_jax.problem import Entries, Problem
from diffnet_jax.solvers.exact_path.segment import Candidates, Segment, entry_times, rounding


class Proof(NamedTuple):
    """What the pass proved about the entries that it left out."""

    top: Float[Array, ""]  # at this λ, each has at least `slack` per unit of scale
    bottom: Float[Array, ""]  # down to this λ, none reaches its bound on the straight line
    slack: Float[Array, ""]

    def holds(self, lam: Float[Array, ""], strayed: Float[Array, ""]) -> Bool[Array, ""]:
        """Whether they all stay out at a knot this far from the line, in the Q-norm.

        A slack is concave in λ, so it is above its chord. The distance is convex between two
        knots, so what holds at both holds between them.
        """
        within = strayed * (self.top - self.bottom) <= self.slack * (lam - self.bottom)
        return (lam > self.bottom) & within


class Screen(NamedTuple):
    """Every entry's prospects on the straight line."""

    top: Float[Array, ""]
    times: Float[Array, " n"]
    slack: Float[Array, " n"]
    nearness: Float[Array, " n"]  # in float32: on a CPU, only then is ranking fast

    def beyond(self, chosen: Int[Array, " size"]) -> Proof:
        # Fitting an unpenalised entry is a jump and not a bend, so the proof does not cover it.
        bottom = jnp.where(jnp.isinf(self.top), self.top, jnp.max(self.times.at[chosen].set(0)))
        return Proof(self.top, bottom, jnp.min(self.slack.at[chosen].set(jnp.inf)))


def all_candidates(problem: Problem) -> Candidates:
    rows, cols, _ = problem.to_entries(jnp.zeros(problem.shape, problem.dtype))
    # The barrier stops the compiler from folding arrays of this size into constants.
    rows, cols = jax.lax.optimization_barrier((rows, cols))
    part = problem.restrict(rows, cols)
    return Candidates(
        rows=rows,
        cols=cols,
        counts=part.counts,
        linear=part.linear[0],
        weights=part.counts * part.weights[0],
        scales=jnp.sqrt(part.diagonal[0]),
    )


def screen(problem: Problem, everything: Candidates, segment: Segment) -> Screen:
    """The pass over all entries."""
    members, lam = segment.members, segment.lam
    entries = Entries(everything.rows[members], everything.cols[members], segment.line)
    rows, cols, line = problem.unfold(entries)

    def pulls(values: Float[Array, " slots"]) -> Float[Array, " n"]:
        # The elastic net's term is left out: it is zero for inactive entries.
        product = problem.tie(problem.dense().sparse_product(rows, cols, values[None]))
        return everything.counts * product[0, everything.rows, everything.cols]

    end, slope = pulls(line[0]) - everything.linear, pulls(line[1])
    active = segment.spread(segment.used, len(end))
    noise = rounding(everything.scales[members], segment.line)
    times = jnp.where(active, 0, entry_times(everything, end, slope, noise, lam))
    soonest = jnp.max(times)
    top = jnp.where(jnp.isinf(lam), soonest, lam)
    room = thresholds(top, everything.weights) - jnp.abs(end - top * slope)
    slack = divide(room, everything.scales, jnp.inf)

    # The active entries come first, then the next to enter, so each pass gains a knot.
    nearness = jnp.where(jnp.isinf(top), -1, -jnp.maximum(slack, 0))
    nearness = jnp.where((times == soonest) & (times > 0), 1, nearness)
    return Screen(top, times, slack, jnp.where(active, 2, nearness).astype(jnp.float32))
