"""A short search for a ray, for the λ values that a working set could not finish.

A problem is unbounded if that of a subset of its features is, so a wide one needs no p x p array.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from diffnet_jax.problem import Entries, Problem
from diffnet_jax.problem.status import Status
from diffnet_jax.solvers.fista import PreconditionedFISTA
from diffnet_jax.solvers.progress import Goal, Progress
from diffnet_jax.solvers.whole_matrix import WholeMatrixStage

_SEARCH = WholeMatrixStage(PreconditionedFISTA(max_iter=200), size=1, last_word=False)
_MOST_FEATURES = 768


def subset_size(problem: Problem) -> int:
    """How many features to try, or zero where a subset would save or show nothing."""
    if problem.samples is None or problem.penalty.weights is not None:
        return 0
    p, size = problem.shape[1], min(2 * problem.samples, _MOST_FEATURES)
    if problem.compact:
        return min(size, max(3 * p // 4, 1))
    return size if p >= 2 * size else 0


@dataclass(frozen=True)
class ProbeStage:
    """Its only verdict is `UNBOUNDED`."""

    size: int

    def run(self, problem: Problem, goal: Goal, progress: Progress, start: Entries) -> Progress:
        if count := subset_size(problem):
            problem, start = _most_touched(problem, start, count)
        elif problem.compact:
            return progress  # it has a ridge
        tried = _SEARCH.run(problem, goal._replace(is_path=jnp.bool(False)), progress.cut(1), start)
        proved = tried.status == int(Status.UNBOUNDED)
        return progress._replace(status=jnp.where(proved, tried.status, progress.status))


def _most_touched(problem: Problem, start: Entries, count: int) -> tuple[Problem, Entries]:
    """The problem of the features in which `start` is largest, and `start` among them."""
    rows, cols, values = start
    sizes = jnp.abs(values).sum(axis=0)
    totals = jnp.zeros(problem.shape[1], sizes.dtype).at[rows].add(sizes).at[cols].add(sizes)
    features = jnp.sort(jax.lax.top_k(totals, count)[1])
    places = jnp.full(len(totals), -1, jnp.int32).at[features].set(jax.lax.iota(jnp.int32, count))
    rows, cols = places[rows], places[cols]
    inside = jnp.where(((rows >= 0) & (cols >= 0))[None], values, 0)
    return problem.among(features), Entries(jnp.maximum(rows, 0), jnp.maximum(cols, 0), inside)
