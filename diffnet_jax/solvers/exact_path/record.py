"""The knots found so far. Each block of events is certified here, and may end the path."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax._linalg import matmul
from diffnet_jax.problem import Entries, Problem
from diffnet_jax.solvers import certificate
from diffnet_jax.solvers.exact_path.segment import Candidates, Segment, first
from diffnet_jax.solvers.exact_path.walk import BLOCK, Walk
from diffnet_jax.solvers.solution import Status

RUNNING = -1


class Limits(NamedTuple):
    edges: int
    knots: int
    slots: int  # with the spare one


class Record(NamedTuple):
    lams: Float[Array, " knots"]  # NaN beyond `length`
    violations: Float[Array, " knots"]  # with the allowance for rounding
    entries: Entries  # row k has the slots of the segment above knot k
    length: Int[Array, ""]
    top: Float[Array, ""]  # the first positive knot, and until then the largest linear term
    events: Int[Array, ""]
    edges: Int[Array, ""]
    status: Int[Array, ""]


def empty_record(problem: Problem, limits: Limits) -> Record:
    reals, ints = partial(jnp.zeros, dtype=problem.dtype), partial(jnp.zeros, dtype=jnp.int32)
    table = limits.knots, limits.slots
    return Record(
        lams=jnp.full(limits.knots, jnp.nan, problem.dtype),
        violations=reals(limits.knots),
        entries=Entries(ints(table), ints(table), reals((limits.knots, 1, limits.slots))),
        length=ints(()),
        top=jnp.max(jnp.abs(problem.dense().g)),
        events=ints(()),
        edges=ints(()),
        status=jnp.where(problem.fault == 0, RUNNING, problem.fault).astype(jnp.int32),
    )


def extended(
    record: Record,
    problem: Problem,
    limits: Limits,
    segment: Segment,
    pool: Candidates,
    walk: Walk,
) -> Record:
    """The record with the events of a walk from `segment`, up to the first that ends the path."""
    events, members = walk.events, walk.pool.members
    rows, cols, scales = pool.rows[members], pool.cols[members], pool.scales[members][None]
    lams, order = events.lam, jnp.arange(BLOCK, dtype=jnp.int32)
    # Tied events share a knot, and unpenalised entries enter at λ = ∞, which is none.
    is_new = lams < jnp.append(segment.lam, lams[:-1])
    lengths = record.length + jnp.cumsum(is_new, dtype=jnp.int32)
    top = jnp.where(jnp.isinf(segment.lam) & is_new[0] & (lams[0] > 0), lams[0], record.top)
    violations = events.violation + _allowance(problem, Entries(rows, cols, events.values))
    tol = certificate.default_tol(problem.dtype)
    certified = violations <= tol * jnp.where(lams > 0, lams, top)

    moved = Entries(pool.rows[events.entry], pool.cols[events.entry], events.values)
    is_edge = _changes_an_edge(problem, moved, rows, cols, segment.used)
    edges = record.edges + jnp.cumsum(is_edge * jnp.where(events.enters, 1, -1), dtype=jnp.int32)
    terms = jnp.sum((events.direction * scales) ** 2, axis=1)
    dependent = ~(events.pivot > 16 * jnp.finfo(problem.dtype).eps * terms)
    no_slot = (order == 0) & jnp.all(segment.used[:-1])
    # More events than ties can account for.
    cycling = record.events + order >= 2 * (limits.knots + limits.slots)
    endings = {
        Status.NONFINITE: jnp.isnan(lams),
        Status.PRECISION_LIMIT: ~certified,
        Status.CONVERGED: lams == 0,
        Status.SINGULAR: events.enters & dependent,
        Status.TOO_MANY_EDGES: events.enters & (no_slot | (edges > limits.edges)),
        Status.MAX_ITER: (lengths == limits.knots) | cycling,
    }
    statuses = jnp.full(BLOCK, RUNNING, jnp.int32)
    for status, happened in reversed(endings.items()):
        statuses = jnp.where(happened, int(status), statuses)
    last = first((statuses != RUNNING) | (order == walk.length - 1))

    kept = (order <= last) & certified & jnp.isfinite(lams)
    ties_next = jnp.append(kept[1:] & ~is_new[1:], False)
    any_, new, final = (
        jnp.where(kept & which, lengths - 1, limits.knots) for which in (True, is_new, ~ties_next)
    )
    old = record.entries
    return Record(
        lams=record.lams.at[new].set(lams, mode="drop"),
        violations=record.violations.at[any_].max(violations, mode="drop"),
        entries=Entries(
            old.rows.at[new].set(rows[None], mode="drop"),
            old.cols.at[new].set(cols[None], mode="drop"),
            old.values.at[final].set(events.values[:, None], mode="drop"),
        ),
        length=record.length + jnp.sum(kept & is_new, dtype=jnp.int32),
        top=top,
        events=record.events + walk.length,
        edges=edges[last],
        status=statuses[last],
    )


def _allowance(problem: Problem, knots: Entries) -> Float[Array, " events"]:
    """How far rounding may move a gradient, by the rule of `solve`."""
    rows, cols, values = knots
    z = values * jnp.sqrt(problem.curvatures()[:, rows, cols])
    sums = (matmul(terms, problem.counts(rows, cols)) for terms in certificate.moments(problem, z))
    return certificate.rounding(problem, *sums)


def _changes_an_edge(
    problem: Problem,
    moved: Entries,
    rows: Int[Array, " slots"],
    cols: Int[Array, " slots"],
    used: Bool[Array, " slots"],
) -> Int[Array, " events"]:
    """An entry and its mirror are one edge, and a diagonal entry, its own mirror, is none."""
    _, height, width = problem.shape
    if height != width:
        return jnp.ones_like(moved.rows)
    alone = moved.rows != moved.cols
    if not problem.symmetric:

        def mirrors(rows: Array, cols: Array) -> Array:
            return (moved.rows[:, None] == cols[None]) & (moved.cols[:, None] == rows[None])

        turns = jnp.append(mirrors(rows, cols) & used[None], jnp.tril(mirrors(*moved[:2])), axis=1)
        alone &= jnp.sum(turns, axis=1, dtype=jnp.int32) % 2 == 0
    return alone.astype(jnp.int32)
