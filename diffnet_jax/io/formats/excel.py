"""Workbooks, read as a person sees them."""

import datetime
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

from diffnet_jax._text import listing
from diffnet_jax.errors import InputError
from diffnet_jax.io.formats.extras import reading_with
from diffnet_jax.io.grid import Grid, Row, find_table
from diffnet_jax.io.names import matches
from diffnet_jax.io.unpack import File, check_cells
from diffnet_jax.notes import Note

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_ROWS_TO_LOOK_AT = 60


def read_excel(
    file: File, wanted: Collection[str], name: str | None, *, measurements: bool = True
) -> Grid:
    """The named worksheet, or the only one that holds a table."""
    with reading_with("openpyxl", file.name):
        from openpyxl import load_workbook

        book = load_workbook(io.BytesIO(file.content), read_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        name = _choose(file.name, sheets, wanted, name, measurements)
        rows, formulas, dates = _read(file.name, sheets[name])
        if formulas:
            # A formula shows its stored result. One without a result is text such as "=1+1".
            results = load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)
            stored, _, dates = _read(file.name, results[name])
            for row, column in formulas:
                rows[row][column] = stored[row][column] or rows[row][column]
    width = max(map(len, rows), default=0)
    check_cells(file.name, len(rows), width)
    padded = (Row(n, row + [""] * (width - len(row))) for n, row in enumerate(rows, 1))
    grid = find_table(file.name, padded, wanted)
    if len(sheets) > 1:
        grid = grid.noting(f"{file.name!r}: read the worksheet {name!r}.")
    if dates:
        grid = grid.noting(
            Note(
                "read",
                f"{file.name!r} has names stored as dates, which were read as shown: "
                f"{listing(dates)}. Spreadsheets make such dates of gene names like MARCH1.",
                warning=True,
            )
        )
    return grid


def _choose(
    file: str, sheets: dict[str, Any], wanted: Collection[str], name: str | None, measurements: bool
) -> str:
    if name is not None:
        if found := matches(name, list(sheets)):
            return list(sheets)[found[0]]
        raise InputError(
            f"{file!r} has no worksheet {name!r}. Set `sheet=` to one of {listing(list(sheets))}."
        )
    if len(sheets) == 1:
        return next(iter(sheets))
    starts = {
        title: [[_shown(cell) for cell in row] for row in islice(_rows(sheet), _ROWS_TO_LOOK_AT)]
        for title, sheet in sheets.items()
    }
    tables = [t for t, rows in starts.items() if sum(sum(map(bool, r)) > 1 for r in rows) > 2]
    labelled = [
        title
        for title in tables
        if wanted and all(any(matches(w, row) for row in starts[title]) for w in wanted)
    ]
    if measurements:
        # Beside a wider table, the worksheet with the labels may well be its sample sheet.
        widths = {title: max(sum(map(bool, row)) for row in starts[title]) for title in tables}
        labelled = [t for t in labelled if len(labelled) > 1 or widths[t] == max(widths.values())]
    for choice in (tables, labelled):
        if len(choice) == 1:
            return choice[0]
    raise InputError(
        f"{file!r} has the worksheets {listing(tables or list(sheets))}. Name the one with the "
        "measurements with `sheet=`. If another has the labels, give the workbook as `samples=` "
        "too; that one must be the only one with the group column."
    )


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # many programs state a wrong size, which would cut the table
    return sheet.iter_rows()


def _read(file: str, sheet: Any) -> tuple[list[list[str]], list[tuple[int, int]], list[str]]:
    """The text of every cell, the places of formulas, and the dates that may have been genes."""
    rows, formulas, dates, width = [], [], [], 0
    for number, cells in enumerate(_rows(sheet)):
        width = max(width, len(cells))
        check_cells(file, number + 1, width)
        rows.append([_shown(cell) for cell in cells])
        for column, cell in enumerate(cells):
            if cell.data_type == "f":
                formulas.append((number, column))
            elif cell.data_type == "d" and _is_day_of_month(cell):
                dates.append(rows[-1][column])
    return rows, formulas, dates


def _shown(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        if _is_day_of_month(cell):
            return f"{value.day}-{_MONTHS[value.month - 1]}"
        return value.date().isoformat()
    return str(value)


def _is_day_of_month(cell: Any) -> bool:
    return re.fullmatch(r"(\[.*\])?dd?\\?-mmm(;@)?", cell.number_format) is not None
