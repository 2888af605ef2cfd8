"""The one driver of solvers that iterate on the whole matrix."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax._linalg import divide
from diffnet_jax.problem import Entries, Problem
from diffnet_jax.problem.forms import Matrix
from diffnet_jax.problem.status import Status
from diffnet_jax.solvers.certificate import violation
from diffnet_jax.solvers.progress import Goal, Progress, resize, resume
from diffnet_jax.solvers.rays import proves_unbounded

Scalar = Float[Array, ""]
Count = Int[Array, ""]
_Record = tuple[Entries, Scalar, Count, Count]  # with the certificate, status and iterations

# The search for a ray costs eigendecompositions, so it runs after this many checks, and
# again whenever their number has doubled.
_FIRST_RAY_SEARCH = 10


class Iterative(Protocol):
    """An algorithm. Its state is a NamedTuple whose field `delta` is the sparse iterate."""

    @property
    def max_iter(self) -> int: ...
    @property
    def check_every(self) -> int: ...
    def prepare(self, problem: Problem, /) -> Any: ...
    def start(self, problem: Problem, cache: Any, lam: Scalar, delta: Matrix, /) -> Any: ...
    def step(self, problem: Problem, cache: Any, lam: Scalar, state: Any, /) -> Any: ...


@dataclass(frozen=True)
class WholeMatrixStage:
    """Solves every open λ in turn, each from the solution before it, and stores `size` entries."""

    solver: Iterative
    size: int
    patient: bool = True  # if not, a λ that runs out of iterations stays open

    def prepare(self, problem: Problem) -> tuple[Problem, Any]:
        problem = problem.densified()
        return problem, self.solver.prepare(problem)

    def run(
        self, prepared: tuple[Problem, Any], goal: Goal, before: Progress | Entries | None
    ) -> Progress:
        problem, cache = prepared
        progress = resume(problem, goal, before, self.size)

        def solve_next(carry: _Carry, index: Count) -> tuple[_Carry, _Record]:
            due = (index == carry.settled) & (carry.halt == 0)
            old = jax.tree.map(lambda leaf: leaf[index], tuple(progress[:4]))

            def solve() -> tuple[_Carry, _Record]:
                run = iterate(self.solver, problem, cache, goal, index, carry.delta, due)
                entries, status = self._store(problem, goal, run)
                failed = status > int(Status.MAX_ITER)
                answered = ~failed if self.patient else status == int(Status.CONVERGED)
                settled, halt = index + answered.astype(jnp.int32), jnp.where(failed, status, 0)
                record = entries, run.kkt, status, run.iterations + old[3]
                return _Carry(run.state.delta, settled, halt), record

            return jax.lax.cond(due, solve, lambda: (carry, old))

        # The start is read before it is cut or padded to this stage's size.
        start = before.warm if isinstance(before, Progress) else before
        delta = (
            jnp.zeros(problem.shape, problem.dtype) if start is None else problem.to_matrix(start)
        )
        first = _Carry(jnp.where(goal.scales[0] > 0, delta, 0), progress.settled, progress.halt)
        last, records = jax.lax.scan(solve_next, first, jnp.arange(len(goal.lams), dtype=jnp.int32))
        warm = progress.warm if self.patient else problem.to_entries(last.delta)
        return Progress(*records, last.settled, last.halt, jnp.bool(True), warm).closed()

    def _store(self, problem: Problem, goal: Goal, run: "Run") -> tuple[Entries, Count]:
        """The run's entries in `size` slots, and its status."""
        found = problem.to_entries(run.state.delta)
        entries = resize(found, self.size)
        crowded = found.used.sum() > self.size
        crowded |= problem.layout.count_edges(entries) > goal.max_edges
        status = jnp.where(run.kkt <= goal.tol, jnp.int32(Status.CONVERGED), int(Status.MAX_ITER))
        crowded &= (run.kkt <= goal.tol) | self.patient
        status = jnp.where(crowded, int(Status.TOO_MANY_EDGES), status)
        status = jnp.where(jnp.isfinite(run.kkt), status, int(Status.NONFINITE))
        return entries, jnp.where(run.unbounded, int(Status.UNBOUNDED), status)


class _Carry(NamedTuple):
    delta: Matrix
    settled: Count
    halt: Count


class Run(NamedTuple):
    state: Any
    kkt: Scalar
    iterations: Int[Array, ""]
    unbounded: Bool[Array, ""]


def iterate(
    solver: Iterative,
    problem: Problem,
    cache: Any,
    goal: Goal,
    index: Count,
    delta: Matrix,
    due: Bool[Array, ""],
) -> Run:
    """Solve λ number `index` from `delta`. Under `vmap`, a lane that is not `due` stays put."""
    lam, scale, tol = goal.lams[index], goal.scales[index], goal.tol

    def kkt(state: Any) -> Scalar:
        return divide(violation(problem, state.delta, problem.gradient(state.delta), lam), scale)

    def unfinished(run: Run) -> Bool[Array, ""]:
        running = (run.kkt > tol) & jnp.isfinite(run.kkt) & ~run.unbounded
        return due & running & (run.iterations < solver.max_iter)

    def few_steps(run: Run) -> Run:
        count = jnp.minimum(solver.check_every, solver.max_iter - run.iterations)
        state = jax.lax.fori_loop(
            jnp.int32(0), count, lambda _, s: solver.step(problem, cache, lam, s), run.state
        )
        return run._replace(state=state, kkt=kkt(state), iterations=run.iterations + count)

    def many_steps(start: Run) -> Run:
        until = jnp.maximum(_FIRST_RAY_SEARCH * solver.check_every, 2 * start.iterations)
        run = jax.lax.while_loop(lambda r: unfinished(r) & (r.iterations < until), few_steps, start)
        move = run.state.delta - start.state.delta
        unbounded = jax.lax.cond(
            run.kkt > tol, lambda: proves_unbounded(problem, lam, move), lambda: jnp.bool(False)
        )
        return run._replace(unbounded=unbounded)

    state = solver.start(problem, cache, lam, delta)
    first = Run(state, kkt(state), jnp.int32(0), jnp.bool(False))
    return jax.lax.while_loop(unfinished, many_steps, first)
