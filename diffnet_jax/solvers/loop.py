"""The one driver of solvers that iterate on the whole matrix."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from diffnet_jax._linalg import divide, select
from diffnet_jax.problem import Entries, Problem
from diffnet_jax.problem.forms import Matrix
from diffnet_jax.problem.status import Status
from diffnet_jax.solvers.certificate import violation
from diffnet_jax.solvers.progress import Goal, Progress, resize, resume
from diffnet_jax.solvers.rays import proves_unbounded

Scalar = Float[Array, ""]

# The search for a ray costs eigendecompositions, so it runs after this many iterations, and
# again whenever their number has doubled.
_FIRST_RAY_SEARCH = 100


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

    def prepare(self, problem: Problem) -> tuple[Problem, Any]:
        problem = problem.densified()
        return problem, self.solver.prepare(problem)

    def run(
        self, prepared: tuple[Problem, Any], goal: Goal, before: Progress | Entries | None
    ) -> Progress:
        problem, cache = prepared

        def solve_next(
            carry: tuple[Matrix, Int[Array, ""], Int[Array, ""]], index: Int[Array, ""]
        ) -> tuple[tuple[Matrix, Int[Array, ""], Int[Array, ""]], tuple[Any, ...]]:
            delta, settled, halt = carry
            due = (index == settled) & (halt == 0)
            lam, scale = goal.lams[index], goal.scales[index]
            end = _iterate(self.solver, problem, cache, lam, scale, goal.tol, delta, due)
            entries = problem.to_entries(end.state.delta)
            status = _status(end, goal.tol)
            if self.size < problem.layout.size:
                entries = resize(entries, self.size + 1)
                crowded = entries.used.all()
                entries = jax.tree.map(lambda leaf: leaf[..., :-1], entries)
            else:
                crowded = False
            crowded |= problem.layout.count_edges(entries) > goal.max_edges
            usable = (status == int(Status.CONVERGED)) | (status == int(Status.MAX_ITER))
            failure = jnp.where(usable, jnp.where(crowded, int(Status.TOO_MANY_EDGES), 0), status)
            after = end.state.delta, index + (failure == 0).astype(jnp.int32), failure
            record = entries, end.kkt, status, end.iterations + progress.iterations[index]
            old = jax.tree.map(lambda leaf: leaf[index], tuple(progress[:4]))
            return select(due, (after, record), (carry, old))

        progress = resume(problem, goal, before, self.size)
        first = problem.to_matrix(progress.warm), progress.settled, progress.halt
        indices = jnp.arange(len(goal.lams), dtype=jnp.int32)
        (_, settled, halt), records = jax.lax.scan(solve_next, first, indices)
        return Progress(*records, settled=settled, halt=halt, warm=progress.warm).closed()


class _Run(NamedTuple):
    state: Any
    kkt: Scalar
    iterations: Int[Array, ""]
    unbounded: Bool[Array, ""]


def _iterate(
    solver: Iterative,
    problem: Problem,
    cache: Any,
    lam: Scalar,
    scale: Scalar,
    tol: Scalar,
    delta: Matrix,
    due: Bool[Array, ""],
) -> _Run:
    def kkt(state: Any) -> Scalar:
        return divide(violation(problem, state.delta, problem.gradient(state.delta), lam), scale)

    def unfinished(run: _Run) -> Bool[Array, ""]:
        running = (run.kkt > tol) & jnp.isfinite(run.kkt) & ~run.unbounded
        return due & running & (run.iterations < solver.max_iter)

    def few_steps(run: _Run) -> _Run:
        count = jnp.minimum(solver.check_every, solver.max_iter - run.iterations)
        state = jax.lax.fori_loop(
            jnp.int32(0), count, lambda _, s: solver.step(problem, cache, lam, s), run.state
        )
        return run._replace(state=state, kkt=kkt(state), iterations=run.iterations + count)

    def many_steps(start: _Run) -> _Run:
        until = jnp.maximum(_FIRST_RAY_SEARCH, 2 * start.iterations)
        run = jax.lax.while_loop(lambda r: unfinished(r) & (r.iterations < until), few_steps, start)
        move = run.state.delta - start.state.delta
        unbounded = jax.lax.cond(
            run.kkt > tol, lambda: proves_unbounded(problem, lam, move), lambda: jnp.bool(False)
        )
        return run._replace(unbounded=unbounded)

    state = solver.start(problem, cache, lam, delta)
    first = _Run(state, kkt(state), jnp.int32(0), jnp.bool(False))
    return jax.lax.while_loop(unfinished, many_steps, first)


def _status(run: _Run, tol: Scalar) -> Int[Array, ""]:
    status = jnp.where(jnp.isfinite(run.kkt), int(Status.MAX_ITER), int(Status.NONFINITE))
    status = jnp.where(run.unbounded, int(Status.UNBOUNDED), status)
    return jnp.where(run.kkt <= tol, int(Status.CONVERGED), status).astype(jnp.int32)
