"""Follow the path from knot to knot: an outer loop screens, an inner one works on the pool."""

from functools import partial
from numbers import Integral
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from diffnet_jax._linalg import divide, is_traced
from diffnet_jax.errors import InputError
from diffnet_jax.problem import Entries, Problem
from diffnet_jax.solvers.exact_path.result import ExactPath
from diffnet_jax.solvers.exact_path.screening import all_candidates, refine, screen
from diffnet_jax.solvers.exact_path.segment import Candidates
from diffnet_jax.solvers.exact_path.walk import RUNNING, Event, Pool, Walk, foresee, start, take
from diffnet_jax.solvers.solution import Status

_KNOTS_PER_ENTRY = 4
_SPARE_SLOTS = 28


def exact_path(
    problem: Problem, *, max_edges: int = 100, max_knots: int | None = None
) -> ExactPath:
    """Every knot of the lasso path, from `lambda_max` down.

    The result's `status` says why it ends: `CONVERGED` at λ = 0, `TOO_MANY_EDGES` where edge
    `max_edges + 1` would enter, `SINGULAR` where the active entries stop determining a solution,
    `MAX_ITER` after `max_knots` knots (by default, four for each entry that could be stored) or
    where rounding keeps the next knot from being certified.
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


class _Round(NamedTuple):
    walk: Walk
    event: Event
    screened: Pool
    strayed: Float[Array, ""]  # a bound on the distance from the screened line
    safe: Bool[Array, ""]


@partial(jax.jit, static_argnames=("max_edges", "max_knots", "slots"))
def _trace(
    problem: Problem, *, max_edges: int, max_knots: int, slots: int
) -> tuple[ExactPath, Bool[Array, ""]]:
    problem = problem.densified()
    everything = all_candidates(problem)
    size = min(slots + max(128, problem.shape[1]), len(everything.ids))
    walk = jax.lax.while_loop(
        lambda walk: walk.status == RUNNING,
        partial(_round, problem, everything, size=size, max_edges=max_edges),
        start(problem, max_knots, slots),
    )
    record = walk.record
    reached = jnp.arange(max_knots, dtype=jnp.int32) < record.length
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


def _round(
    problem: Problem, everything: Candidates, walk: Walk, *, size: int, max_edges: int
) -> Walk:
    """Screen all entries, then take events for as long as the pool is known to hold them."""
    pool, segment, proof = screen(problem, everything, walk.segment, walk.lam, size)
    members = segment.members
    coupling = problem.coupling(pool.rows[members], pool.cols[members], pool.rows, pool.cols)[0]
    segment, gradient = refine(pool, segment, coupling)
    walk, screened = walk._replace(segment=segment), Pool(pool, coupling, gradient)
    drift = float(jnp.finfo(problem.dtype).eps) ** (2 / 3)

    def step(state: _Round) -> _Round:
        walk, screened = take(problem, state.walk, state.screened, state.event, max_edges)
        event = foresee(problem, walk, screened)
        tied = event.lam == walk.lam
        travel = jnp.where(tied, 0, walk.lam - event.lam)
        strayed = state.strayed + travel * proof.bend(walk.segment, screened.gradient[1])
        accurate = event.violation <= drift * event.lam
        safe = accurate & (tied | proof.holds(event.lam, strayed))
        return _Round(walk, event, screened, strayed, safe)

    event = foresee(problem, walk, screened)
    walk = jax.lax.while_loop(
        lambda state: state.safe & (state.walk.status == RUNNING),
        step,
        _Round(walk, event, screened, jnp.zeros_like(walk.lam), jnp.asarray(True)),
    ).walk
    return walk._replace(segment=walk.segment._replace(members=pool.ids[walk.segment.members]))
