"""Tang, Yu and Wang's Table 1 workload, from data to finished path, beside their algorithm."""

import argparse
import itertools
import subprocess
import sys
from functools import partial

import jax
import numpy as np
from scipy.stats import gmean

from bench import baseline, common
from bench.paths import path
from diffnet_jax.simulate import tang

FRACTIONS = np.linspace(1, 0.5, 50)
CASES = ("sparse", "asymptotic")

# Imports and the backend's start are outside the clock; tracing and compilation are inside it.
FIRST_CALL = """
import jax
from bench import common, table1
from diffnet_jax import dtrace, solve_path
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_enable_compilation_cache", False)
jax.devices()
data = table1.tang({p}, case={case!r}, seed={seed})
print(common.timed(lambda: table1.path(data.samples, table1.FRACTIONS))[0])
"""


def measure(p: int, case: str, seed: int, first_call: bool) -> dict[str, float]:
    data = tang(p, case=case, seed=seed)
    _, warm, found = common.cold_and_warm(lambda: path(data.samples, FRACTIONS), repeats=15)
    lams = np.asarray(found.lams)
    theirs = partial(baseline.fista_path, data.x1, data.x2, lams)
    # A short baseline is repeated too, so that its first call does not flatter us.
    slow, deltas = common.cold_and_warm(theirs, 3)[1:] if p <= 100 else common.timed(theirs)
    _, forming, _ = common.cold_and_warm(lambda: [np.cov(x.T, bias=True) for x in data.samples])
    cold = np.nan
    if first_call:
        script = FIRST_CALL.format(p=p, case=case, seed=seed)
        cold = float(subprocess.check_output([sys.executable, "-c", script]))
    return {
        "warm": warm,
        "cold": cold,
        "baseline": slow,
        "forming": forming,
        "entries": int(np.asarray(found.entries.used)[-1].sum()),
        "kkt": baseline.worst_kkt(data.x1, data.x2, lams, jax.device_get(found.delta)),
        "baseline kkt": baseline.worst_kkt(data.x1, data.x2, lams, deltas),
    }


def summary(p: int, case: str, runs: list[dict[str, float]]) -> dict[str, object]:
    by = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    ratios = by["baseline"] / by["warm"]
    row = {
        "p": p,
        "case": case,
        "entries at the end": f"{by['entries'].min()}-{by['entries'].max()}",
        "baseline s": gmean(by["baseline"]),
        "baseline KKT": by["baseline kkt"].max(),
        "warm ms": 1e3 * gmean(by["warm"]),
        "KKT": by["kkt"].max(),
        "warm ratio (range)": f"{gmean(ratios):.0f} ({ratios.min():.0f}-{ratios.max():.0f})",
        "sparsest / forming S": (by["warm"] / by["forming"])[by["entries"].argmin()],
    }
    if np.isfinite(by["cold"]).all():
        row |= {"cold s": gmean(by["cold"]), "cold ratio": gmean(by["baseline"] / by["cold"])}
    return row


def main(arguments: argparse.Namespace) -> None:
    sizes, seeds = ([30], 1) if arguments.quick else (arguments.p, 5)
    rows = []
    for p, case in itertools.product(sizes, CASES):
        runs = []
        for seed in range(seeds):
            runs.append(measure(p, case, seed, p == 800))
            figures = ", ".join(f"{name} {value:.3g}" for name, value in runs[-1].items())
            print(f"p = {p}, {case}, seed {seed}: {figures}", file=sys.stderr)
        rows.append(summary(p, case, runs))
    common.show(f"50 values of λ, n = 200 per group; geometric means over {seeds} seeds", rows)


if __name__ == "__main__":
    options = common.parser(__doc__)
    options.add_argument("--p", type=int, nargs="+", default=[100, 400, 800])
    main(common.start(options))
