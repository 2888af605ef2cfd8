"""The few hundred candidates that the walk watches between two passes over all entries."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from diffnet_jax._linalg import matmul
from diffnet_jax.problem import Problem
from diffnet_jax.solvers.exact_path import factor
from diffnet_jax.solvers.exact_path.segment import Candidates, Segment


class Pool(NamedTuple):
    candidates: Candidates
    coupling: Float[Array, "slots pool"]  # their part of Q against each slot
    gradient: Float[Array, "2 pool"]


def gather(
    problem: Problem,
    everything: Candidates,
    chosen: Int[Array, " pool"],
    segment: Segment,
) -> tuple[Pool, Segment]:
    """The pool, and the segment renumbered within it and rid of the drift of its updates."""
    pool = jax.tree.map(lambda field: field[chosen], everything)
    places = jnp.arange(len(chosen), dtype=jnp.int32)
    members = jnp.zeros_like(everything.ids).at[chosen].set(places)[segment.members]
    coupling = problem.coupling(pool.rows[members], pool.cols[members], pool.rows, pool.cols)[0]

    def refine(row_and_target: tuple[Array, Array]) -> tuple[Array, Array]:
        row, target = row_and_target
        residual = target - matmul(row, coupling)[members]
        row += factor.solve(segment.factor, residual)
        return row, matmul(row, coupling)

    pushes = jnp.where(segment.used, pool.weights[members], 0) * segment.signs
    # Row by row, because on a CPU a product with two rows takes far longer than two with one.
    line, pulls = jax.lax.map(refine, (segment.line, jnp.stack([pool.linear[members], pushes])))
    gradient = jnp.stack([pulls[0] - pool.linear, pulls[1]])
    return Pool(pool, coupling, gradient), segment._replace(members=members, line=line)
