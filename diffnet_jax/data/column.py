"""One thing that is known about each sample."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd
from jaxtyping import Int

from diffnet_jax.data.labels import as_text
from diffnet_jax.data.numbers import Decimal, decimal_mark, is_missing, is_number, parse
from diffnet_jax.errors import InputError

Role = Literal["groups", "sources", "subjects", "covariates", "ids"]

_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")


@dataclass(frozen=True, eq=False)
class Column:
    """`data` is a list of text where the input has no types, and a Series where it has.

    `leading`: it stood before the features. `place`: where the input had it.
    """

    name: str
    data: list[str] | pd.Series
    leading: bool = False
    may_be_id: bool = False
    place: Literal["column", "header", "index", "argument"] = "column"
    role: Role | None = None

    @cached_property
    def cells(self) -> list[str]:
        """The values as text; empty where one is missing."""
        if isinstance(self.data, list):
            return self.data
        return [cell or "" for cell in as_text(self.data)]

    def take(self, rows: Int[np.ndarray, " n"]) -> Self:
        data = self.data
        return replace(
            self, data=[data[i] for i in rows] if isinstance(data, list) else data.iloc[rows]
        )

    def typed(self, decimal: Decimal | None = None) -> pd.Series:
        """The input's own type; for text, numbers or dates if all cells are such."""
        present = [cell for cell in self.cells if not is_missing(cell)]
        text = pd.Series([None if is_missing(cell) else cell for cell in self.cells], dtype=object)
        if present and all(map(_DATE.fullmatch, present)):
            return pd.to_datetime(text, format="ISO8601", errors="coerce").dt.as_unit("s")
        if isinstance(self.data, pd.Series):
            return self.data.reset_index(drop=True)
        words = [cell for cell in present if not is_number(cell)]
        many = len(set(present)) > max(10, len(present) / 5)
        if words and many and 2 * len(words) < len(present):
            raise InputError(
                f"The covariate {self.name!r} holds numbers, but also {words[0]!r}. Correct or "
                "empty that cell; if the column names batches, start every name with a letter."
            )
        if words:
            return text
        if decimal is None or parse(self.cells, decimal)[1]:  # a sheet may have its own mark
            cells = np.array([self.cells], dtype=np.dtypes.StringDType()).T
            decimal = decimal_mark(cells, [0], lambda *_: f"The covariate {self.name!r}")
        return pd.Series(parse(self.cells, decimal)[0])
