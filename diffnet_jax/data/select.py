"""The values of named features, for a model that was fitted on other data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from diffnet_jax._text import listing
from diffnet_jax.data.build import opened
from diffnet_jax.data.dataset import Dataset
from diffnet_jax.data.memory import Frame, all_numbers, is_anndata
from diffnet_jax.data.names import label_text
from diffnet_jax.errors import InputError

_MOST_VALUES = 250_000_000


def has_names(data: Any) -> bool:
    """Whether a table names its features. An array's are matched by position."""
    return (
        isinstance(data, Dataset | pd.DataFrame) or hasattr(data, "to_pandas") or is_anndata(data)
    )


def finite_values(
    data: Any, wanted: Sequence[str], offered: Sequence[str], layer: str | None = None
) -> Float[np.ndarray, "n p"]:
    """Every row of the `wanted` features, in that order. Those that share a name are averaged.

    An array must have a column for each of `offered`.
    """
    table = opened(data, layer)
    names = list(table.features) if isinstance(table, Dataset) else [*map(label_text, table.frame)]
    if not has_names(data):
        if len(names) != len(offered):
            raise InputError(
                f"The array has {len(names)} columns, and the training data has {len(offered)}. "
                "Pass a DataFrame to match columns by name."
            )
        names = list(offered)
    if absent := list(pd.Index(wanted).difference(pd.Index(names), sort=False)):
        raise InputError(
            f"The table lacks {len(absent)} of the {len(wanted)} features that the model needs: "
            f"{listing(absent)}. Check the names, or train without those features."
        )
    place = pd.Index(wanted).get_indexer(pd.Index(names))
    at = np.flatnonzero(place >= 0)
    at = at[np.argsort(place[at], kind="stable")]
    if isinstance(table, Dataset) and table.sparse and len(table) * len(at) > _MOST_VALUES:
        raise InputError(
            f"{len(table):,} samples of {len(at):,} features are too many for a dense table; "
            f"the limit is {_MOST_VALUES:,} values. Name fewer in `features=`."
        )
    if isinstance(table, Frame):
        values, index = all_numbers(table.frame.iloc[:, at]), table.frame.index
    else:
        values, index = table.columns(at).dense().matrix, table.index
    if len(bad := np.argwhere(~np.isfinite(values))):
        row, column = bad[0]
        raise InputError(
            f"Feature {names[at[column]]!r} is missing or infinite in sample {str(index[row])!r} "
            f"({len(bad)} such in all). Impute them, or drop those samples or features."
        )
    if len(at) > len(wanted):
        return pd.DataFrame(values.T).groupby(place[at]).mean().to_numpy().T
    return values
