"""Seeded, resumable replicates, and their comparison with a published figure."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

FLAGGED_GAP = 3.0


@dataclass(frozen=True)
class Run:
    """What the command line asked of one paper, and where its results go."""

    folder: Path
    quick: bool = False
    data: Path | None = None
    requested: int | None = None
    fresh: bool = False

    def count(self, default: int, quick: int = 2) -> int:
        """How many replicates to run."""
        return self.requested or (quick if self.quick else default)

    def file(self, name: str) -> Path:
        """Where to write a figure or table."""
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / name

    def replicates(
        self, name: str, one: Callable[[int], Mapping[str, ArrayLike]], count: int
    ) -> dict[str, np.ndarray]:
        """Stack `one(seed)` over `count` seeds, skipping those that an earlier run saved."""
        path = self.file(re.sub(r"[^\w.=-]+", "_", name) + ".json")
        # A quick run checks that the code works, which saved results would hide.
        resume = path.exists() and not (self.fresh or self.quick)
        done = json.loads(path.read_text()) if resume else []
        for seed in range(len(done), count):
            done.append({key: np.asarray(value).tolist() for key, value in one(seed).items()})
            partial = path.with_suffix(".partial")
            partial.write_text(json.dumps(done))
            partial.replace(path)
        return {key: np.array([result[key] for result in done[:count]]) for key in done[0]}


def compare(
    values: ArrayLike, published: float | None = None, published_se: float | None = None
) -> dict[str, str]:
    """Table cells: our mean (standard error), the paper's, and their gap, with `!` if large."""
    values = np.asarray(values, dtype=float)
    mean = values.mean()
    se = values.std(ddof=1) / np.sqrt(values.size) if values.size > 1 else None
    cells = {"ours": _with_error(mean, se)}
    if published is None:
        return cells
    cells["published"] = _with_error(published, published_se)
    if spread := np.hypot(se or 0.0, published_se or 0.0):
        gap = (mean - published) / spread
        cells["gap / SE"] = f"{gap:+.1f}" + (" !" if abs(gap) > FLAGGED_GAP else "")
    return cells


def _with_error(mean: float, se: float | None) -> str:
    return f"{mean:.4g}" if se is None else f"{mean:.4g} ({se:.2g})"
