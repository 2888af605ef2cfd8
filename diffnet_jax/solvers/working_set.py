"""The default solver: which stages it runs, and how large they are."""

from collections.abc import Iterator
from dataclasses import dataclass

from jax.sharding import Mesh

from diffnet_jax.errors import InputError
from diffnet_jax.problem import Problem
from diffnet_jax.solvers.fista import PreconditionedFISTA
from diffnet_jax.solvers.loop import WholeMatrixStage
from diffnet_jax.solvers.rounds import WorkingSetStage

Stage = WorkingSetStage | WholeMatrixStage

# Each size costs a compilation, and an iteration costs its square.
_SIZES = (128, 384, 1024, 4096, 16_384, 65_536, 262_144, 1_048_576)
# Up to this many positions, one set can hold them all and take Newton steps on any support.
_SMALL_PROBLEM = 2048


@dataclass(frozen=True, kw_only=True)
class WorkingSet:
    """Solves on a small set of likely entries, and certifies all the others by screening.

    Newton steps handle collinear data, and dense solutions move to the whole matrix. `max_iter`
    limits the iterations for each λ.
    """

    max_iter: int = 100_000

    def growing_stages(self, problem: Problem, mesh: Mesh | None) -> Iterator[Stage]:
        """Ever larger stages, for a caller that stops as soon as all λ are settled."""
        total, (_, rows, cols) = problem.layout.size, problem.shape
        for size in _SIZES:
            if size >= total or (size > 1024 and total <= _SMALL_PROBLEM):
                yield WorkingSetStage(total, self.max_iter, True, mesh)
                return
            whole_is_cheaper = size > 4096 or (
                size > 1024 and 4 * size**2 > rows * cols * (rows + cols)
            )
            if whole_is_cheaper and not problem.compact:
                break
            # Most paths end in the first stage, which compiles faster without Newton steps.
            yield WorkingSetStage(size, self.max_iter, size > _SIZES[0], mesh)
        if not problem.compact:
            yield WholeMatrixStage(PreconditionedFISTA(max_iter=self.max_iter), total)

    def fixed_stages(
        self, problem: Problem, max_edges: int | None, mesh: Mesh | None
    ) -> list[Stage]:
        """The stages of a traced call, which cannot grow."""
        total = problem.layout.size
        if max_edges is not None:
            # The diagonal takes slots too, and a third of them stay free for candidates.
            diagonal = min(problem.shape[1], max(max_edges, 64))
            needed = max_edges * (1 if problem.symmetric else 2) + diagonal
            return [WorkingSetStage(min(total, needed * 3 // 2 + 16), self.max_iter, True, mesh)]
        if problem.compact:
            raise InputError(
                "Under jit, vmap or scan, a factored problem needs a static max_edges to size its "
                "storage. Pass max_edges, or build the problem with factored=False."
            )
        if total <= 1024:
            return [WorkingSetStage(total, self.max_iter, True)]
        whole = WholeMatrixStage(PreconditionedFISTA(max_iter=self.max_iter), total)
        return [WorkingSetStage(_SIZES[1], self.max_iter, True), whole]
