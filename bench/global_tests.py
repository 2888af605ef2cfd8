"""How often the global tests reject at level 5%, when nothing differs and when five entries do.

"precision" and "correlation" are the permutation tests of `fit`; "limit" is Cai and Zhang's
extreme-value approximation, on Pearson correlations. A permutation test has the same level with
any number of shuffles that can reach 5%, so the default is the fewest.
"""

from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from bench import common
from bench.studies import CHANGES, Maker, Study, real_parts, simulated
from diffnet_jax import selection
from diffnet_jax.correlation import equal_correlation_test
from diffnet_jax.correlation.changes import largest_score
from diffnet_jax.resampling import Cohort, permutation_test

ALPHA = 0.05
TAILS = {"Gaussian": False, "t6": True}


def pvalue(test: str, transform: str, study: Study, seed: int, permutations: int) -> float:
    if test == "limit":
        first = np.asarray(study.design.group) == 0
        return float(equal_correlation_test(study.x[first], study.x[~first]).pvalue)
    key, cohort = jax.random.key(seed), Cohort.of(study.x, study.design, transform=transform)
    if test == "precision":
        return selection.permutation(key, cohort, permutations=permutations).pvalue or 1.0
    cohort = cohort.standardised()
    return permutation_test(largest_score, key, cohort, permutations=permutations).pvalue


def rejected(test: str, transform: str, make: Maker, runs: int, permutations: int) -> str:
    # The shuffles' seeds are not those of the data.
    pvalues = [pvalue(test, transform, make(s), runs + s, permutations) for s in range(runs)]
    return f"{100 * np.mean(np.less_equal(pvalues, ALPHA)):.1f}"


def null_studies(data: Path | None, subjects: int, quick: bool) -> Iterator[tuple[str, Maker]]:
    for tails, heavy in TAILS.items():
        yield tails, simulated("AR(0.5)", 20, (50, 50), changes=0, heavy=heavy)
    if not quick:
        yield "paired", simulated("AR(0.5)", 20, (50, 50), changes=0, heavy=False, paired=True)
        for name, make in real_parts(data, features=20, subjects=subjects):
            yield f"halves of {name}", make


def main() -> None:
    options = common.parser(__doc__)
    options.add_argument("--runs", type=int, default=1000)
    options.add_argument("--permutations", type=int, default=19)
    options.add_argument("--transform", choices=["normal-scores", "scale"], default="normal-scores")
    options.add_argument("--only", choices=["size", "power", "limit"])
    options.add_argument("--subjects", type=int, default=100, help="most taken from a real group")
    options.add_argument("--study", default="", help="size: only studies whose name contains this")
    arguments = common.start(options)
    runs, quick = 3 if arguments.quick else arguments.runs, arguments.quick

    def rate(test: str, make: Maker, runs: int) -> str:
        return rejected(test, arguments.transform, make, runs, arguments.permutations)

    if arguments.only in (None, "size"):
        rows = [
            {"data": name, "n": make(0).design.n_subjects}
            | {test: rate(test, make, runs) for test in ("precision", "correlation")}
            for name, make in null_studies(arguments.data, arguments.subjects, quick)
            if arguments.study in name
        ]
        common.show(f"Size in %, {runs} runs, {arguments.transform}, p = 20", rows)

    if arguments.only in (None, "power"):
        p, n, few = (20, 50, runs) if quick else (50, 500, max(runs // 20, 1))
        rows = [
            {"data": tails}
            | {
                test: rate(test, simulated(model, p, (n, n), changes=CHANGES, heavy=heavy), few)
                for test, model in [("precision", "AR(0.5)"), ("correlation", "AR(0.3)")]
            }
            for tails, heavy in TAILS.items()
        ]
        common.show(f"Power in %, {few} runs, {arguments.transform}, p = {p}, n = {n}", rows)

    if arguments.only in (None, "limit"):
        rows = [
            {"n": n}
            | {
                tails: rate("limit", simulated("AR(0.5)", 20, (n, n), changes=0, heavy=heavy), runs)
                for tails, heavy in TAILS.items()
            }
            for n in ([50] if quick else [20, 50, 200, 500])
        ]
        common.show(f"Size of the limiting test in %, {runs} runs, p = 20", rows)


if __name__ == "__main__":
    main()
