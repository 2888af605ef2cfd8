"""All solvers at one tolerance, over the number of features, of samples and of edges."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.datasets import load_breast_cancer

import diffnet_jax as dn
from bench import common
from diffnet_jax import simulate
from diffnet_jax.problem import Problem

SOLVERS = [dn.WorkingSet(), dn.FISTA(), dn.CoordinateDescent(), dn.ADMM()]
# Features, samples per group, groups, and the sizes of the solutions to time.
SIMULATED = [
    (30, 200, 2, [10, 300]),
    (100, 50, 2, [10, 100]),
    (100, 500, 2, [10, 100, 2000]),
    (100, 500, 4, [10, 2000]),
    (300, 100, 2, [10, 300]),
    (300, 1000, 2, [10, 300]),
]


def workloads(quick: bool) -> Iterator[tuple[dict[str, Any], Problem, list[int]]]:
    for p, n, groups, sizes in [(10, 50, 2, [5])] if quick else SIMULATED:
        samples = simulate.changed_entries(p, n, edges=10, groups=groups).samples
        problem = dn.dtrace(*samples) if groups == 2 else dn.dtrace_multi(samples)
        yield {"data": f"{groups} simulated groups", "p": p, "n": n}, problem, sizes
    if not quick:
        x, y = map(np.asarray, load_breast_cancer(return_X_y=True))
        problem = dn.dtrace(*(x[y == k] / x[y == k].std(axis=0) for k in (0, 1)))
        yield {"data": "breast cancer", "p": 30, "n": "212, 357"}, problem, [10, 100]


def lambda_for(problem: Problem, edges: int) -> float:
    """The largest λ on a geometric grid whose solution has at least this many edges."""
    lam = float(dn.lambda_max(problem))
    solution = dn.solve(problem, lam)
    while solution.n_edges < edges:
        lam *= 0.93
        solution = dn.solve(problem, lam, init=solution.delta, tol=1e-3)
        if not solution.converged:
            raise RuntimeError(dn.Status(int(solution.status)).remedy)
    return lam


def race(problem: Problem, lam: float, repeats: int) -> tuple[dict[str, Any], dict[str, float]]:
    """One row of warm times, and the time of each solver's first call."""
    cold, warm, results = {}, {}, {}
    for solver in SOLVERS:
        name = type(solver).__name__
        work = partial(dn.solve, problem, lam, solver=solver)
        cold[name], warm[name], results[name] = common.cold_and_warm(work, repeats)
    certified = [name for name, result in results.items() if result.converged]
    row: dict[str, Any] = {"edges": int(results["WorkingSet"].n_edges)}
    row |= {name: 1e3 * warm[name] if name in certified else "not certified" for name in warm}
    row["default / best"] = warm["WorkingSet"] / min(warm[name] for name in certified)
    row["worst KKT"] = max(float(results[name].kkt) for name in certified)
    return row, cold


def first_calls() -> dict[str, float]:
    """Seconds for a first solve, compilation included, before anything else has run."""
    problem = dn.dtrace(*simulate.changed_entries(10, 50).samples)
    return race(problem, float(dn.lambda_max(problem)) / 2, repeats=1)[1]


def dantzig_rows(quick: bool) -> Iterator[dict[str, Any]]:
    for p, share in [(10, 0.5)] if quick else [(50, 0.5), (50, 0.2), (200, 0.5), (200, 0.35)]:
        problem = dn.dtrace(*simulate.tang(p).samples)
        work = partial(dn.dantzig, problem, share * float(dn.lambda_max(problem)))
        cold, warm, solution = common.cold_and_warm(work, repeats=1)
        yield {
            "p": p,
            "λ / λ_max": share,
            "edges": int(solution.n_edges),
            "iterations": int(solution.iterations),
            "first call": cold,
            "warm": warm,
            "infeasibility": float(solution.infeasibility),
            "gap": float(solution.gap),
        }


def main() -> None:
    arguments = common.start(common.parser(__doc__))
    common.show("Seconds for the first call (p = 10)", [first_calls()])
    rows = [
        label | race(problem, lambda_for(problem, edges), repeats=3)[0]
        for label, problem, sizes in workloads(arguments.quick)
        for edges in sizes
    ]
    common.show("Milliseconds for one solve from zero: warm, float64, tolerance 1e-6", rows)
    common.show("Seconds for the Dantzig estimator, n = 200", dantzig_rows(arguments.quick))


if __name__ == "__main__":
    main()
