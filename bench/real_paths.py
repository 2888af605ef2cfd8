"""Paths to 500 edges on real data, beside the paper's algorithm run to a violation of 1e-3."""

import argparse

import numpy as np
import pandas as pd
from scipy.stats import norm, rankdata

from bench import baseline, common
from bench.paths import Samples, fraction_at, path


def normal_scores(table: pd.DataFrame) -> list[Samples]:
    """Each group's scores, on the table's first platform."""
    table = table[table["source"] == table["source"].iloc[0]]
    groups = [part.select_dtypes("number").to_numpy() for _, part in table.groupby("group")]
    return [norm.ppf(rankdata(x, axis=0) / (len(x) + 1)) for x in groups]


def measure(name: str, x1: Samples, x2: Samples, edges: int) -> dict[str, object]:
    fractions = np.linspace(1, fraction_at([x1, x2], edges), 50)
    cold, warm, found = common.cold_and_warm(lambda: path([x1, x2], fractions))
    lams = np.asarray(found.lams)
    slow, deltas = common.timed(lambda: baseline.fista_path(x1, x2, lams, kkt=1e-3))
    return {
        "table": name,
        "p": x1.shape[1],
        "edges": int(found.n_edges[-1]),
        "baseline s": slow,
        "baseline KKT": baseline.worst_kkt(x1, x2, lams, deltas),
        "cold s": cold,
        "warm ms": 1e3 * warm,
        "KKT": baseline.worst_kkt(x1, x2, lams, np.asarray(found.delta)),
        "warm ratio": slow / warm,
    }


def main(arguments: argparse.Namespace) -> None:
    edges, rows = 20 if arguments.quick else 500, []
    for name in ("tcga_brca", "tcga_ovarian"):
        if (table := common.real_table(arguments.data, name)) is not None:
            x1, x2 = normal_scores(table)
            rows.append(measure(name, x1, x2, edges))
    common.show(f"50 values of λ down to {edges} edges", rows)


if __name__ == "__main__":
    main(common.start(common.parser(__doc__)))
