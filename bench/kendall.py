"""Kendall's τ against pandas, and what the two PSD projections cost."""

import math

import numpy as np
import pandas as pd

from bench import common
from diffnet_jax.covariance import clip_psd, kendall, nearest_psd

PANDAS_FEATURES = 60


def against_pandas(n: int, p: int) -> dict[str, object]:
    """pandas loops over pairs, so its time on a few features scales with their number."""
    x = np.round(np.random.default_rng(0).normal(size=(n, p)), 1)
    cold, warm, ours = common.cold_and_warm(lambda: kendall(x), repeats=3)
    few = min(p, PANDAS_FEATURES)
    table = pd.DataFrame(x[:, :few])
    table.iloc[:, :2].corr("kendall")  # imports SciPy
    seconds, tau = common.timed(lambda: table.corr("kendall").to_numpy())
    seconds *= math.comb(p, 2) / math.comb(few, 2)
    return {
        "n": n,
        "p": p,
        "cold (s)": cold,
        "warm (s)": warm,
        "pandas, scaled (s)": seconds,
        "cold ratio": seconds / cold,
        "warm ratio": seconds / warm,
        "largest difference": np.abs(np.asarray(ours)[:few, :few] - np.sin(np.pi / 2 * tau)).max(),
    }


def projections(n: int, p: int) -> dict[str, object]:
    s = kendall(np.random.default_rng(0).normal(size=(n, p)))
    _, clip_seconds, clipped = common.cold_and_warm(lambda: clip_psd(s), repeats=1)
    _, seconds, nearest = common.cold_and_warm(lambda: nearest_psd(s), repeats=1)
    return {
        "n": n,
        "p": p,
        "clip (s)": clip_seconds,
        "clip moves": np.abs(clipped - s).max(),
        "max norm (s)": seconds,
        "max norm moves": float(nearest.distance),
        "lower bound": float(nearest.lower_bound),
        "iterations": int(nearest.iterations),
    }


def main() -> None:
    quick = common.start(common.parser(__doc__)).quick
    sizes = [(20, 10)] if quick else [(200, 1000), (2000, 100)]
    common.show("Kendall's τ-b on tied data", [against_pandas(*size) for size in sizes])
    common.show("Projections, warm", [projections(8, 12) if quick else projections(100, 200)])


if __name__ == "__main__":
    main()
