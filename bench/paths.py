"""Workloads that several speed benchmarks share."""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Float

import diffnet_jax as dn

Samples = Float[np.ndarray, "_ p"]


def chains(p: int, n: int, groups: int = 2, seed: int = 0) -> list[Samples]:
    """Autoregressive features, drawn in O(np). Later groups reverse five of the links."""
    rng, samples = np.random.default_rng(seed), []
    for group in range(groups):
        x = rng.normal(size=(p, n))
        for j in range(1, p):
            link = -0.5 if group and j in (2, 6, 10, 14, 18) else 0.5
            x[j] = link * x[j - 1] + 0.75**0.5 * x[j]
        samples.append(np.ascontiguousarray(x.T))
    return samples


def fraction_at(groups: Sequence[Samples], edges: int) -> float:
    """The fraction of λ_max, to 1%, at which the solution first has `edges` edges."""
    problem, fractions = problem_of(groups), 0.99 ** np.arange(400)
    found = dn.solve_path(problem, float(dn.lambda_max(problem)) * fractions, max_edges=edges - 1)
    first = np.argmin(np.asarray(found.converged))
    if (status := dn.Status(int(found.status[first]))) != dn.Status.TOO_MANY_EDGES:
        raise ValueError(f"The path ends as {status.name} before it has {edges} edges.")
    jax.clear_caches()  # or the search would have compiled part of the first timed call
    return float(fractions[first])


def problem_of(groups: Sequence[Samples]) -> dn.Problem:
    return dn.dtrace(groups[0], groups[1]) if len(groups) == 2 else dn.dtrace_multi(groups)


def path(groups: Sequence[Samples], fractions: Float[np.ndarray, " lams"]) -> dn.Path:
    """What is timed: from the data to the finished path, at these fractions of λ_max."""
    problem = problem_of(groups)
    return dn.solve_path(problem, float(dn.lambda_max(problem)) * fractions)
