"""Tang, Yu and Wang: Table 1, the solution paths, and the networks of two real data sets."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.figure import Figure

import diffnet_jax as dn
from bench import baseline, common
from bench.reproduce.harness import Run, compare
from diffnet_jax import simulate
from diffnet_jax.solvers.solve import Solver

Case = Literal["sparse", "asymptotic"]
Lams = Float[np.ndarray, " lams"]
CASES: tuple[Case, ...] = ("sparse", "asymptotic")

# The paper's stopping rule leaves violations of about 1% of λ, so its algorithms get that.
TOL = 1e-2
# Seconds in R on the authors' machine, for each of SIZES. Dantzig took over 1200 beyond p = 100.
SIZES = (100, 200, 400, 600, 800)
PUBLISHED = {
    ("sparse", "Dantzig"): (840.512,),
    ("sparse", "ADMM1"): (0.459, 2.447, 25.691, 139.242, 521.075),
    ("sparse", "ADMM2"): (1.748, 8.879, 62.252, 272.317, 847.754),
    ("sparse", "New1"): (0.773, 1.819, 8.984, 26.505, 94.504),
    ("sparse", "New2"): (0.702, 1.797, 8.263, 24.919, 65.408),
    ("asymptotic", "Dantzig"): (890.869,),
    ("asymptotic", "ADMM1"): (0.613, 4.584, 44.633, 238.78, 1133.65),
    ("asymptotic", "ADMM2"): (2.444, 13.066, 99.831, 391.057, 1026.663),
    ("asymptotic", "New1"): (0.745, 2.234, 11.496, 36.629, 150.954),
    ("asymptotic", "New2"): (0.684, 2.001, 9.932, 29.175, 105.402),
}
PUBLISHED_HUBS = ["direct", "telnet", "technology", "labs", "hp"]


def grid(sim: simulate.Simulation, count: int = 50) -> Lams:
    top = np.abs(np.cov(sim.x1.T, bias=True) - np.cov(sim.x2.T, bias=True)).max()
    return np.linspace(top, top / 2, count)


def lasso_path(solver: Solver, symmetric: bool, sim: simulate.Simulation, lams: Lams) -> Any:
    problem = dn.dtrace(sim.x1, sim.x2, symmetric=symmetric)
    return dn.solve_path(problem, lams, solver=solver, tol=TOL).kkt


def dantzig_path(sim: simulate.Simulation, lams: Lams) -> Any:
    problem = dn.dtrace(sim.x1, sim.x2)
    return [dn.dantzig(problem, lam, tol=TOL).kkt for lam in lams]


# Each returns the certificates along its path.
ALGORITHMS: dict[str, Callable[[simulate.Simulation, Lams], Any]] = {
    "Dantzig": dantzig_path,
    "ADMM1": partial(lasso_path, dn.ADMM(), False),
    "ADMM2": partial(lasso_path, dn.ADMM(), True),
    "New1": partial(lasso_path, dn.FISTA(), False),
    "New2": partial(lasso_path, dn.FISTA(), True),
    "WorkingSet": partial(lasso_path, dn.WorkingSet(), True),
}


def time_path(algorithm: str, case: Case, p: int, seed: int) -> dict[str, float]:
    sim = simulate.tang(p, case=case, seed=seed)
    lams = grid(sim)
    if algorithm == "New2 in NumPy":
        seconds, deltas = common.timed(lambda: baseline.fista_path(sim.x1, sim.x2, lams))
        return {"seconds": seconds, "kkt": baseline.worst_kkt(sim.x1, sim.x2, lams, deltas)}
    # Only the working set compiles again as its support grows; the others need no real work.
    ALGORITHMS[algorithm](sim, lams if algorithm == "WorkingSet" else np.full_like(lams, lams[0]))
    seconds, kkt = common.timed(lambda: ALGORITHMS[algorithm](sim, lams))
    return {"seconds": seconds, "kkt": float(np.max(kkt))}


def table1(run: Run, sizes: tuple[int, ...]) -> None:
    rows, count = [], run.count(10, quick=1)
    for case, algorithm in product(CASES, [*ALGORITHMS, "New2 in NumPy"]):
        published = dict(zip(SIZES, PUBLISHED.get((case, algorithm), ()), strict=False))
        row, worst = {"case": case, "algorithm": algorithm}, 0.0
        for p in (10,) if run.quick else sizes:
            if algorithm == "Dantzig" and p > 100:
                continue
            one = partial(time_path, algorithm, case, p)
            results = run.replicates(f"table1-{case}-{algorithm}-{p}", one, count)
            paper = f" [{published[p]:.3g}]" if p in published else ""
            row[f"p = {p}"] = compare(results["seconds"])["ours"] + paper
            worst = max(worst, results["kkt"].max())
        if len(row) > 2:
            rows.append({**dict(list(row.items())[:2]), "worst KKT": worst, **row})
    common.show(f"Table 1: warm seconds for 50 λ (SE) [published], {count} replicates", rows)


def figure1(run: Run) -> None:
    sizes, rows = (10,) if run.quick else (100, 200, 400), []
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    panels = figure.subplots(2, len(sizes), sharey="row").ravel()
    for (case, p), axes in zip(product(CASES, sizes), panels, strict=True):
        exact, count = [], run.count(20)
        for seed in reversed(range(count)):  # seed 0 comes last, and is drawn
            sim = simulate.tang(p, case=case, seed=seed)
            path = dn.solve_path(dn.dtrace(sim.x1, sim.x2), lams := grid(sim))
            deltas = np.asarray(path.delta)
            exact.append(((deltas != 0) == (sim.delta != 0)).all(axis=(1, 2)).any())
        rows.append(
            {"case": case, "p": p, "paths that meet the true support": f"{sum(exact)} of {count}"}
        )
        others = np.triu(deltas.any(axis=0) & (sim.delta == 0))
        axes.plot(lams, deltas[:, others], color="0.7", linewidth=0.8)
        axes.plot(lams, deltas[:, 1, 1], label="Δ[1, 1], truly 2")
        axes.plot(lams, deltas[:, 0, 1], label="Δ[0, 1], truly −1")
        axes.set(title=f"{case}, p = {p}", xlabel="λ")
    panels[0].legend(frameon=False)
    figure.savefig(run.file("figure1.png"), dpi=100)
    common.show("Figure 1", rows)


def hubs_row(network: dn.Network) -> dict[str, Any]:
    leaders = network.hubs.head(5)
    named = [
        f"{name} {degree}" for name, degree in zip(leaders.feature, leaders.degree, strict=True)
    ]
    return {"edges": network.n_edges, "λ": network.lam, "largest degrees": ", ".join(named)}


def spambase(run: Run) -> None:
    table = common.real_table(run.data, "spambase")
    if table is None:
        return
    chosen = dn.fit(table, "group", permutations=19 if run.quick else 199)
    larger = [
        dn.fit(table, "group", n_edges=k, permutations=0) for k in ([] if run.quick else [50, 100])
    ]
    rows = []
    for network in [chosen, *larger]:
        degrees = network.hubs.set_index("feature").degree.reindex(PUBLISHED_HUBS, fill_value=0)
        rows.append(hubs_row(network) | {", ".join(PUBLISHED_HUBS): ", ".join(map(str, degrees))})
    common.show(f"Spambase: first at the permutation λ (global p = {chosen.pvalue:.3g})", rows)
    figure = Figure(figsize=(7, 6), layout="constrained")
    dn.plot.network(chosen, ax=figure.subplots())
    figure.savefig(run.file("spambase.png"), dpi=100)


def prostate(run: Run) -> None:
    """In place of the liver-cancer data, with as many genes as the paper kept."""
    table: pd.DataFrame | None = common.real_table(run.data, "singh_prostate")
    if table is None:
        return
    genes, shuffles = (20, 19) if run.quick else (1209, 199)
    network = dn.fit(table, "group", most_variable=genes, n_edges=20, permutations=shuffles)
    row = hubs_row(network) | {"global p": network.pvalue}
    common.show(f"Prostate tumours against normal tissue, {genes} most variable genes", [row])


ITEMS = {
    "table1": partial(table1, sizes=SIZES[:2]),
    "table1-large": partial(table1, sizes=SIZES[2:]),
    "figure1": figure1,
    "spambase": spambase,
    "prostate": prostate,
}
