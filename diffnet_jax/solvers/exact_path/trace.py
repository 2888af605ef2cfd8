"""Follow the path from knot to knot: an outer loop screens, an inner one works on the pool."""

from functools import partial
from numbers import Integral
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from diffnet_jax._linalg import divide, is_traced
from diffnet_jax.errors import InputError
from diffnet_jax.problem import Entries, Problem, checks
from diffnet_jax.solvers.exact_path.pool import Pool, gather
from diffnet_jax.solvers.exact_path.result import ExactPath
from diffnet_jax.solvers.exact_path.screening import Proof, all_candidates, screen
from diffnet_jax.solvers.exact_path.segment import Candidates
from diffnet_jax.solvers.exact_path.walk import RUNNING, Event, Plan, Walk, foresee, start, take
from diffnet_jax.solvers.solution import Status

_KNOTS_PER_ENTRY = 4
_SPARE_SLOTS = 28
_LEAST_WAITING = 128
_KNOTS_PER_ROUND = 48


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
    most = min(for_edges + min(height, width), problem.layout.size)
    plan = Plan(int(max_edges), int(max_knots or _KNOTS_PER_ENTRY * most), _whole(most))

    # As a rule few diagonal entries enter and few entries leave, so the host tries less room first.
    slots = _whole(for_edges + _SPARE_SLOTS)
    if slots < plan.slots and not is_traced(problem):
        small = plan._replace(slots=slots, max_knots=int(max_knots or 2 * slots))
        path, out_of_slots, out_of_knots = _trace(problem, small)
        if not (out_of_slots or (max_knots is None and out_of_knots)):
            return path
    return _trace(problem, plan)[0]


def _whole(slots: int) -> int:
    return -(-int(slots) // 8) * 8


def _check(problem: Problem, max_edges: int, max_knots: int | None) -> None:
    checks.require_problem(problem)
    if problem.shape[0] != 1:
        raise InputError(
            f"exact_path compares two groups, and this problem has {problem.shape[0] + 1}. "
            "Use solve_path, or trace one path for each pair of groups."
        )
    if not isinstance(max_edges, Integral) or max_edges < 0:
        raise InputError(f"`max_edges=` must be a static integer, 0 or more; got {max_edges!r}.")
    if max_knots is not None and (not isinstance(max_knots, Integral) or max_knots < 1):
        raise InputError(f"`max_knots=` must be a static integer, 1 or more; got {max_knots!r}.")


@partial(jax.jit, static_argnums=1)
def _trace(problem: Problem, plan: Plan) -> tuple[ExactPath, Bool[Array, ""], Bool[Array, ""]]:
    """The path, and whether it ran out of slots or of knots."""
    problem = problem.densified()
    everything = all_candidates(problem)
    walk = jax.lax.while_loop(
        lambda walk: walk.status == RUNNING,
        partial(_round, problem, everything, plan),
        start(problem, plan),
    )
    lams, violations, rows, cols, values = walk.record.knots
    reached = jnp.arange(plan.max_knots, dtype=jnp.int32) < walk.record.length
    path = ExactPath(
        knots=jnp.where(reached, lams, jnp.nan),
        kkt=jnp.where(reached, divide(violations, jnp.where(lams > 0, lams, walk.top)), jnp.nan),
        status=walk.status,
        entries=Entries(rows, cols, values[:, None]),
        layout=problem.layout,
    )
    out_of_slots = (walk.status == int(Status.TOO_MANY_EDGES)) & jnp.all(walk.segment.used)
    return path, out_of_slots, (walk.status == int(Status.MAX_ITER)) & plan.is_spent(walk)


def _round(problem: Problem, everything: Candidates, plan: Plan, walk: Walk) -> Walk:
    """Screen all entries, then walk on the nearest of them."""
    screened = screen(problem, everything, walk.segment, walk.lam)
    size = min(plan.slots + max(_LEAST_WAITING, problem.shape[1]), len(everything.ids))
    chosen = jax.lax.top_k(screened.nearness, size)[1]

    def on_the_pool() -> Walk:
        pool, segment = gather(problem, everything, chosen, walk.segment)
        before = walk._replace(segment=segment, record=walk.record.page(_KNOTS_PER_ROUND))
        after = _while_safe(problem, plan, before, pool, screened.beyond(chosen))
        members = pool.candidates.ids[after.segment.members]
        return after._replace(segment=after.segment._replace(members=members))

    after = on_the_pool()
    return after._replace(record=walk.record.with_page(after.record))


class _Stride(NamedTuple):
    walk: Walk
    pool: Pool
    event: Event
    safe: Bool[Array, ""]


def _while_safe(problem: Problem, plan: Plan, walk: Walk, pool: Pool, proof: Proof) -> Walk:
    """Take events for as long as the pool is known to hold them and rounding has not built up."""
    line = [walk.segment.spread(row, len(pool.candidates.ids)) for row in walk.segment.line]
    gradient = pool.gradient
    drift = float(jnp.finfo(problem.dtype).eps) ** (2 / 3)

    def step(stride: _Stride) -> _Stride:
        walk, pool = take(problem, stride.walk, stride.pool, stride.event, plan)
        event = foresee(problem, walk, pool)
        away = event.point - (line[0] - event.lam * line[1])
        pull = event.gradient - (gradient[0] - event.lam * gradient[1])
        held = proof.holds(event.lam, strayed=jnp.sqrt(jnp.abs(jnp.sum(away * pull))))
        accurate = event.violation <= drift * event.lam
        return _Stride(walk, pool, event, accurate & (held | (event.lam == walk.lam)))

    def goes_on(stride: _Stride) -> Bool[Array, ""]:
        return stride.safe & (stride.walk.status == RUNNING) & ~stride.walk.record.is_full

    first = _Stride(walk, pool, foresee(problem, walk, pool), jnp.asarray(True))
    return jax.lax.while_loop(goes_on, step, first).walk
