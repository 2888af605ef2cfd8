"""How often permutation selection gives an empty network when nothing differs. It should be 95%.

The network is empty exactly when λ is at least λ_max, so no split needs a solve.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from bench import common
from diffnet_jax.selection import Cohort, Design, permutation

Study = Callable[[np.random.Generator], Cohort]

# Table, group, platform (None: all of them, split by patient) and splits.
REAL = [
    ("tcga_brca", "Luminal_A", "G450_microarray", 400),
    ("tcga_ovarian", "resistant", None, 200),
    ("darmanis", "oligodendrocyte", None, 200),
    ("spambase", "nonspam", None, 200),
]


def halves(table: pd.DataFrame, rng: np.random.Generator) -> Cohort:
    names, subject = np.unique(table["sample"], return_inverse=True)
    group = (rng.permutation(len(names)) % 2)[subject]
    design = Design.of(group, sources=table.get("source"), subjects=subject)
    return Cohort.of(table.select_dtypes("number").to_numpy(), design)


def simulated(
    sizes: tuple[int, int], kind: str, transform: str, rng: np.random.Generator
) -> Cohort:
    """Thirty correlated features, with the same covariance in both groups."""
    group = np.repeat([0, 1], sizes)
    subjects = np.arange(len(group)) % sizes[0] if kind == "paired" else np.arange(len(group))
    x = rng.normal(size=(len(group), 30)) + 0.5 * rng.normal(size=(len(group), 1))
    x += rng.normal(size=x.shape)[subjects]
    if kind == "shifted":
        x += 5.0 * group[:, None]
    if kind == "70% zeros":
        x = np.maximum(x - 0.8, 0)
    return Cohort.of(x, Design.of(group, subjects=subjects), transform=transform)


def real_studies(folder: Path | None) -> Iterator[tuple[str, Study, int]]:
    for name, group, source, splits in REAL:
        table = common.real_table(folder, name)
        if table is not None:
            rows = table["group"] == group
            if source is not None:
                rows &= table["source"] == source
            yield f"{name}, halves of {group}", partial(halves, table.loc[rows]), splits


def simulated_studies() -> Iterator[tuple[str, Study, int]]:
    cases: list[tuple[tuple[int, int], str, str]] = [
        ((60, 20), "shifted", "normal-scores"),
        ((60, 20), "70% zeros", "normal-scores"),
        ((60, 20), "shifted", "scale"),
        ((40, 40), "paired", "normal-scores"),
        ((8, 8), "shifted", "normal-scores"),
        ((8, 8), "shifted", "scale"),
        ((8, 8), "shifted", "none"),
    ]
    for sizes, kind, transform in cases:
        name = f"{sizes[0]} and {sizes[1]} samples, {kind}, {transform}"
        yield name, partial(simulated, sizes, kind, transform), 400


def calibrate(name: str, study: Study, runs: int, permutations: int) -> dict[str, object]:
    empty = 0
    for seed in range(runs):
        cohort = study(np.random.default_rng(seed))
        result = permutation(jax.random.key(seed), cohort, permutations=permutations)
        empty += result.lam >= result.lambda_max
    error = math.sqrt(0.95 * 0.05 / runs)
    return {"data": name, "runs": runs, "empty": f"{empty / runs:.1%}", "SE": f"{error:.1%}"}


def main() -> None:
    options = common.parser(__doc__)
    options.add_argument("--only", default="", help="run the rows whose name contains this")
    options.add_argument("--runs", type=int, help="the number of runs in every row")
    options.add_argument("--permutations", type=int, default=199, help="19 allows many more runs")
    arguments = common.start(options)
    studies = [*real_studies(arguments.data), *simulated_studies()]
    studies = [study for study in studies if arguments.only in study[0]]
    if arguments.quick:
        studies = [(name, study, 3) for name, study, _ in studies[-1:]]
    rows = (
        calibrate(name, study, arguments.runs or runs, arguments.permutations)
        for name, study, runs in studies
    )
    common.show("Empty networks when nothing differs", rows)


if __name__ == "__main__":
    main()
