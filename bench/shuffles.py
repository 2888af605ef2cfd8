"""The global test's shuffles: against one float32 product, in a whole `fit`, and with Kendall's τ.

Times are processor seconds, each job in a new process.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from bench import common, shuffle_job
from bench.command import largest_difference
from diffnet_jax.correlation.changes import Standardised
from diffnet_jax.resampling import Cohort, Design, observed

HERE = Path(__file__).parents[1]
PARTS = ("product", "tall", "wide", "kendall")
SHUFFLES = 19
BLOCK = 512

Row = dict[str, Any]


def run(checkout: Path, job: Row) -> Row:
    environment = {k: v for k, v in os.environ.items() if "_CACHE_" not in k}
    done = subprocess.run(
        [sys.executable, "-P", shuffle_job.__file__, json.dumps(job)],
        env=environment | {"PYTHONPATH": str(checkout.resolve())},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout)


def against(release: Path | None, job: Row, ours: Row, time: str) -> Row:
    """The same job in another checkout, and how far its answers are from ours."""
    if release is None:
        return {}
    theirs = run(release, job)
    made = min(len(ours["null"]), len(theirs["null"]))
    return {
        "release s": theirs[time],
        "ours / release": ours[time] / theirs[time],
        "shuffles differ by": np.abs(
            np.divide(ours["null"][:made], theirs["null"][:made]) - 1
        ).max(),
        **({"same edges": ours["edges"] == theirs["edges"]} if "edges" in ours else {}),
    }


def product_seconds(x: np.ndarray) -> float:
    """NumPy's quickest xᵀx in float32, made in blocks of rows so that no page is touched anew."""
    right = x.astype(np.float32)
    left, out = right.T.copy(), np.empty((BLOCK, x.shape[1]), np.float32)
    blocks = [left[i : i + BLOCK] for i in range(0, len(left), BLOCK)]

    def product() -> None:
        for block in blocks:
            np.matmul(block, right, out=out[: len(block)])

    # A second thread's waiting would be charged to the product, and flatter the ratio.
    with threadpool_limits(1):
        return min(shuffle_job.processor_seconds(product)[0] for _ in range(5))


@jax.jit
def every_score(cohort: Cohort) -> jax.Array:
    """The correlation method's statistic, with no pair left out."""
    estimand = Standardised.of(cohort)
    groups = estimand.prepare(cohort, observed(cohort.design))
    return estimand.tiling.map(lambda tile: estimand.changes(groups, tile).score.max()).max()


def kendall_matrix(x: np.ndarray) -> np.ndarray:
    i, j = np.triu_indices(len(x), 1)
    signs = np.sign(x[i] - x[j])
    values, vectors = np.linalg.eigh(np.sin(np.pi / 2 * signs.T @ signs / len(signs)))
    clipped = (vectors * np.maximum(values, 0)) @ vectors.T
    return clipped / np.sqrt(np.outer(np.diag(clipped), np.diag(clipped)))


def product_rows(arguments: argparse.Namespace) -> Iterator[Row]:
    if arguments.quick:
        source = {"simulated": (20, 300, True, 0)}
    elif common.real_table(arguments.data, "singh_prostate") is not None:
        source = {"table": str(arguments.data / "singh_prostate.csv.gz")}
    else:
        return
    x, group = shuffle_job.data(dict(source))
    expected = {
        "precision": largest_difference(x, group == 1),
        "correlation": float(every_score(Cohort.of(x, Design.of(group)))),
    }
    for method, value in expected.items():
        job = {**source, "method": method, "transform": "normal-scores", "count": SHUFFLES}
        ours, product = run(HERE, job), product_seconds(x)
        each = ours["warm"] / (SHUFFLES + 1)
        yield {
            "method": method,
            "cold s": ours["cold"],
            "warm s": ours["warm"],
            "ms a shuffle": 1e3 * each,
            "ms a product": 1e3 * product,
            "shuffle / product": each / product,
            "error": abs(ours["observed"] / value - 1),
            **against(arguments.release, job, ours, "warm"),
        }


def fit_rows(arguments: argparse.Namespace, n: int, p: int) -> Iterator[Row]:
    """The release makes every shuffle whatever the data, so it runs on the first table alone."""
    release: Row = {}
    for differs, seed in [(True, 0), *((False, seed) for seed in arguments.seeds)]:
        job = {"simulated": (n, p, differs, seed)}
        ours, (x, group) = run(HERE, job), shuffle_job.simulated(n, p, differs, seed)
        if differs:
            release = against(arguments.release, job, ours, "cold")
        elif release:
            seconds = release["release s"]
            release = {"release s": seconds, "ours / release": ours["cold"] / seconds}
        yield {
            "data": "ten pairs differ" if differs else f"nothing differs, seed {seed}",
            "p-value": ours["pvalue"],
            "shuffles": len(ours["null"]),
            "edges": len(ours["edges"]),
            "cold s": ours["cold"],
            "error": abs(ours["observed"] / largest_difference(x, group == 1) - 1),
            **release,
        }


@contextmanager
def competing(processes: int) -> Iterator[None]:
    """Other work on the machine, which makes LAPACK's threads wait for each other."""
    others = [
        subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(processes)
    ]
    try:
        yield
    finally:
        for other in others:
            other.kill()
            other.wait()


def kendall_rows(arguments: argparse.Namespace, n: int, p: int) -> Iterator[Row]:
    job: Row = {"simulated": (n, p, True, 0), "method": "precision", "transform": "kendall"}
    job["count"] = SHUFFLES
    x, group = shuffle_job.simulated(n, p, True, 0)
    expected = np.abs(kendall_matrix(x[group == 0]) - kendall_matrix(x[group == 1])).max()
    for others in arguments.others:
        with competing(others):
            ours = run(HERE, job)
            release = against(arguments.release, job, ours, "warm")
        yield {
            "other processes": others,
            "cold s": ours["cold"],
            "warm s": ours["warm"],
            "error": abs(ours["observed"] / expected - 1),
            **release,
        }


def main() -> None:
    options = common.parser(__doc__)
    options.add_argument("--release", type=Path, help="another checkout, to run the same jobs")
    options.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options.add_argument("--seeds", nargs="*", type=int, default=[1], help="of the equal groups")
    options.add_argument(
        "--others", nargs="+", type=int, default=[0, 2], help="busy processes beside Kendall's"
    )
    arguments = common.start(options)
    print("`error` is the observed statistic's, relative to a pass over all pairs in float64.")
    if "product" in arguments.only:
        common.show(f"{SHUFFLES} shuffles and the observed labels", product_rows(arguments))
    sizes = {"tall": (2000, 2000), "wide": (200, 20_000), "kendall": (100, 375)}
    if arguments.quick:
        sizes = {"tall": (60, 30), "wide": (30, 300), "kendall": (20, 25)}
    for part, (n, p) in sizes.items():
        if part == "kendall" and part in arguments.only:
            common.show(f"{SHUFFLES} Kendall shuffles, {n} x {p}", kendall_rows(arguments, n, p))
        elif part in arguments.only:
            common.show(f"A default fit, {n:,} x {p:,}", fit_rows(arguments, n, p))


if __name__ == "__main__":
    main()
