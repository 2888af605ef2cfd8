"""Annotations that the caller passed as values: joined by id, or else matched by position."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from diffnet_jax._text import count, listing
from diffnet_jax.data.column import Column, Role
from diffnet_jax.data.names import label_text
from diffnet_jax.errors import InputError


@dataclass(frozen=True)
class Rows:
    """The rows that values are matched to. `keys` has their index, then any column of ids."""

    keys: Sequence[pd.Index]
    names: Sequence[Any]  # of the columns that an option can name
    width: int

    def is_name(self, given: Any) -> bool:
        return not is_list_like(given) or (isinstance(given, tuple) and given in self.names)

    def each_covariate(self, given: Any) -> list[Any]:
        """A name or values for each covariate."""
        if given is None:
            return []
        if isinstance(given, pd.DataFrame | dict):
            return [_renamed(values, name, self) for name, values in given.items()]
        if isinstance(given, list | tuple | pd.Index):
            one_per_row = len(given) == len(self.keys[0])
            known = (not is_list_like(name) and name in self.names for name in given)
            text = (isinstance(name, str) or is_list_like(name) for name in given)
            if all(known) or (not one_per_row and all(text)):
                return list(given)
        return (
            [c.to_numpy() for _, c in pd.DataFrame(given).items()]
            if np.ndim(given) == 2
            else [given]
        )

    def column(self, given: Any, role: Role) -> Column:
        """A value per row, in the order of the rows."""
        if isinstance(given, Column):
            return given
        if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
            given = given.iloc[:, 0]
        if isinstance(given, dict):
            given = pd.Series(given)
        values = (
            self._joined(given, role)
            if isinstance(given, pd.Series)
            else self._in_order(given, role)
        )
        name = "" if values.name is None else label_text(values.name)
        return Column(name, values.reset_index(drop=True), place="argument", role=role)

    def _in_order(self, given: Any, option: str) -> pd.Series:
        typed = isinstance(given, pd.Categorical | pd.Index | np.ndarray) or hasattr(given, "dtype")
        values = (
            given
            if isinstance(given, pd.Categorical | pd.Index)
            else np.asarray(given, None if typed else object)
        )
        if values.ndim == 2 and values.shape[-1] == 1:
            values = np.asarray(values)[:, 0]
        if values.ndim != 1:
            raise InputError(f"`{option}=` needs a column name, or one value per sample in order.")
        if len(values) != len(self.keys[0]):
            turned = len(values) == self.width
            raise InputError(
                f"`{option}=` has {count(len(values), 'value')}, but the table has "
                f"{count(len(self.keys[0]), 'row')}. "
                + ("Samples must be rows: transpose the table." if turned else "Give one per row.")
            )
        return pd.Series(given if np.ma.isMaskedArray(given) and given.ndim == 1 else values)

    def _joined(self, given: pd.Series, option: str) -> pd.Series:
        index = self.keys[0]
        if given.index.equals(index):
            return given
        bare = _is_numbered(index) and len(self.keys) == 1
        # An array's row numbers are not ids.
        for key in self.keys if len(self.names) or not bare else ():
            if given.index.is_unique and key.isin(given.index).all():
                return given.reindex(key)
        # Row numbers beside text ids leave nothing to join on; beside other numbers they mislead.
        if (bare and (not len(self.names) or given.index.dtype.kind not in "iu")) or (
            _is_numbered(given.index) and index.dtype.kind not in "iu"
        ):
            return self._in_order(pd.Index(given), option)
        absent = self.keys[-1][~self.keys[-1].isin(given.index)].unique()
        problem = f"lacks the samples {listing(absent)}" if len(absent) else "repeats some ids"
        raise InputError(
            f"The index of `{option}=` {problem}. Values are joined to the table by index; "
            "to match them by position, pass `.to_numpy()`."
        )


def _renamed(values: Any, name: Any, rows: Rows) -> Any:
    if rows.is_name(values):
        return values
    return Column(
        label_text(name),
        rows.column(values, "covariates").data,
        place="argument",
        role="covariates",
    )


def _is_numbered(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))
