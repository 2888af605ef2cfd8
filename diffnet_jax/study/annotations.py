"""Find what is said about each sample: a column by its name, or values joined by id."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_list_like

from diffnet_jax._text import count, listing
from diffnet_jax.errors import InputError
from diffnet_jax.notes import RunLog
from diffnet_jax.study.ids import (
    first_repeat,
    is_id_name,
    is_unnamed,
    looks_like_ids,
    subjects_warning,
)
from diffnet_jax.study.labels import as_text


@dataclass
class Annotations:
    """Looks annotations up in `sheet`, and remembers which of its columns are not features."""

    sheet: pd.DataFrame
    n_columns: int
    log: RunLog
    used: set[Hashable] = field(default_factory=set)
    named: bool = False  # Whether the samples have ids of their own, beyond row numbers.

    def one(self, given: Any, option: str) -> pd.Series:
        """A value per row, in the order of the rows."""
        if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
            given = given.iloc[:, 0]
        if not is_list_like(given) or (isinstance(given, tuple) and given in self.sheet.columns):
            return self._column(given, option)
        if isinstance(given, dict):
            given = pd.Series(given)
        if not isinstance(given, pd.Series):
            return self._positional(given, option)
        joined = self._joined(given, option).reset_index(drop=True)
        if given.name in self.sheet.columns:
            twin = self.sheet[given.name].reset_index(drop=True)
            if twin.equals(joined):  # As in fit(frame, frame["group"]).
                self.used.add(given.name)
        return joined

    def several(self, given: Any) -> pd.DataFrame:
        """The covariates, a column each."""
        if given is None:
            parts = []
        elif isinstance(given, pd.DataFrame | dict):
            parts = [values for _, values in given.items()]
        elif isinstance(given, list | tuple | pd.Index) and self._are_names(given):
            parts = list(given)
        elif np.ndim(given) == 2:
            parts = [column.to_numpy() for _, column in pd.DataFrame(given).items()]
        else:
            parts = [given]
        columns = [self.one(part, "covariates") for part in parts]
        names = list(given) if isinstance(given, dict) else [column.name for column in columns]
        frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(len(self.sheet)))
        frame.columns = pd.Index(
            [f"covariate {i + 1}" if name is None else str(name) for i, name in enumerate(names)]
        )
        return frame

    def ids(self, samples: pd.DataFrame, *, from_column: bool) -> pd.Series | pd.Index | None:
        """The samples' own ids: a leading column that can be nothing else, or a text index."""
        name, first = self.sheet.columns[:1], self.sheet.iloc[:, :1].squeeze(axis=1)
        if from_column and name[0] not in self.used and isinstance(first, pd.Series):
            title, cells = str(name[0]), first.astype(str).tolist()
            repeat = first_repeat(cells, [samples["source"].fillna("")])
            possible = _is_text(first) or (is_id_name(title) and first.dtype.kind in "iu")
            if is_unnamed(title) or (possible and repeat is None):
                self.used.add(name[0])
                self.named = True
                self.log.step("ids", f"The first column, {title!r}, is the sample id.")
                return first
            if possible and first.nunique() > 1 and looks_like_ids(title, cells, leading=True):
                raise InputError(
                    f"The first column, {title!r}, looks like ids, but some repeat, such as "
                    f"{repeat!r}. Name it in `subjects=`, so that a subject's rows stay together, "
                    "and name any platform in `sources=`."
                )
        index = self.sheet.index.to_numpy()
        self.named = infer_dtype(index) == "string" and not any(
            (index == samples[annotation]).all() for annotation in ("group", "source")
        )
        return self.sheet.index if self.named else None

    def warn_of_unnamed_subjects(self, samples: pd.DataFrame) -> None:
        """Look for subjects in the unused columns of a sheet that holds no features."""
        for name, column in self.sheet.items():
            if name in self.used or not is_id_name(str(name)):
                continue
            rows = zip(samples["group"], as_text(column), samples["sample"], strict=True)
            if warning := subjects_warning(str(name), (row for row in rows if row[1] is not None)):
                self.log.warn("undeclared-subjects", warning)
                return

    def _are_names(self, given: Any) -> bool:
        if len(given) == len(self.sheet):
            return all(isinstance(name, str) and name in self.sheet.columns for name in given)
        return all(isinstance(name, str) or _is_column(name, self.sheet) for name in given)

    def _column(self, name: Any, option: str) -> pd.Series:
        columns = self.sheet.columns
        if name in columns:
            column = self.sheet[name]
            if isinstance(column, pd.DataFrame):
                raise InputError(f"Several columns are named {name!r} (`{option}=`); keep one.")
            self.used.add(name)
            return column.reset_index(drop=True)
        if name is not None and name in self.sheet.index.names:
            return pd.Series(self.sheet.index.get_level_values(name))
        if columns.empty:
            raise InputError(f"The data has no column {name!r}; give `{option}=` a value per row.")
        close = get_close_matches(str(name), map(str, columns), n=3)
        hint = f"Did you mean {listing(close)}?" if close else f"It has {listing(columns)}."
        raise InputError(f"The table has no column {name!r} (`{option}=`). {hint}")

    def _positional(self, given: Any, option: str) -> pd.Series:
        values = (
            given if isinstance(given, pd.Categorical | pd.Index) else np.asarray(given, object)
        )
        if values.ndim == 2 and values.shape[-1] == 1:
            values = np.asarray(values)[:, 0]
        if values.ndim != 1:
            raise InputError(f"`{option}=` needs a column name, or one value per sample in order.")
        if len(values) != len(self.sheet):
            turned = len(values) == self.n_columns
            raise InputError(
                f"`{option}=` has {count(len(values), 'value')}, but the table has "
                f"{count(len(self.sheet), 'row')}. "
                + ("Samples must be rows: transpose the table." if turned else "Give one per row.")
            )
        return pd.Series(values)

    def _joined(self, given: pd.Series, option: str) -> pd.Series:
        index = self.sheet.index
        if given.index.equals(index):
            return given
        keys = [index]
        if self.sheet.shape[1] and _is_text(self.sheet.iloc[:, 0]):
            keys.append(pd.Index(self.sheet.iloc[:, 0]))
        for key in keys:
            if given.index.is_unique and key.isin(given.index).all():
                if self.sheet.columns.empty and _is_numbered(index):
                    break  # An array's row numbers are not ids.
                return given.reindex(key)
        # Row numbers beside text ids leave nothing to join on; beside other numbers they mislead.
        bare_table = _is_numbered(index) and len(keys) == 1
        if (bare_table and (self.sheet.columns.empty or given.index.dtype.kind not in "iu")) or (
            _is_numbered(given.index) and index.dtype.kind not in "iu"
        ):
            return self._positional(pd.Index(given), option)
        absent = keys[-1][~keys[-1].isin(given.index)].unique()
        problem = f"lacks the samples {listing(absent)}" if len(absent) else "repeats some ids"
        raise InputError(
            f"The index of `{option}=` {problem}. Values are joined to the table by index; "
            "to match them by position, pass `.to_numpy()`."
        )


def _is_column(name: Any, sheet: pd.DataFrame) -> bool:
    return isinstance(name, int) and name in sheet.columns


def _is_numbered(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))


def _is_text(column: pd.Series) -> bool:
    """Whether the column is mostly words: numbers with a stray word are a feature with a typo."""
    if infer_dtype(column.to_numpy()) != "string":
        return False
    return bool(pd.to_numeric(column.astype(object), errors="coerce").isna().mean() > 0.5)
