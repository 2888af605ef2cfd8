"""The few hundred candidates that the walk watches between two passes over all entries."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from diffnet_jax._device import for_accelerator
from diffnet_jax._linalg import matmul
from diffnet_jax.problem import Problem
from diffnet_jax.solvers.exact_path import factor
from diffnet_jax.solvers.exact_path.segment import Candidates, Segment

_FITS_CACHE = 2**17


class Pool(NamedTuple):
    """A segment laid out over the pool, so that a step needs no scatter."""

    slots: Int[Array, " pool"]  # of each candidate; the last slot for an inactive one
    members: Int[Array, " slots"]  # the last candidate to have held each slot
    signs: Float[Array, " pool"]
    line: Float[Array, "2 pool"]
    gradient: Float[Array, "2 pool"]
    factor: Float[Array, "slots slots"]
    coupling: Float[Array, "slots pool"]  # Q between the members and the pool
    lam: Float[Array, ""]
    values: Float[Array, " pool"]

    def by_slot(self, field: Array) -> Array:
        """Each active candidate's part of `field` in its slot, and zero in the free slots."""
        places = jnp.arange(len(self.members), dtype=jnp.int32)
        used = (self.slots[self.members] == places) & (places < len(places) - 1)
        part = field[..., self.members]
        return jnp.where(jnp.broadcast_to(used, part.shape), part, jnp.zeros_like(part))

    def segment(self, chosen: Int[Array, " pool"]) -> Segment:
        used, signs, line, values = map(
            self.by_slot, (jnp.ones(len(chosen), bool), self.signs, self.line, self.values)
        )
        return Segment(used, chosen[self.members], signs, line, self.factor, self.lam, values)


def times_table(rows: list[Array], table: Float[Array, "slots pool"]) -> list[Array]:
    """`row @ table` for each row."""
    if table.size < _FITS_CACHE and not for_accelerator():
        return [matmul(row, table) for row in rows]  # one product would wait for the thread pool
    return list(matmul(jnp.stack(rows), table))


def gather(
    problem: Problem, everything: Candidates, chosen: Int[Array, " pool"], segment: Segment
) -> tuple[Candidates, Pool]:
    """The chosen candidates, and the segment on them, rid of the drift of its updates."""
    pool = jax.tree.map(lambda field: field[chosen], everything)
    places, spare = jnp.arange(len(chosen), dtype=jnp.int32), len(segment.used) - 1
    members = jnp.zeros_like(everything.rows).at[chosen].set(places)[segment.members]
    numbers = jnp.arange(spare + 1, dtype=jnp.int32)
    slots = spare + segment._replace(members=members).spread(numbers - spare, len(chosen))
    coupling = problem.coupling(pool.rows[members], pool.cols[members], pool.rows, pool.cols)[0]

    pushes = jnp.where(segment.used, pool.weights[members], 0) * segment.signs
    targets, reached = (pool.linear[members], pushes), times_table(list(segment.line), coupling)
    rows = [
        row + factor.solve(segment.factor, target - pull[members])
        for row, target, pull in zip(segment.line, targets, reached, strict=True)
    ]
    end, slope = times_table(rows, coupling)
    line, gradient = jnp.stack(rows)[:, slots], jnp.stack([end - pool.linear, slope])
    signs, values = segment.signs[slots], segment.values[slots]
    return pool, Pool(
        slots, members, signs, line, gradient, segment.factor, coupling, segment.lam, values
    )
