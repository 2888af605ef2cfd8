"""Correlation edges that may come from one feature being a copy of another."""

import pandas as pd

from diffnet_jax._text import count
from diffnet_jax.notes import RunLog

_NEAR_COPY = 0.99


def warn_if_near_copies(edges: pd.DataFrame, log: RunLog) -> None:
    """Fisher's z is steep near ±1, so the slightest change there outranks any other."""
    closest = edges[["correlation_reference", "correlation_group"]].abs().max(axis=1)
    pairs = edges.loc[closest > _NEAR_COPY, ["feature_a", "feature_b"]].drop_duplicates()
    if len(pairs):
        a, b = pairs.iloc[0]
        log.warn(
            "near-copies",
            f"In {count(len(pairs), 'changed pair')}, starting with {a!r} and {b!r}, the features "
            f"are near copies in some group (correlation beyond ±{_NEAR_COPY}). Even a tiny change "
            "ranks high there, so look at delta too. If they measure the same thing, keep one "
            "with `features=`.",
        )
