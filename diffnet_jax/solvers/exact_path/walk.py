"""The state of a walk along the path, and how one event changes it."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax._linalg import matmul, put
from diffnet_jax.penalties import thresholds
from diffnet_jax.problem import Problem
from diffnet_jax.solvers.certificate import default_tol
from diffnet_jax.solvers.exact_path import factor
from diffnet_jax.solvers.exact_path.pool import Pool
from diffnet_jax.solvers.exact_path.record import Knots, Record
from diffnet_jax.solvers.exact_path.segment import Segment, first, next_event, values_at
from diffnet_jax.solvers.solution import Status

RUNNING = -1


class Walk(NamedTuple):
    segment: Segment
    record: Record
    top: Float[Array, ""]  # the first positive knot, and until then the largest linear term
    lam: Float[Array, ""]
    values: Float[Array, " slots"]  # at `lam`
    events: Int[Array, ""]
    edges: Int[Array, ""]
    status: Int[Array, ""]


class Event(NamedTuple):
    lam: Float[Array, ""]
    entry: Int[Array, ""]  # in the pool
    values: Float[Array, " slots"]
    violation: Float[Array, ""]
    point: Float[Array, " pool"]  # the values again, at their places in the pool
    gradient: Float[Array, " pool"]  # there


class Plan(NamedTuple):
    """The static options of a walk."""

    max_edges: int
    max_knots: int
    slots: int

    def is_spent(self, walk: Walk) -> Bool[Array, ""]:
        """Whether the knots are used up, or more events than ties can account for."""
        most_events = 2 * (self.max_knots + self.slots)
        return (walk.record.length == self.max_knots) | (walk.events > most_events)


def start(problem: Problem, plan: Plan) -> Walk:
    slots = plan.slots
    reals, ints = partial(jnp.zeros, dtype=problem.dtype), partial(jnp.zeros, dtype=jnp.int32)
    return Walk(
        Segment(
            jnp.zeros(slots, bool),
            ints(slots),
            reals(slots),
            reals((2, slots)),
            reals((slots, slots)),
        ),
        Record.empty(plan.max_knots, slots, problem.dtype),
        top=jnp.max(jnp.abs(problem.dense().g)),
        lam=jnp.asarray(jnp.inf, problem.dtype),
        values=reals(slots),
        events=ints(()),
        edges=ints(()),
        status=jnp.where(problem.fault == 0, RUNNING, problem.fault).astype(jnp.int32),
    )


def foresee(problem: Problem, walk: Walk, screened: Pool) -> Event:
    """The next event, with the certificate of the very values that would be stored for it."""
    segment, (pool, coupling, gradient) = walk.segment, screened
    lam, entry = next_event(pool, segment, gradient, walk.lam)
    values = jnp.where(lam == walk.lam, walk.values, values_at(pool, segment, lam))
    values = jnp.where((segment.members == entry) & (lam > 0), 0, values)
    point = segment.spread(values, len(pool.ids))
    there = matmul(values, coupling) - pool.linear
    gaps = problem.penalty.gap(point[None], there[None], thresholds(lam, pool.weights)[None])
    violation = jnp.where(jnp.isinf(lam), 0, jnp.max(gaps[0] / pool.counts))
    return Event(lam, entry, values, violation, point, there)


def take(
    problem: Problem, walk: Walk, screened: Pool, event: Event, plan: Plan
) -> tuple[Walk, Pool]:
    """Record the event's knot, let its entry in or out, and decide whether the path goes on."""
    pool, coupling, gradient = screened
    segment, entry = walk.segment, event.entry
    rows, cols = pool.rows[segment.members], pool.cols[segment.members]
    scale = jnp.where(event.lam > 0, event.lam, walk.top)
    certified = event.violation <= default_tol(problem.dtype) * scale
    knot = Knots(event.lam, event.violation, rows, cols, event.values)
    record = walk.record.write(knot, event.lam < walk.lam, certified)
    is_first = jnp.isinf(walk.lam) & jnp.isfinite(event.lam) & (event.lam > 0)
    top = jnp.where(is_first, event.lam, walk.top)

    occupied = segment.used & (segment.members == entry)
    enters = ~jnp.any(occupied)
    slot = first(jnp.where(enters, ~segment.used, occupied))
    row, col = pool.rows[entry], pool.cols[entry]
    couplings = problem.coupling(row[None], col[None], pool.rows, pool.cols)[0, 0]
    coupling = put(coupling, slot, couplings)
    update = factor.update(
        segment.factor, slot, enters, couplings[segment.members], couplings[entry]
    )

    # Move both lines just far enough to put the entry on its bound, or at zero.
    sign = jnp.where(pool.weights[entry] > 0, -jnp.sign(gradient[0, entry]), 0)
    bound = jnp.stack([jnp.zeros_like(sign), sign * pool.weights[entry]])
    move = jnp.where(enters, bound - gradient[:, entry], -segment.line[:, slot]) / update.pivot
    here = jnp.arange(len(rows), dtype=jnp.int32) == slot
    used = jnp.where(here, enters, segment.used)
    after = Segment(
        used,
        members=jnp.where(here, entry, segment.members),
        signs=jnp.where(here, jnp.where(enters, sign, 0), segment.signs),
        line=jnp.where(used[None], segment.line + jnp.outer(move, update.direction), 0),
        factor=update.factor,
    )
    gradient += jnp.outer(move, matmul(update.direction, coupling))

    terms = jnp.sum((update.direction * pool.scales[after.members]) ** 2)
    dependent = ~(update.pivot > 16 * jnp.finfo(problem.dtype).eps * terms)
    # An entry and its mirror are one edge, and a diagonal entry, its own mirror, is none.
    _, height, width = problem.shape
    mirrored = (row == col) | jnp.any(segment.used & (rows == col) & (cols == row))
    change = jnp.where(mirrored & (height == width), 0, jnp.where(enters, 1, -1))
    edges = walk.edges + change.astype(jnp.int32)
    walk = Walk(after, record, top, event.lam, event.values, walk.events + 1, edges, walk.status)
    endings = [
        (Status.NONFINITE, jnp.isnan(event.lam)),
        # Rounding says nothing about the problem: its path goes on, and `solve` may follow it.
        (Status.MAX_ITER, ~certified),
        (Status.CONVERGED, event.lam == 0),
        (Status.SINGULAR, enters & dependent),
        (Status.TOO_MANY_EDGES, enters & (jnp.all(segment.used) | (edges > plan.max_edges))),
        (Status.MAX_ITER, plan.is_spent(walk)),
    ]
    status = jnp.asarray(RUNNING, jnp.int32)
    for code, happened in reversed(endings):
        status = jnp.where(happened, int(code), status)
    return walk._replace(status=status), Pool(pool, coupling, gradient)
