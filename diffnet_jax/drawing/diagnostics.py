"""The numbers behind the diagnostic charts."""

import numpy as np
import pandas as pd

from diffnet_jax.drawing.rows import PAIR
from diffnet_jax.study.network import Network


def path_curves(net: Network, group: str) -> pd.DataFrame:
    """A row per pair, the largest at the end first, and a column per λ, descending."""
    rows = net.path.loc[net.path["group"] == group]
    if rows.empty:
        return pd.DataFrame()
    curves = rows.pivot_table(index=PAIR, columns="lam", values="delta", fill_value=0.0)
    curves = curves.sort_index(axis="columns", ascending=False)
    return curves.iloc[np.argsort(-curves.iloc[:, -1].abs().to_numpy(), kind="stable")]


def penalty_of(net: Network, group: str) -> float:
    return next((one.lam for one in net.comparisons if one.group == group), net.lam)


def null_histogram(net: Network) -> tuple[np.ndarray, np.ndarray]:
    """The counts and the bins' edges."""
    draws = net.null[np.isfinite(net.null)]
    return np.histogram(draws, bins=int(np.clip(1.3 * len(draws) ** 0.5, 5, 40)))
