"""A rectangle of text cells that remembers where each one was in its file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from diffnet_jax.data.column import Column
from diffnet_jax.data.memory import is_label
from diffnet_jax.data.numbers import Cells, Decimal, decimal_mark, parse

TEXT = np.dtypes.StringDType()


@dataclass(frozen=True, eq=False)
class CellGrid:
    """Cells under a header, whose rows may be samples or features.

    `lines` and `positions` place the header and the rows, and the columns, in the file.
    The first `n_facts` columns are known from the format not to be features. `typed` has the
    columns, by heading, that a format with types does not store as numbers.
    """

    file: str
    header: list[str]
    cells: Cells
    lines: list[int]
    positions: list[int]
    notes: tuple[str, ...] = ()
    n_facts: int = 0
    transposed: bool = False
    semicolons: bool = False
    decimal: Decimal | None = None
    left_out: tuple[str, ...] = ()  # headings that `ignore=` may name all the same
    typed: dict[str, pd.Series] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return repr(self.file)

    @property
    def described(self) -> set[int]:
        labels = {name for name, column in self.typed.items() if is_label(column.dtype)}
        return {j for j, name in enumerate(self.header) if j < self.n_facts or name in labels}

    def text(self, column: int) -> list[str]:
        """The cells of one column."""
        return [cell.strip() for cell in self.cells[:, column].tolist()]

    def column(self, j: int) -> Column:
        name, place = self.header[j], "header" if self.transposed and j == 0 else "column"
        data = self.typed[name] if name in self.typed else self.text(j)
        return Column(name, data, j == 0, j == 0 or j >= self.n_facts, place)

    def numbers(self, columns: list[int]) -> tuple[Float[np.ndarray, "n p"], dict[int, list[int]]]:
        mark = self.decimal or decimal_mark(self.cells, columns, self.place, self.semicolons)
        values, texts = np.empty((len(columns), len(self.cells))), {}
        for k, j in enumerate(columns):
            values[k], rows = parse(self.cells[:, j].tolist(), mark)
            if rows:
                texts[j] = rows
        return values.T, texts

    def place(self, row: int, column: int) -> str:
        """Where a cell is, for a message."""
        down, across = self.lines[row + 1], self.positions[column]
        line, position = (across, down) if self.transposed else (down, across)
        name = f"{'row ' if self.transposed else ''}{self.header[column]!r}"
        return f"{self.file!r}, line {line}, column {position} ({name})"

    def select(self, columns: Sequence[int]) -> Self:
        """Only these columns."""
        if list(columns) == list(range(len(self.header))):
            return self
        return replace(
            self,
            header=[self.header[j] for j in columns],
            cells=self.cells[:, columns],
            positions=[self.positions[j] for j in columns],
        )

    def transpose(self) -> Self:
        """The first column becomes the header, and the header the first column."""
        names = np.array([self.header[1:]], dtype=TEXT)
        return replace(
            self,
            header=[self.header[0], *self.text(0)],
            cells=np.concatenate([names, self.cells[:, 1:]]).T,
            lines=self.positions,
            positions=self.lines,
            n_facts=1,
            typed={},
            transposed=not self.transposed,
        )

    def noting(self, *notes: str) -> Self:
        """The same grid with more notes."""
        return replace(self, notes=(*self.notes, *notes))
