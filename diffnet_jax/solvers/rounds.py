"""A working-set stage: choose a set, solve a run of λ on it, certify them, and choose again."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax._linalg import divide, select
from diffnet_jax.problem import Entries, Problem
from diffnet_jax.problem.status import Status
from diffnet_jax.solvers import screening, tiles
from diffnet_jax.solvers.descent import support
from diffnet_jax.solvers.progress import Goal, Progress, resume
from diffnet_jax.solvers.screening import Candidates
from diffnet_jax.solvers.sweep import Sweep, outside_bounds, sweep

Count = Int[Array, ""]

# Rounds on one λ after which its set counts as too small.
_MOST_ROUNDS = 40
# Iterations after which a stage without Newton steps hands a λ on.
_PATIENCE = 400


class _Round(NamedTuple):
    progress: Progress  # `warm` holds the set, and the last point solved on it
    sweep: Sweep
    floors: Float[Array, " rows"]  # the best score outside the set, at the rows with a pass
    held: Bool[Array, " slots"]  # the slots that are part of the set
    tries: Count  # rounds since a λ was settled; -1 before the first
    full: Bool[Array, ""]


@dataclass(frozen=True)
class WorkingSetStage:
    """Settles the open λ for as long as their supports fit a working set of `size` slots."""

    size: int
    max_iter: int
    patient: bool  # whether it takes Newton steps and has the last word on a slow λ
    mesh: Mesh | None = None

    def prepare(self, problem: Problem) -> Problem:
        # A large set touches most features, and then the covariances cost less than its tables.
        cheaper = not problem.compact and problem.shape[1] <= 2 * self.size
        return problem.densified() if cheaper else problem

    def run(self, problem: Problem, goal: Goal, before: Progress | Entries | None) -> Progress:
        progress = resume(problem, goal, before, self.size)
        rows, values = len(goal.lams) + 1, progress.warm.values
        # The warm start stands in for a first sweep, so that one pass serves every round.
        points = jnp.broadcast_to(values, (rows, *values.shape))
        unknown = jnp.full(rows, jnp.inf, problem.dtype)
        no = jnp.bool(False)
        iterations = jnp.pad(progress.iterations, (1, 0))
        one = jnp.ones((), problem.dtype)
        start = Sweep(points, points, unknown, iterations, progress.settled, one, no, no)
        first = _Round(progress, start, unknown, progress.warm.used, jnp.int32(-1), no)

        def one_round(state: _Round) -> _Round:
            state, candidates = self._certify(problem, goal, state)
            return jax.lax.cond(
                _unfinished(state),
                lambda: self._renew(problem, goal, state, candidates),
                lambda: state,
            )

        end = jax.lax.while_loop(_unfinished, one_round, first)
        progress = end.progress._replace(iterations=end.sweep.iterations[1:])
        hopeless = problem.layout.count_edges(progress.warm) // 2 - 16 > goal.max_edges
        too_many = hopeless & ~progress.finished
        return progress._replace(
            halt=jnp.where(too_many, int(Status.TOO_MANY_EDGES), progress.halt)
        ).closed()

    def _room(self, problem: Problem) -> int:
        """The largest support that leaves slots for entries to enter."""
        return self.size if self.size == problem.layout.size else self.size - self.size // 8

    def _certify(self, problem: Problem, goal: Goal, state: _Round) -> tuple[_Round, Candidates]:
        """Settle what the sweep has solved; also the candidates seen from its last point."""
        progress, done = state.progress, state.sweep
        lams = jnp.pad(goal.lams, (1, 0))
        index = jnp.arange(len(lams), dtype=jnp.int32)
        pending = (index > progress.settled) & (index <= done.last)

        def check(carry: tuple[Count, Array, Array, Candidates]) -> tuple:
            row, floors, bounds, candidates = carry
            point = progress.warm._replace(values=done.points[row])
            seen = screening.best_outside(problem, point, state.held, self.size + 1, self.mesh)
            floor = jnp.maximum(seen.scores[0], 0).astype(problem.dtype) * tiles.unit(problem)
            floors = floors.at[row].set(floor)
            bounds = jnp.fmin(bounds, outside_bounds(problem, done, floors))
            # Halve the first run of rows that no bound reaches, unless a pass has refuted it.
            doubtful = pending & (bounds > lams)
            unchecked = floors == jnp.inf
            low = jnp.min(jnp.where(doubtful, index, len(index)))
            high = jnp.min(jnp.where((index >= low) & ~(doubtful & unchecked), index, len(index)))
            following = jnp.where(high > low, (low + high - 1) // 2, -1)
            following = jnp.where(jnp.isfinite(floor), following, -1)
            return following, floors, bounds, select(row == done.last, seen, candidates)

        slots = jnp.zeros(self.size + 1, jnp.int32)
        none = Candidates(jnp.full(len(slots), -jnp.inf, jnp.float32), slots, slots)
        unknown = jnp.full_like(lams, jnp.inf)
        first = done.last, state.floors, unknown, none
        _, _, bounds, candidates = jax.lax.while_loop(lambda c: c[0] >= 0, check, first)
        return self._settle(problem, goal, state, bounds[1:]), candidates

    def _settle(
        self, problem: Problem, goal: Goal, state: _Round, bounds: Float[Array, " lams"]
    ) -> _Round:
        progress, done = state.progress, state.sweep
        index = jnp.arange(len(goal.lams), dtype=jnp.int32)
        swept = (index >= progress.settled) & (index < done.last)
        heaviest = jnp.max(jnp.where(jnp.isinf(problem.weights), 1, problem.weights))
        outside = jnp.maximum(bounds - goal.lams, 0) * jnp.maximum(heaviest, 1)
        kkt = divide(jnp.maximum(done.violations[1:], outside), goal.scales)
        converged = (bounds <= goal.lams) & (kkt <= goal.tol)
        exhausted = (done.iterations[1:] >= self.max_iter) & jnp.isfinite(kkt) & ~done.ray
        entries = Entries(
            *(jnp.broadcast_to(x, (len(index), self.size)) for x in progress.warm[:2]),
            done.points[1:],
        )
        answered = swept & (converged | exhausted)
        crowded = answered & (problem.layout.count_edges(entries) > goal.max_edges)
        blocked = (index >= progress.settled) & (crowded | ~answered)
        settled = jnp.min(jnp.where(blocked, index, len(index)))

        fresh = (index >= progress.settled) & (index < settled)
        status = jnp.where(converged, int(Status.CONVERGED), int(Status.MAX_ITER)).astype(jnp.int32)
        records = jax.vmap(select)(fresh, (entries, kkt, status), tuple(progress[:3]))
        # Only a failure of the first open λ is final.
        at_end = (settled == done.last - 1) & (state.tries >= 0)
        halt = jnp.where(
            at_end & ~jnp.isfinite(done.violations[done.last]), int(Status.NONFINITE), 0
        )
        halt = jnp.where(at_end & done.ray, int(Status.UNBOUNDED), halt)
        halt = jnp.where(jnp.any(crowded & (index == settled)), int(Status.TOO_MANY_EDGES), halt)

        # Go on from the first open λ if it was solved, and otherwise from the one before it.
        values = done.points[jnp.minimum(settled + 1, done.last)]
        warm = progress.warm._replace(values=values)
        tries = jnp.where(settled > progress.settled, 0, state.tries + 1)
        full = (support(values) > self._room(problem)) | (tries > _MOST_ROUNDS)
        full |= at_end & done.stuck & (not self.patient)
        progress = Progress(*records, progress.iterations, settled, halt.astype(jnp.int32), warm)
        return state._replace(progress=progress, tries=tries, full=full)

    def _renew(self, problem: Problem, goal: Goal, state: _Round, outside: Candidates) -> _Round:
        """Keep the support, fill the other slots with the best scores, and sweep."""
        done, (rows, cols, _) = state.sweep, state.progress.warm
        values = done.points[done.last]
        restricted = problem.restrict(rows, cols)
        gradient = done.gradients[done.last] / restricted.counts[None]
        inside = screening.score(problem, gradient, restricted.weights)
        inside = jnp.where((values != 0).any(axis=0), jnp.inf, inside)
        scores = jnp.append(jnp.where(state.held, inside, -jnp.inf), outside.scores)
        ranked, order = jax.lax.top_k(scores, self.size + 1)
        floor = jnp.maximum(ranked[-1], 0).astype(problem.dtype) * tiles.unit(problem)
        chosen = order[:-1]
        origin = Entries(
            jnp.append(rows, outside.rows)[chosen],
            jnp.append(cols, outside.cols)[chosen],
            jnp.pad(values, ((0, 0), (0, self.size + 1)))[:, chosen],
        )

        first = state.progress.settled
        max_iter = self.max_iter if self.patient else min(self.max_iter, _PATIENCE)
        options = {"max_iter": max_iter, "room": self._room(problem), "patient": self.patient}
        return state._replace(
            progress=state.progress._replace(warm=origin),
            sweep=sweep(problem, goal, origin, first, floor, done, **options),
            floors=jnp.full_like(state.floors, jnp.inf).at[first].set(floor),
            held=jnp.ones_like(state.held),
        )


def _unfinished(state: _Round) -> Bool[Array, ""]:
    return ~state.progress.finished & ~state.full
