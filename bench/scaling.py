"""How time and memory grow when one size at a time grows tenfold. Each run has its own process."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import diffnet_jax as dn
from bench import common
from bench.paths import chains, fraction_at, path


class Job(NamedTuple):
    p: int = 1000
    n: int = 100
    groups: int = 2
    edges: int = 50
    permutations: int = 0  # if any, the job is `fit`; otherwise a path of 20 λ


# What grows, the small and the large job, and the growth of the work that it cannot avoid.
STEPS = [
    ("p", Job(), Job(p=10_000), 100),
    ("n", Job(), Job(n=1000), 10),
    ("K - 1", Job(), Job(groups=11), 10),
    ("edges", Job(), Job(edges=500), 10),
    ("permutations", Job(permutations=50), Job(permutations=500), 10),
]


def measure(job: Job) -> tuple[float, float, float, float]:
    """Cold and warm seconds, peak gigabytes, and the certificate reached."""
    jax.config.update("jax_enable_x64", True)
    groups = chains(job.p, job.n, job.groups)
    if job.permutations:
        data, labels = np.concatenate(groups), np.repeat(range(job.groups), job.n)
        cold, warm, network = common.cold_and_warm(
            lambda: dn.fit(data, labels, permutations=job.permutations), repeats=1
        )
        return cold, warm, common.peak_gigabytes(), network.certificate.kkt
    fractions = np.linspace(1, fraction_at(groups, job.edges), 20)
    cold, warm, found = common.cold_and_warm(lambda: path(groups, fractions), repeats=3)
    return cold, warm, common.peak_gigabytes(), float(found.kkt.max())


def draw(rows: list[dict], file: Path) -> None:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(6, 3), layout="constrained").subplots()
    names, places = [row["tenfold"] for row in rows], np.arange(len(rows))
    for shift, column, colour in (
        (-0.17, "time growth", "#0072B2"),
        (0.17, "memory growth", "#E69F00"),
    ):
        heights = np.array([row[column] for row in rows])
        axes.bar(places + shift, heights - 1, 0.32, bottom=1, color=colour, label=column)
    work = [row["work growth"] for row in rows]
    axes.hlines(work, places - 0.4, places + 0.4, "black", label="growth of the work")
    axes.set(
        xticks=places, xticklabels=names, yscale="log", xlabel="what grows tenfold", ylabel="factor"
    )
    axes.legend(frameon=False)
    axes.figure.savefig(file, dpi=130)


def main(arguments: argparse.Namespace) -> None:
    steps = [("p", Job(p=30, edges=5), Job(p=300, edges=5), 100)] if arguments.quick else STEPS
    jobs = list(dict.fromkeys(job for step in steps for job in step[1:3]))
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        results = dict(zip(jobs, pool.map(measure, jobs), strict=True))
    rows = []
    for name, *pair, work in steps:
        cold, warm, peak, kkt = np.array([results[job] for job in pair]).T
        rows.append(
            {
                "tenfold": name,
                "cold s": f"{cold[0]:.1f} → {cold[1]:.1f}",
                "warm s": f"{warm[0]:.3f} → {warm[1]:.3f}",
                "peak GB": f"{peak[0]:.2f} → {peak[1]:.2f}",
                "KKT": kkt.max(),
                "time growth": warm[1] / warm[0],
                "memory growth": peak[1] / peak[0],
                "work growth": work,
            }
        )
    common.show(f"From {Job()}", rows)
    if arguments.figure:
        draw(rows, arguments.figure)


if __name__ == "__main__":
    options = common.parser(__doc__)
    options.add_argument("--figure", type=Path, help="where to draw the growth factors")
    main(common.start(options))
