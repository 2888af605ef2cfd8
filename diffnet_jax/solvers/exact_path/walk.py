"""The state of a walk along the path, and how one event changes it."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax._linalg import matmul
from diffnet_jax.penalties import thresholds
from diffnet_jax.problem import Entries, Problem
from diffnet_jax.solvers.certificate import default_tol
from diffnet_jax.solvers.exact_path import factor
from diffnet_jax.solvers.exact_path.segment import Candidates, Segment, next_event, values_at
from diffnet_jax.solvers.solution import Status

RUNNING = -1


class Record(NamedTuple):
    """The knots so far. Row k of `rows` and `cols` holds the slots of the segment above knot k."""

    length: Int[Array, ""]
    knots: Float[Array, " knots"]
    violations: Float[Array, " knots"]
    rows: Int[Array, "knots slots"]
    cols: Int[Array, "knots slots"]
    values: Float[Array, "knots slots"]


class Walk(NamedTuple):
    segment: Segment
    record: Record
    lam: Float[Array, ""]
    values: Float[Array, " slots"]  # at `lam`
    events: Int[Array, ""]
    status: Int[Array, ""]


class Event(NamedTuple):
    lam: Float[Array, ""]
    entry: Int[Array, ""]  # in the pool
    values: Float[Array, " slots"]
    violation: Float[Array, ""]


class Pool(NamedTuple):
    """The screened candidates, their part of Q against each slot, and their gradients."""

    candidates: Candidates
    coupling: Float[Array, "slots pool"]
    gradient: Float[Array, "2 pool"]


def start(problem: Problem, max_knots: int, slots: int) -> Walk:
    reals, ints = partial(jnp.zeros, dtype=problem.dtype), partial(jnp.zeros, dtype=jnp.int32)
    table, square = (max_knots, slots), (slots, slots)
    return Walk(
        Segment(
            jnp.zeros(slots, bool),
            ints(slots),
            reals(slots),
            reals((2, slots)),
            reals(square),
        ),
        Record(
            ints(()), reals(max_knots), reals(max_knots), ints(table), ints(table), reals(table)
        ),
        lam=jnp.asarray(jnp.inf, problem.dtype),
        values=reals(slots),
        events=ints(()),
        status=jnp.where(problem.fault == 0, RUNNING, problem.fault).astype(jnp.int32),
    )


def foresee(problem: Problem, walk: Walk, screened: Pool) -> Event:
    """The next event, with the certificate of the very values that would be stored for it."""
    segment, (pool, coupling, gradient) = walk.segment, screened
    lam, entry = next_event(pool, segment, gradient, walk.lam)
    values = jnp.where(lam == walk.lam, walk.values, values_at(pool, segment, lam))
    values = jnp.where((segment.members == entry) & (lam > 0), 0, values)
    gaps = problem.penalty.gap(
        segment.spread(values, len(pool.ids))[None],
        (matmul(values, coupling) - pool.linear)[None],
        thresholds(lam, pool.weights)[None],
    )
    return Event(lam, entry, values, jnp.where(jnp.isinf(lam), 0, jnp.max(gaps[0] / pool.counts)))


def take(
    problem: Problem, walk: Walk, screened: Pool, event: Event, max_edges: int
) -> tuple[Walk, Pool]:
    """Record the event's knot, let its entry in or out, and decide whether the path goes on."""
    pool, coupling, gradient = screened
    segment, entry = walk.segment, event.entry
    rows, cols = pool.rows[segment.members], pool.cols[segment.members]
    top = jnp.where(walk.record.length > 0, walk.record.knots[0], jnp.inf)
    scale = jnp.where(event.lam > 0, event.lam, top)
    certified = event.violation <= default_tol(problem.dtype) * scale
    record = _write(walk, event, rows, cols, certified)

    occupied = segment.used & (segment.members == entry)
    enters = ~jnp.any(occupied)
    slot = jnp.argmax(jnp.where(enters, ~segment.used, occupied)).astype(jnp.int32)
    row, col = pool.rows[entry], pool.cols[entry]
    couplings = problem.coupling(row[None], col[None], pool.rows, pool.cols)[0, 0]
    coupling = coupling.at[slot].set(couplings)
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
    marks = used[None].astype(problem.dtype)
    edges = problem.layout.count_edges(
        Entries(pool.rows[after.members], pool.cols[after.members], marks)
    )
    limit = len(record.knots)
    endings = [
        (Status.NONFINITE, jnp.isnan(event.lam)),
        # Rounding says nothing about the problem: its path goes on, and `solve` may follow it.
        (Status.MAX_ITER, ~certified),
        (Status.CONVERGED, event.lam == 0),
        (Status.SINGULAR, enters & dependent),
        (Status.TOO_MANY_EDGES, enters & (jnp.all(segment.used) | (edges > max_edges))),
        (Status.MAX_ITER, (record.length == limit) | (walk.events > 2 * (limit + len(rows)))),
    ]
    status = jnp.asarray(RUNNING, jnp.int32)
    for code, happened in reversed(endings):
        status = jnp.where(happened, int(code), status)
    walk = Walk(after, record, event.lam, event.values, walk.events + 1, status)
    return walk, Pool(pool, coupling, gradient)


def _write(
    walk: Walk,
    event: Event,
    rows: Int[Array, " slots"],
    cols: Int[Array, " slots"],
    certified: Bool[Array, ""],
) -> Record:
    """Tied events share a knot, and unpenalised entries enter at λ = ∞, which is none."""
    record, is_new = walk.record, event.lam < walk.lam
    place = jnp.where(is_new | ~certified, record.length, jnp.maximum(record.length - 1, 0))
    return Record(
        length=record.length + (is_new & certified).astype(jnp.int32),
        knots=record.knots.at[place].set(event.lam),
        violations=record.violations.at[place].set(event.violation),
        rows=record.rows.at[record.length].set(rows),
        cols=record.cols.at[record.length].set(cols),
        values=record.values.at[place].set(event.values),
    )
