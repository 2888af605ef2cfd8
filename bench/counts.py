"""Counts: the power of thinning against plain scaling and moments, and a large sparse table.

`--part power` needs `--data`. All three approaches test the largest change in a correlation.
"""

import time
import warnings

import numpy as np
from scipy import sparse, special

import diffnet_jax as dn
from bench import common
from bench.false_findings.values import PLANTED, by_abundance, halves

GENES = 50
AS_GIVEN = {"library_size": False, "composition": False}


def scaled(counts: np.ndarray) -> np.ndarray:
    """What `library_size=True` did in 0.1.0."""
    totals = counts.sum(axis=1, keepdims=True)
    return np.log1p(counts / totals * np.median(totals))


def by_fit(values: np.ndarray, seed: int, **options: object) -> set[tuple[str, str]]:
    labels, names = np.repeat(["a", "b"], len(values) // 2), [f"x{j}" for j in range(GENES)]
    net = dn.fit(values, labels, features=names, method="correlation", seed=seed, **options)
    return set(zip(net.edges["feature_a"], net.edges["feature_b"], strict=True))


def by_moments(groups: np.ndarray) -> set[tuple[str, str]]:
    """Weighted covariances of relative expression, after CS-CORE, with Bonferroni's bound."""
    estimates = []
    for counts in groups:
        depth, x = counts.sum(axis=1, keepdims=True), counts[:, :GENES]
        expected = depth * x.sum(axis=0) / depth.sum()
        e = x / expected - 1
        weight = 1 / (1 / expected + np.maximum(np.mean(e**2 - 1 / expected, axis=0), 0))
        total, z = weight.T @ weight, weight * e
        mean = z.T @ z / total
        squares = (z**2).T @ z**2 - 2 * mean * ((z * weight).T @ (z * weight))
        estimates.append((mean, (squares + mean**2 * ((weight**2).T @ weight**2)) / total**2))
    (first, v1), (second, v2) = estimates
    bound = -special.ndtri(0.05 / (GENES * (GENES - 1)))
    found = np.argwhere(np.triu(np.abs(second - first) > bound * np.sqrt(v1 + v2), 1))
    return {(f"x{i}", f"x{j}") for i, j in found}


def power(counts: np.ndarray, depth: float, runs: int) -> dict[str, object]:
    found = {"scaling": [], "thinning": [], "moments": []}
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        groups = halves(rng, counts, 2)
        groups[1] = rng.binomial(groups[1], depth)
        table = np.vstack(groups)
        if depth == 1:  # Elsewhere it gives false networks.
            found["scaling"].append(by_fit(scaled(table), seed, **AS_GIVEN))
        found["thinning"].append(by_fit(table, seed))
        found["moments"].append(by_moments(groups))
    return {"depth of the second half": depth} | {
        name: f"{np.mean([pair in edges for edges in each for pair in PLANTED]):.0%}"
        for name, each in found.items()
        if each
    }


def large(cells: int, genes: int, kept: int) -> dict[str, object]:
    """Counts as scanpy leaves them. The second group is shallower, and has one linked pair."""
    rng, means = np.random.default_rng(0), 55 / np.arange(10, genes + 10) ** 0.8
    second = np.arange(cells) >= cells // 2
    depth = rng.lognormal(0, 0.3, cells) * np.where(second, 0.6, 1)
    shared, columns = rng.gamma(2, 0.5, cells), []
    for j, mean in enumerate(means):
        rate = depth
        if j < 2:
            rate = depth * np.where(second, shared, rng.gamma(2, 0.5, cells))
        # Reads fall on cells in proportion to their rates, which spares drawing the zeros.
        if j <= 2:
            table = np.repeat(np.arange(cells, dtype=np.int32), np.rint(50 * rate).astype(int))
        reads = table[rng.integers(len(table), size=rng.poisson(mean * rate.sum()))]
        rows, counts = np.unique(reads, return_counts=True)
        columns.append((counts.astype(np.float32), rows))
    starts = np.cumsum([0, *(len(rows) for _, rows in columns)]).astype(np.int32)
    matrix = sparse.csc_array((*map(np.concatenate, zip(*columns, strict=True)), starts))
    del columns
    matrix.data *= (1e4 / np.maximum(matrix.sum(axis=1), 1)).astype(np.float32)[matrix.indices]
    np.log1p(matrix.data, out=matrix.data)
    began, used = time.perf_counter(), time.process_time()
    net = dn.fit(matrix, np.where(second, "b", "a"), most_variable=kept)
    return {
        "cells x genes": f"{cells:,} x {genes:,}",
        "non-zero": f"{matrix.nnz / cells / genes:.1%}",
        "seconds": time.perf_counter() - began,
        "processor seconds": time.process_time() - used,
        "peak GB": common.peak_gigabytes(),
        "shuffles": len(net.null),
        "edges": net.edges[["feature_a", "feature_b"]].to_numpy().tolist(),
    }


def main() -> None:
    options = common.parser(__doc__)
    options.add_argument("--part", choices=("power", "large"), help="run only this part")
    options.add_argument("--runs", type=int, default=50)
    arguments = common.start(options)
    warnings.simplefilter("ignore", dn.DiffnetWarning)
    if arguments.part != "power":
        sizes = (400, 200, 20) if arguments.quick else (50_000, 20_000, 500)
        common.show("A sparse table, with compilation", [large(*sizes)])
    if arguments.part != "large":
        counts = by_abundance(arguments.data, "kang_monocytes_counts")
        runs = 1 if arguments.quick else arguments.runs
        rows = [] if counts is None else [power(counts, depth, runs) for depth in (1, 0.25)]
        common.show(f"Planted pairs found in halves of the monocytes, {runs} runs", rows)


if __name__ == "__main__":
    main()
