"""Follow the path from knot to knot: an outer loop screens, an inner one works on the pool."""

from functools import partial
from numbers import Integral
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax._linalg import divide, is_traced, matmul
from diffnet_jax.errors import InputError
from diffnet_jax.penalties import thresholds
from diffnet_jax.problem import Entries, Problem
from diffnet_jax.solvers.certificate import default_tol
from diffnet_jax.solvers.exact_path import factor
from diffnet_jax.solvers.exact_path.pool import all_candidates, refine, screen
from diffnet_jax.solvers.exact_path.result import ExactPath
from diffnet_jax.solvers.exact_path.segment import Candidates, Segment, next_event, values_at
from diffnet_jax.solvers.solution import Status

_RUNNING = -1
_KNOTS_PER_ENTRY = 4
_SPARE_SLOTS = 28


def exact_path(
    problem: Problem, *, max_edges: int = 100, max_knots: int | None = None
) -> ExactPath:
    """Every knot of the lasso path, from `lambda_max` down.

    The result's `status` says why it ends: `CONVERGED` at λ = 0, `TOO_MANY_EDGES` where edge
    `max_edges + 1` would enter, `SINGULAR` where the active entries stop determining a solution,
    `MAX_ITER` after `max_knots` knots (by default, four for each entry that could be stored).
    """
    _check(problem, max_edges, max_knots)
    _, height, width = problem.shape
    for_edges = max_edges * (1 if problem.symmetric or height != width else 2)
    slots = min(for_edges + min(height, width), problem.layout.size)
    if max_knots is None:
        max_knots = _KNOTS_PER_ENTRY * slots
    run = partial(_trace, problem, max_edges=int(max_edges), max_knots=int(max_knots))

    # A knot costs the square of the slots, and few diagonal entries enter as a rule.
    if for_edges + _SPARE_SLOTS < slots and not is_traced(problem):
        path, overflowed = run(slots=for_edges + _SPARE_SLOTS)
        if not overflowed:
            return path
    return run(slots=slots)[0]


def _check(problem: Problem, max_edges: int, max_knots: int | None) -> None:
    if problem.shape[0] != 1:
        raise InputError(
            f"exact_path compares two groups, and this problem has {problem.shape[0] + 1}. "
            "Use solve_path, or trace one path for each pair of groups."
        )
    if not isinstance(max_edges, Integral) or max_edges < 0:
        raise InputError(f"`max_edges=` must be a static integer, 0 or more; got {max_edges!r}.")
    if max_knots is not None and (not isinstance(max_knots, Integral) or max_knots < 1):
        raise InputError(f"`max_knots=` must be a static integer, 1 or more; got {max_knots!r}.")


class _Record(NamedTuple):
    """The knots so far. Row k of `rows` and `cols` holds the slots of the segment above knot k."""

    count: Int[Array, ""]
    knots: Float[Array, " knots"]
    violations: Float[Array, " knots"]
    rows: Int[Array, "knots slots"]
    cols: Int[Array, "knots slots"]
    values: Float[Array, "knots slots"]


class _Walk(NamedTuple):
    segment: Segment
    record: _Record
    lam: Float[Array, ""]
    values: Float[Array, " slots"]  # at `lam`
    events: Int[Array, ""]
    status: Int[Array, ""]


class _Event(NamedTuple):
    lam: Float[Array, ""]
    entry: Int[Array, ""]  # in the pool
    values: Float[Array, " slots"]
    violation: Float[Array, ""]


class _Round(NamedTuple):
    walk: _Walk
    event: _Event
    coupling: Float[Array, "slots pool"]
    gradient: Float[Array, "2 pool"]
    strayed: Float[Array, ""]  # a bound on the distance from the screened line
    safe: Bool[Array, ""]


@partial(jax.jit, static_argnames=("max_edges", "max_knots", "slots"))
def _trace(
    problem: Problem, *, max_edges: int, max_knots: int, slots: int
) -> tuple[ExactPath, Bool[Array, ""]]:
    problem = problem.densified()
    everything = all_candidates(problem)
    size = min(slots + max(128, problem.shape[1]), len(everything.index))
    walk = jax.lax.while_loop(
        lambda walk: walk.status == _RUNNING,
        partial(_round, problem, everything, size=size, max_edges=max_edges),
        _start(problem, max_knots, slots),
    )
    record = walk.record
    reached = jnp.arange(max_knots, dtype=jnp.int32) < record.count
    scale = jnp.where(record.knots > 0, record.knots, record.knots[0])
    values = jnp.where(reached[:, None], record.values, 0)
    path = ExactPath(
        knots=jnp.where(reached, record.knots, jnp.nan),
        kkt=jnp.where(reached, divide(record.violations, scale), jnp.nan),
        status=walk.status,
        entries=Entries(record.rows, record.cols, values[:, None]),
        layout=problem.layout,
    )
    return path, (walk.status == int(Status.TOO_MANY_EDGES)) & jnp.all(walk.segment.used)


def _start(problem: Problem, max_knots: int, slots: int) -> _Walk:
    reals, ints = partial(jnp.zeros, dtype=problem.dtype), partial(jnp.zeros, dtype=jnp.int32)
    table = (max_knots, slots)
    return _Walk(
        Segment(
            jnp.zeros(slots, bool), ints(slots), reals(slots), reals((2, slots)), reals((slots,) * 2)
        ),
        _Record(
            ints(()), reals(max_knots), reals(max_knots), ints(table), ints(table), reals(table)
        ),
        lam=jnp.asarray(jnp.inf, problem.dtype),
        values=reals(slots),
        events=ints(()),
        status=jnp.where(problem.fault == 0, _RUNNING, problem.fault).astype(jnp.int32),
    )


def _round(
    problem: Problem, everything: Candidates, walk: _Walk, *, size: int, max_edges: int
) -> _Walk:
    """Screen all entries, then take events for as long as the pool is known to hold them."""
    pool, segment, proof = screen(problem, everything, walk.segment, walk.lam, size)
    members = segment.members
    coupling = problem.coupling(pool.rows[members], pool.cols[members], pool.rows, pool.cols)[0]
    segment = refine(pool, segment, coupling)
    gradient = matmul(segment.line, coupling).at[0].add(-pool.linear)
    walk = walk._replace(segment=segment)
    drift = float(jnp.finfo(problem.dtype).eps) ** (2 / 3)

    def step(state: _Round) -> _Round:
        walk, coupling, gradient = _take(problem, pool, state, max_edges)
        event = _foresee(problem, pool, walk, coupling, gradient)
        tied = event.lam == walk.lam
        travel = jnp.where(tied, 0, walk.lam - event.lam)
        strayed = state.strayed + travel * proof.bend(walk.segment, gradient[1])
        accurate = event.violation <= drift * event.lam
        safe = accurate & (tied | proof.holds(event.lam, strayed))
        return _Round(walk, event, coupling, gradient, strayed, safe)

    event = _foresee(problem, pool, walk, coupling, gradient)
    walk = jax.lax.while_loop(
        lambda state: state.safe & (state.walk.status == _RUNNING),
        step,
        _Round(walk, event, coupling, gradient, jnp.zeros_like(walk.lam), jnp.asarray(True)),
    ).walk
    return walk._replace(segment=walk.segment._replace(members=pool.index[walk.segment.members]))


def _foresee(
    problem: Problem,
    pool: Candidates,
    walk: _Walk,
    coupling: Float[Array, "slots pool"],
    gradient: Float[Array, "2 pool"],
) -> _Event:
    """The next event, with the certificate of the very values that would be stored for it."""
    segment = walk.segment
    lam, entry = next_event(pool, segment, gradient, walk.lam)
    values = jnp.where(lam == walk.lam, walk.values, values_at(pool, segment, lam))
    values = jnp.where((segment.members == entry) & (lam > 0), 0, values)
    gaps = problem.penalty.gap(
        segment.spread(values, len(pool.index))[None],
        (matmul(values, coupling) - pool.linear)[None],
        thresholds(lam, pool.weights)[None],
    )
    return _Event(lam, entry, values, jnp.where(jnp.isinf(lam), 0, jnp.max(gaps[0] / pool.counts)))


def _take(
    problem: Problem, pool: Candidates, state: _Round, max_edges: int
) -> tuple[_Walk, Float[Array, "slots pool"], Float[Array, "2 pool"]]:
    """Record the event's knot, let its entry in or out, and decide whether the path goes on."""
    walk, event, gradient = state.walk, state.event, state.gradient
    segment, entry = walk.segment, event.entry
    rows, cols = pool.rows[segment.members], pool.cols[segment.members]
    top = jnp.where(walk.record.count > 0, walk.record.knots[0], jnp.inf)
    scale = jnp.where(event.lam > 0, event.lam, top)
    certified = event.violation <= default_tol(problem.dtype) * scale
    record = _write(walk, event, rows, cols, certified)

    occupied = segment.used & (segment.members == entry)
    enters = ~jnp.any(occupied)
    slot = jnp.argmax(jnp.where(enters, ~segment.used, occupied)).astype(jnp.int32)
    row, col = pool.rows[entry], pool.cols[entry]
    couplings = problem.coupling(row[None], col[None], pool.rows, pool.cols)[0, 0]
    coupling = state.coupling.at[slot].set(couplings)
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
    endings = {
        Status.NONFINITE: jnp.isnan(event.lam),
        Status.SINGULAR: ~certified | (enters & dependent & (event.lam > 0)),
        Status.CONVERGED: event.lam == 0,
        Status.TOO_MANY_EDGES: enters & (jnp.all(segment.used) | (edges > max_edges)),
        Status.MAX_ITER: (record.count == limit) | (walk.events > 2 * (limit + len(rows))),
    }
    status = jnp.asarray(_RUNNING, jnp.int32)
    for code, happened in reversed(endings.items()):
        status = jnp.where(happened, int(code), status)
    return _Walk(after, record, event.lam, event.values, walk.events + 1, status), coupling, gradient


def _write(
    walk: _Walk,
    event: _Event,
    rows: Int[Array, " slots"],
    cols: Int[Array, " slots"],
    certified: Bool[Array, ""],
) -> _Record:
    """Tied events share a knot, and unpenalised entries enter at λ = ∞, which is none."""
    record, is_new = walk.record, event.lam < walk.lam
    place = jnp.where(is_new | ~certified, record.count, jnp.maximum(record.count - 1, 0))
    return _Record(
        count=record.count + (is_new & certified).astype(jnp.int32),
        knots=record.knots.at[place].set(event.lam),
        violations=record.violations.at[place].set(event.violation),
        rows=record.rows.at[record.count].set(rows),
        cols=record.cols.at[record.count].set(cols),
        values=record.values.at[place].set(event.values),
    )
