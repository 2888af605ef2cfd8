"""A path at p = 20,000 with no p x p array, beside one blocked NumPy pass over S1 - S2."""

import argparse

import numpy as np

import diffnet_jax as dn
from bench import common
from bench.paths import Samples, chains, fraction_at, path

BLOCK = 500


def blocked_pass(f1: Samples, f2: Samples) -> float:
    """max |S1 - S2| over the upper triangle, with one product for each block of rows."""
    left, right = np.r_[f1, f2].T.copy(), np.r_[f1, -f2]
    blocks = range(0, len(left), BLOCK)
    return max(np.abs(left[i : i + BLOCK] @ right[:, i:]).max() for i in blocks)


def blocked_kkt(f1: Samples, f2: Samples, solution: dn.Solution) -> float:
    """The certificate over all entries, again in NumPy."""
    rows, cols, (values,) = (np.asarray(part) for part in solution.entries)
    lam, halves = float(solution.lam), np.where(rows == cols, values / 2, values)
    core = (f1[:, rows] * halves) @ f2[:, cols].T + (f1[:, cols] * halves) @ f2[:, rows].T
    left, right = np.r_[f1, f2].T.copy(), np.r_[core @ f2 / 2 - f1, core.T @ f1 / 2 + f2]
    worst = 0.0
    for i in range(0, len(left), BLOCK):
        gradient = left[i : i + BLOCK] @ right[:, i:]
        here = (values != 0) & (rows >= i) & (rows < i + BLOCK)
        slopes = gradient[rows[here] - i, cols[here] - i] + lam * np.sign(values[here])
        worst = max(worst, np.abs(gradient).max() - lam, np.abs(slopes).max(initial=0))
    return worst / lam


def main(arguments: argparse.Namespace) -> None:
    p, edges = (400, 20) if arguments.quick else (20_000, 100)
    groups = chains(p, 200)
    fractions = np.linspace(1, fraction_at(groups, edges), 20)
    cold, warm, found = common.cold_and_warm(lambda: path(groups, fractions), repeats=1)
    peak = common.peak_gigabytes()
    f1, f2 = ((x - x.mean(axis=0)) / len(x) ** 0.5 for x in groups)
    one_pass, _ = common.timed(lambda: blocked_pass(f1, f2))
    row = {
        "p": p,
        "edges": int(found.n_edges[-1]),
        "converged": bool(found.converged.all()),
        "KKT": float(found.kkt.max()),
        "KKT in NumPy, last λ": blocked_kkt(f1, f2, found[-1]),
        "cold s": cold,
        "warm s": warm,
        "NumPy pass s": one_pass,
        "warm / pass": warm / one_pass,
        "peak GB": peak,
    }
    common.show("20 values of λ, n = 200 per group", [row])


if __name__ == "__main__":
    main(common.start(common.parser(__doc__)))
