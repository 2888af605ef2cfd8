"""One job of `bench.shuffles`, given and answered as JSON. It runs on any checkout's package."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

import diffnet_jax as dn
from diffnet_jax.correlation.changes import largest_score
from diffnet_jax.resampling import permutation_test
from diffnet_jax.selection import Cohort, Design, permutation


def simulated(n: int, p: int, differs: bool, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Two equal groups of independent features; ten pairs may become correlated in the second."""
    x, group = np.random.default_rng(seed).normal(size=(n, p)), np.repeat([0, 1], n // 2)
    if differs:
        x[group == 1, :10] += 3 * x[group == 1, 10:20]
    return x, group


def data(job: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The values and groups that `job` names, which are taken out of it."""
    if "simulated" in job:
        return simulated(*job.pop("simulated"))
    table = pd.read_csv(job.pop("table"))
    return table.select_dtypes("number").to_numpy(), pd.factorize(table["group"], sort=True)[0]


def processor_seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    result = jax.block_until_ready(work())
    return time.process_time() - began, result


def fit(x: np.ndarray, group: np.ndarray) -> dict[str, Any]:
    seconds, net = processor_seconds(lambda: dn.fit(x, group))
    edges = sorted(map(list, zip(net.edges["feature_a"], net.edges["feature_b"], strict=True)))
    assert net.test is not None
    test = {"observed": net.test.statistic, "pvalue": net.pvalue, "null": net.null.tolist()}
    return {"cold": seconds, "edges": edges, **test}


def shuffles(
    x: np.ndarray, group: np.ndarray, method: str, transform: Any, count: int
) -> dict[str, Any]:
    jax.config.update("jax_enable_x64", True)
    cohort, key = Cohort.of(x, Design.of(group), transform=transform), jax.random.key(0)

    def test() -> tuple[float, Any]:
        if method == "correlation":
            return permutation_test(largest_score, key, cohort, permutations=count)[:2]
        chosen = permutation(key, cohort, permutations=count)
        return chosen.lambda_max, chosen.null

    cold, _ = processor_seconds(test)
    warm, (value, null) = processor_seconds(test)
    return {"cold": cold, "warm": warm, "observed": value, "null": null.tolist()}


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    x, group = data(job)
    print(json.dumps(shuffles(x, group, **job) if job else fit(x, group)))
