"""Studies whose design misleads: subjects, time, failed samples, batches and several groups."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.false_findings.case import Arguments, Case

P = 20
PLANTED = (("x0", "x1"), ("x2", "x3"), ("x4", "x5"))


def normal(rng: np.random.Generator, n: int, change: float = 0.0) -> np.ndarray:
    """Independent features, except that each planted pair has the correlation `change`."""
    x = rng.normal(size=(n, P))
    x[:, 1:6:2] = change * x[:, 0:6:2] + np.sqrt(1 - change**2) * x[:, 1:6:2]
    return x


def clean(rng: np.random.Generator, rewired: bool) -> Arguments:
    x = np.vstack([normal(rng, 100), normal(rng, 100, 0.6 * rewired)])
    return {"data": x, "groups": np.repeat(["a", "b"], 100)}


def cases(folder: Path | None) -> Iterator[Case]:
    yield Case("Clean, 100 + 100 samples", clean, PLANTED)
