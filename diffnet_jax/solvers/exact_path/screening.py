"""Safe screening: after one pass over all entries, many knots need only a small pool of them.

The pass gives each gradient as a line in λ. Later knots bend the path away from that line, but
by Cauchy–Schwarz a gradient strays by at most its entry's scale times the Q-norm of the bend.
While that stays within the slack of every entry outside the pool, none of them can enter.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from diffnet_jax._linalg import divide, matmul
from diffnet_jax.penalties import thresholds
from diffnet_jax.problem import Entries, Problem
from diffnet_jax.solvers.exact_path import factor
from diffnet_jax.solvers.exact_path.segment import Candidates, Segment, entry_times


class Screen(NamedTuple):
    """What the pass proved about the entries that it left out."""

    top: Float[Array, ""]  # at this λ, each has at least `slack` per unit of scale
    bottom: Float[Array, ""]  # down to this λ, none reaches its bound on the straight line
    slack: Float[Array, ""]
    slopes: Float[Array, " pool"]  # of the pool's gradients on that line
    energy: Float[Array, ""]  # the squared Q-norm of that line's slope

    def bend(self, segment: Segment, slopes: Float[Array, " pool"]) -> Float[Array, ""]:
        """How fast, in the Q-norm, `segment` moves away from the screened line."""
        cross = (slopes - 2 * self.slopes)[segment.members]
        return jnp.sqrt(jnp.maximum(jnp.sum(segment.line[1] * cross) + self.energy, 0))

    def holds(self, lam: Float[Array, ""], strayed: Float[Array, ""]) -> Bool[Array, ""]:
        """Whether all outside the pool stay out. A slack is concave, so it is above its chord."""
        within = strayed * (self.top - self.bottom) <= self.slack * (lam - self.bottom)
        return (lam > self.bottom) & within


def all_candidates(problem: Problem) -> Candidates:
    rows, cols, _ = problem.to_entries(jnp.zeros(problem.shape, problem.dtype))
    # The barrier stops the compiler from folding arrays of this size into constants.
    rows, cols = jax.lax.optimization_barrier((rows, cols))
    part = problem.restrict(rows, cols)
    return Candidates(
        ids=jnp.arange(len(rows), dtype=jnp.int32),
        rows=rows,
        cols=cols,
        counts=part.counts,
        linear=part.linear[0],
        weights=part.counts * part.weights[0],
        scales=jnp.sqrt(part.diagonal[0]),
    )


def screen(
    problem: Problem, everything: Candidates, segment: Segment, lam: Float[Array, ""], size: int
) -> tuple[Candidates, Segment, Screen]:
    """The `size` entries nearest to their bounds, with the segment renumbered among them."""
    gradient = _gradient(problem, everything, segment)
    times = entry_times(everything, segment, gradient, lam)
    soonest = jnp.max(times)
    top = jnp.where(jnp.isinf(lam), soonest, lam)
    room = thresholds(top, everything.weights) - jnp.abs(gradient[0] - top * gradient[1])
    slack = divide(room, everything.scales, jnp.inf)

    # The active entries come first, then the next to enter, so each pass gains at least a knot.
    nearness = jnp.where(jnp.isinf(top), -1, -jnp.maximum(slack, 0))
    nearness = jnp.where((times == soonest) & (times > 0), 1, nearness)
    nearness = jnp.where(segment.spread(segment.used, len(times)), 2, nearness)
    # On CPU, top_k is fast in float32 only.
    _, chosen = jax.lax.top_k(nearness.astype(jnp.float32), size)
    places = jnp.full(len(times), -1, jnp.int32).at[chosen].set(jnp.arange(size, dtype=jnp.int32))
    outside = places < 0

    proof = Screen(
        top=top,
        # Fitting an unpenalised entry is a jump and not a bend, so the proof does not cover it.
        bottom=jnp.where(jnp.isinf(top), top, jnp.max(jnp.where(outside, times, 0))),
        slack=jnp.min(jnp.where(outside, slack, jnp.inf)),
        slopes=gradient[1, chosen],
        energy=jnp.sum(segment.line[1] * gradient[1, segment.members]),
    )
    members = jnp.maximum(places[segment.members], 0)
    pool = jax.tree.map(lambda field: field[chosen], everything)
    return pool, segment._replace(members=members), proof


def refine(
    pool: Candidates, segment: Segment, coupling: Float[Array, "slots pool"]
) -> tuple[Segment, Float[Array, "2 pool"]]:
    """Undo the drift of the updates by iterative refinement, and give the pool's gradients."""
    pushes = jnp.where(segment.used, pool.weights[segment.members], 0) * segment.signs
    # Row by row, because on CPU a product with two rows takes far longer than two with one.
    end, slope = (
        row + factor.solve(segment.factor, target - matmul(row, coupling)[segment.members])
        for row, target in zip(segment.line, (pool.linear[segment.members], pushes), strict=True)
    )
    gradient = jnp.stack([matmul(end, coupling) - pool.linear, matmul(slope, coupling)])
    return segment._replace(line=jnp.stack([end, slope])), gradient


def _gradient(problem: Problem, everything: Candidates, segment: Segment) -> Float[Array, "2 n"]:
    rows, cols = everything.rows[segment.members], everything.cols[segment.members]

    def pull(values: Float[Array, " slots"]) -> Float[Array, " n"]:
        product = problem.dense().sparse_product(*problem.unfold(Entries(rows, cols, values[None])))
        pulls = product[0, everything.rows, everything.cols]
        if problem.symmetric:
            pulls = (pulls + product[0, everything.cols, everything.rows]) / 2
        return everything.counts * (pulls + problem.l2 * segment.spread(values, len(pulls)))

    return jnp.stack([pull(segment.line[0]) - everything.linear, pull(segment.line[1])])
