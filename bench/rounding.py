"""How much of the certificate's allowance for rounding is really used, and what it costs.

Float32 solutions are checked again in float64, from the data. The share is the amount by which a
violation exceeds the computed one, over the allowance; above 1, a status could be false.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import diffnet_jax as dn
from bench import common
from bench.paths import Samples
from diffnet_jax.solvers.certificate import check

KINDS = ("ordinary", "collinear", "one factor", "scaled", "discrete", "offset")


def draw(kind: str, n: int, p: int, rng: np.random.Generator) -> Iterator[Samples]:
    scales = 10 ** rng.uniform(-2, 2, p) if kind == "scaled" else 1
    for _ in range(2):
        x = rng.normal(size=(n, p)) @ (np.eye(p) + rng.normal(size=(p, p)) * 0.4 / p**0.5)
        if kind == "collinear":
            x[:, p // 2 :] = x[:, : p - p // 2] + 0.1 * x[:, p // 2 :]
        if kind == "one factor":
            x = 0.3 * x + rng.normal(size=(n, 1))
        if kind == "discrete":
            x = 0.7 * (x > 0.5)
        yield np.float32(x * scales + 1000 * (kind == "offset"))


@jax.jit
def computed(problem: dn.Problem, delta: jax.Array) -> tuple[jax.Array, jax.Array]:
    gradient = problem.gradient(delta[None])
    return gradient[0], check(problem, delta[None], gradient, delta[0, 0]).rounding


def measure(kind: str, n: int, p: int, seeds: int) -> dict[str, Any]:
    shares, lowest, false = [], [], 0
    for seed in range(seeds):
        x1, x2 = draw(kind, n, p, np.random.default_rng(seed))
        s1, s2 = (np.cov(np.float64(x).T, bias=True) for x in (x1, x2))
        problem, fractions = dn.dtrace(x1, x2), np.geomspace(1, 0.003, 16)
        lams = np.float32(np.abs(s1 - s2).max() * fractions)
        path = jax.device_get(dn.solve_path(problem, lams, max_edges=700))
        lowest.append(fractions[np.flatnonzero(path.status == 0).max(initial=0)])
        for delta, lam, kkt in zip(np.asarray(path.delta), lams, path.kkt, strict=True):
            if not np.isfinite(kkt):
                continue
            product = s1 @ delta @ s2
            exact = (product + product.T) / 2 - (s1 - s2)
            gradient, allowance = jax.device_get(computed(problem, delta))
            gaps = np.where(delta != 0, np.abs(exact + lam * np.sign(delta)), np.abs(exact) - lam)
            # The solver's own products, on the working set, round differently from these.
            unseen = gaps.max() - (kkt * lam - allowance) if kkt > 0 else 0
            shares.append(max(np.abs(gradient - exact).max(), unseen) / allowance)
            false += gaps.max() > kkt * lam
    return {
        "data": kind,
        "n": n,
        "p": p,
        "solutions": len(shares),
        "largest share": max(shares),
        "median share": np.median(shares),
        "kkt too low": false,
        "certified down to λ / λ_max": np.median(lowest),
    }


def main(arguments: argparse.Namespace) -> None:
    shapes = (
        [(40, 8, 1)]
        if arguments.quick
        else [(40, 8, 40), (400, 30, 6), (20_000, 30, 3), (100, 200, 2)]
    )
    rows = [measure(kind, n, p, seeds) for n, p, seeds in shapes for kind in KINDS]
    common.show("Float32 paths, checked in float64", rows)


if __name__ == "__main__":
    main(common.start(common.parser(__doc__)))
