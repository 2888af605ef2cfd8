"""DataFrames, arrays, sparse matrices and AnnData objects."""

import os
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from diffnet_jax._text import listing
from diffnet_jax.data.column import Column
from diffnet_jax.data.dataset import Dataset, Matrix
from diffnet_jax.data.names import label_text
from diffnet_jax.data.numbers import is_missing
from diffnet_jax.errors import InputError


class Frame:
    """A DataFrame as `split` takes it. The levels of its index are its first columns."""

    transposed = False

    def __init__(self, frame: pd.DataFrame, title: str = "the table") -> None:
        self.frame, self.title, self.levels = frame, title, index_columns(frame.index)
        self.header = [*(level.name for level in self.levels), *map(label_text, frame.columns)]
        # Beside measurements, True and False describe the samples, as they do in a file.
        measured = any(dtype.kind in "iuf" for dtype in frame.dtypes)
        labels = [is_label(dtype) or (measured and dtype.kind == "b") for dtype in frame.dtypes]
        self.described = set(np.flatnonzero([True] * len(self.levels) + labels).tolist())

    def column(self, j: int) -> Column:
        if j < len(self.levels):
            return self.levels[j]
        return Column(self.header[j], self.frame.iloc[:, j - len(self.levels)], may_be_id=True)

    def place(self, row: int, column: int) -> str:
        return f"Column {self.header[column]!r}, row {label_text(self.frame.index[row])!r},"

    def numbers(self, columns: list[int]) -> tuple[Float[np.ndarray, "n p"], dict[int, list[int]]]:
        frame = self.frame.iloc[:, [j - len(self.levels) for j in columns]]
        real = np.array([dtype.kind in "biuf" for dtype in frame.dtypes], dtype=bool)
        values, texts = np.full(frame.shape, np.nan), {}
        values[:, real] = frame.loc[:, real].to_numpy(dtype=np.float64, na_value=np.nan)
        for k in np.flatnonzero(~real).tolist():
            column = frame.iloc[:, k]
            for row, (cell, absent) in enumerate(zip(column.tolist(), column.isna(), strict=True)):
                try:
                    if not absent and not (isinstance(cell, str) and is_missing(cell)):
                        values[row, k] = float(cell)
                except (TypeError, ValueError):
                    texts.setdefault(columns[k], []).append(row)
        return values, texts


def is_label(dtype: Any) -> bool:
    """Whether a type says that its column is no measurement, even if it shows numbers."""
    return isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "mM"


def index_columns(index: pd.Index, unnamed: str = "") -> list[Column]:
    if index.name is None and index.equals(pd.RangeIndex(len(index))):
        return []
    return [
        Column(
            unnamed if name is None else label_text(name),
            pd.Series(index.get_level_values(level)),
            leading=True,
            may_be_id=True,
            place="index" if index.nlevels == 1 else "column",
        )
        for level, name in enumerate(index.names)
    ]


def is_anndata(data: Any) -> bool:
    return all(hasattr(data, name) for name in ("obs", "var_names", "layers"))


def choose_layer(layer: str | None, layers: Sequence[str], has_x: bool, has_raw: bool) -> str:
    """Where an AnnData keeps the matrix that is asked for: "X", "raw/X" or "layers/NAME"."""
    if layer is None and has_x:
        return "X"
    if layer is not None and layer in layers:
        return f"layers/{layer}"
    if layer in ("raw", "raw.X") and has_raw:
        return "raw/X"
    choices = listing([*filter(None, layers), *["raw.X"] * has_raw])
    advice = f"Set `layer=` to one of {choices}." if choices else "It has no layers."
    raise InputError(f"The AnnData has no {'X' if layer is None else f'layer {layer!r}'}. {advice}")


def from_anndata(data: Any, layer: str | None) -> Dataset:
    path = choose_layer(layer, list(data.layers), data.X is not None, data.raw is not None)
    owner = data.raw if path == "raw/X" else data
    matrix = data.layers[layer] if path.startswith("layers/") else owner.X
    matrix = matrix.to_memory() if hasattr(matrix, "to_memory") else matrix
    return annotated(matrix, data.obs, owner.var_names, layer)


def annotated(matrix: Any, obs: pd.DataFrame, features: pd.Index, layer: str | None) -> Dataset:
    """A matrix with the facts about its samples in a table of their own."""
    facts = [Column(label_text(name), column) for name, column in obs.items()]
    columns = [*index_columns(obs.index, "obs_names"), *facts]
    return Dataset.of(as_matrix(matrix), list(map(label_text, features)), columns, layer=layer)


def as_matrix(data: Any) -> Matrix:
    """float64, with NaN for what is masked. A sparse matrix stays sparse."""
    if isinstance(data, str | os.PathLike):
        raise InputError("Give a table, not a path. Read it with `dn.io.read_table` first.")
    sparse = sys.modules.get("scipy.sparse")  # Whoever holds a sparse matrix has imported it.
    if sparse is not None and sparse.issparse(data):
        if data.ndim == 2 and data.dtype.kind in "biuf":
            values = sparse.csc_array(data, dtype=np.float64, copy=True)
            values.sum_duplicates()
            return values
        data = data.toarray()
    try:
        array = np.asarray(data)
    except ValueError:
        array = None
    if array is None or array.ndim != 2:
        got = "rows of different lengths" if array is None else f"shape {array.shape}"
        raise InputError(
            f"The data must be one table of samples by features, but has {got}. "
            "Stack the groups' rows, and label each row in `groups=`."
        )
    if array.dtype.kind in "biuf":
        values = array.astype(np.float64)
    else:
        values = all_numbers(pd.DataFrame(array.astype(object)).add_prefix("x"))
    return np.where(data.mask, np.nan, values) if np.ma.isMaskedArray(data) else values


def all_numbers(frame: pd.DataFrame) -> Float[np.ndarray, "n p"]:
    """The values of a DataFrame whose columns are all features."""
    table = Frame(frame)
    values, texts = table.numbers(list(range(len(table.levels), len(table.header))))
    for j, (row, *_) in texts.items():
        cell = table.column(j).cells[row]
        raise InputError(
            f"{table.place(row, j)} holds {cell!r}, which is not a number. Correct it."
        )
    return values
