"""Workbooks, read as a person sees them."""

import datetime
import io
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from diffnet_jax._text import count, listing
from diffnet_jax.data.names import Roles, label_text, matches
from diffnet_jax.errors import InputError
from diffnet_jax.io.read.file import File, check_cells, reading_with
from diffnet_jax.io.read.formats.base import Format, sheet_of
from diffnet_jax.io.read.grid import CellGrid
from diffnet_jax.io.read.header import Row, find_table
from diffnet_jax.io.read.sample_sheet import SampleSheet
from diffnet_jax.notes import Note

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_ROWS_TO_LOOK_AT = 60


class Excel(Format):
    """The named worksheet, or the only one that holds a table."""

    has_worksheets = True

    def matches(self, file: File) -> bool:
        return file.content.startswith(b"PK\x03\x04")

    def read_samples(self, file: File, roles: Roles) -> SampleSheet:
        return sheet_of(self.read(file, roles, measurements=False), file)

    def read(self, file: File, roles: Roles, *, measurements: bool = True) -> CellGrid:
        wanted = roles.used
        with reading_with("openpyxl", file.name):
            from openpyxl import load_workbook

            book = load_workbook(io.BytesIO(file.content), read_only=True)
            sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
            name = _choose(file.name, sheets, wanted, roles.sheet, measurements)
            rows, special = _read(file.name, sheets[name])
            if any(cell.data_type == "f" for cell in special.values()):
                results = load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)
                for number, cells in enumerate(_rows(results[name]), 1):
                    for column, cell in enumerate(cells, 1):
                        # A result of "" has the type "str"; a formula never calculated has none.
                        if (number, column) in special and (
                            cell.value is not None or cell.data_type == "str"
                        ):
                            rows[number][column - 1], special[number, column] = _shown(cell), cell
            # The streaming reader reports neither merged cells nor hidden rows.
            with sheets[name]._get_source() as source:
                xml = source.read()
        width = max(map(len, rows.values()), default=0)
        check_cells(file.name, len(rows) * width)
        padded = (Row(number, row + [""] * (width - len(row))) for number, row in rows.items())
        grid = _unmerged(find_table(file.name, padded, wanted), xml)
        _check_formulas(grid, special, roles.ignore)
        if len(sheets) > 1:
            grid = grid.noting(f"{file.name!r}: read the worksheet {name!r}.")
        return grid.noting(*_warnings(grid, special, xml))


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


def _read(file: str, sheet: Any) -> tuple[dict[int, list[str]], dict[tuple[int, int], Any]]:
    """Each row's text up to its last filled cell, and the formulas and dates, counted from 1."""
    rows, special, size = {}, {}, 0
    for number, cells in enumerate(_rows(sheet), 1):
        row = [_shown(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row:
            rows[number], size = row, size + len(row)
            check_cells(file, size)
            special |= {(number, j): c for j, c in enumerate(cells, 1) if c.data_type in ("f", "d")}
    return rows, special


def _unmerged(grid: CellGrid, xml: bytes) -> CellGrid:
    """A merged cell shows its text over all the rows and columns that it spans."""
    from openpyxl.utils import range_boundaries

    header = list(grid.header)
    for span in re.findall(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
        left, top, right, bottom = (end or 0 for end in range_boundaries(span.decode()))
        rows = [i for i, line in enumerate(grid.lines) if top <= line <= bottom]
        columns = [j for j, at in enumerate(grid.positions) if left <= at <= right]
        if rows and columns and rows[0] == 0:
            header[columns[0] : columns[-1] + 1] = [header[columns[0]]] * len(columns)
        elif rows and columns:
            text = grid.cells[rows[0] - 1, columns[0]]
            grid.cells[rows[0] - 1 : rows[-1], columns[0] : columns[-1] + 1] = text
    return replace(grid, header=header)


def _check_formulas(
    grid: CellGrid, special: dict[tuple[int, int], Any], ignore: Collection[str]
) -> None:
    """A name such as "=1+1" is stored as a formula without a result, but cites no cell."""
    lines, names = set(grid.lines), dict(zip(grid.positions, grid.header, strict=True))
    for (line, at), cell in special.items():
        if cell.data_type != "f" or line not in lines or at not in names:
            continue
        is_name = line == grid.lines[0] or at == grid.positions[0]
        if is_name and not re.search(r"[A-Z]\$?\d", str(cell.value)):
            continue
        if not any(matches(name, [names[at]]) for name in ignore):
            raise InputError(
                f"{grid.file!r}, cell {cell.coordinate}, has a formula whose result was not saved. "
                "Open the file in a spreadsheet program and save it, or leave the column out with "
                "`ignore=`."
            )


def _warnings(grid: CellGrid, special: dict[tuple[int, int], Any], xml: bytes) -> Iterator[Note]:
    dates = [
        _shown(cell)
        for (line, at), cell in special.items()
        if cell.data_type == "d"
        and (line == grid.lines[0] or at == grid.positions[0] or "mmm" in cell.number_format)
    ]
    if dates:
        finding = f"{grid.file!r} has {count(len(dates), 'name')} stored as dates, read as shown"
        advice = "Spreadsheets make such dates of gene names like MARCH1."
        yield Note.of_samples("dates", finding, dates, advice, warning=True)
    for tag, what in ((b"row", "rows"), (b"col", "columns")):
        if re.search(rb'<(?:\w+:)?%b [^>]*hidden="(?:1|true)"' % tag, xml):
            text = (
                f"{grid.file!r} has hidden {what}, which were read. Delete any that are not data."
            )
            yield Note("hidden", text, warning=True)


def _shown(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, datetime.datetime):
        month, form = _MONTHS[value.month - 1], re.sub(r"\[.*\]|\\|;@", "", cell.number_format)
        shown = {"d-mmm": f"{value.day}-{month}", "mmm-yy": f"{month}-{value:%y}"}
        return shown.get(form.replace("dd", "d"), label_text(value))
    return str(value)
