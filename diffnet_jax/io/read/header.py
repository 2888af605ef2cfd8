"""Find the header and the body among rows that may include titles, comments and footnotes."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice, takewhile
from typing import NamedTuple

import numpy as np

from diffnet_jax._text import count
from diffnet_jax.data.names import loosely
from diffnet_jax.data.numbers import Cells, is_number
from diffnet_jax.errors import InputError
from diffnet_jax.io.read.file import check_cells
from diffnet_jax.io.read.grid import TEXT, CellGrid

_ROWS_TO_LOOK_AT = 60
_CELLS_AT_ONCE = 100_000
_COMMENT = ("#", "```")


class Row(NamedTuple):
    """The fields of one record, and the line on which it starts."""

    line: int
    fields: list[str]


def find_table(file: str, rows: Iterable[Row], wanted: Collection[str] = ()) -> CellGrid:
    """The table in these rows. `wanted` names columns that its header is expected to have."""
    rows = (row for row in rows if any(map(str.strip, row.fields)))
    start = _first_rows(rows)
    if len(start) < 2:
        raise InputError(f"{file!r} has no rows of data under a header. Export it again.")
    data = [row for row in start if not _is_comment(row)] or start
    lengths = Counter(len(row.fields) for row in data[len(data) // 3 :] if _filled(row) > 1)
    width = max(lengths, key=lambda length: (lengths[length], length), default=1)
    at = _header_position(start, width, wanted)
    grid = under_header(file, start[at], chain(start[at + 1 :], rows), width)
    if at > 0:
        above = count(at, "line")
        grid = grid.noting(f"{file!r}: skipped {above} above the header on line {start[at].line}.")
    return grid


def under_header(file: str, header: Row, rows: Iterable[Row], width: int) -> CellGrid:
    """A grid from rows of `width` fields, without its empty columns and footnotes."""
    blocks, lines, notes = [], [header.line], []
    body = _body(file, rows, width, notes)
    while block := list(islice(body, _CELLS_AT_ONCE // width + 1)):
        lines += [row.line for row in block]
        check_cells(file, (len(lines) - 1) * width)
        blocks.append(np.array([row.fields for row in block], dtype=TEXT))
    if not blocks:
        raise InputError(f"{file!r} has no rows of data under a header. Export it again.")
    cells = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
    names = _aligned(file, header, cells)
    grid = CellGrid(file, names, cells, lines, list(range(1, width + 1)), tuple(notes))
    return grid.select([j for j, name in enumerate(names) if name or any(grid.text(j))])


def _first_rows(rows: Iterator[Row]) -> list[Row]:
    start, cells = [], 0
    for row in rows:
        start.append(row)
        cells += len(row.fields)
        settled = len(start) >= _ROWS_TO_LOOK_AT and not _is_comment(start[-_ROWS_TO_LOOK_AT // 2])
        if settled or (cells > _CELLS_AT_ONCE and len(start) > 10):
            break
    return start


def _filled(row: Row) -> int:
    return len(row.fields) - list(map(str.strip, row.fields)).count("")


def _is_comment(row: Row) -> bool:
    return row.fields[0].lstrip().startswith(_COMMENT)


def _header_position(rows: list[Row], width: int, wanted: Collection[str]) -> int:
    """The first row that fills most of the table's width; titles fill only a cell or two."""
    filled = [0 if _is_comment(r) and len(r.fields) != width else _filled(r) for r in rows]
    full = max((n for n, r in zip(filled, rows, strict=True) if len(r.fields) == width), default=1)
    at = next((i for i, n in enumerate(filled) if 2 * n > full or (n > 1 and n >= full / 2)), 0)
    keys = set(map(loosely, wanted))

    def has_wanted(fields: list[str]) -> bool:
        return not keys.isdisjoint(map(loosely, fields))

    marked = len(list(takewhile(_is_comment, rows[at:])))
    below = rows[at + marked].fields if 0 < marked < len(rows) - at - 1 else None
    if below and not any(map(is_number, below)) and (marked > 1 or has_wanted(below[1:])):
        return at + marked  # cBioPortal describes each column in rows that start with #
    if full == 2 and at > 0 and filled[at - 1] and rows[at - 1].line == rows[at].line - 1:
        # Above row names and one column, R writes a header of one name, which looks like a title.
        return at if has_wanted(rows[at].fields) else at - 1
    if filled[at] < full and at + 2 < len(rows) and not has_wanted(rows[at].fields):
        # Headings that span several columns. A name in the first field may be a row of labels.
        return at + has_wanted(rows[at + 1].fields[1:])
    return at


def _body(file: str, rows: Iterable[Row], width: int, notes: list[str]) -> Iterator[Row]:
    previous, aside = None, False
    for row in rows:
        fields = row.fields
        if width > 1 and not any(map(str.strip, fields[1:])):
            # One lone cell is a footnote after a gap; without the gap it is a damaged row.
            aside = aside or _is_comment(row) or (previous is not None and row.line > previous + 1)
        else:
            aside = _is_comment(row) and len(fields) != width
        previous = row.line
        if aside:
            notes.append(f"{file!r}: skipped the remark on line {row.line}.")
        elif len(fields) < width or any(map(str.strip, fields[width:])):
            raise InputError(
                f"{file!r}, line {row.line}, has {count(len(fields), 'field')} where the other "
                f"rows have {width}. If the file was cut short, get it again; otherwise mend "
                "that line, and put quotes around text that holds the separator."
            )
        else:
            yield row if len(fields) == width else Row(row.line, fields[:width])


def _aligned(file: str, header: Row, cells: Cells) -> list[str]:
    """One name for each column."""
    names, width = [name.strip() for name in header.fields], cells.shape[1]
    if len(names) >= width and not any(names[width:]):
        return names[:width]
    if len(names) < width:
        if names[-1] and not any(map(str.strip, cells[:, len(names) :].ravel().tolist())):
            return names + [""] * (width - len(names))  # only the rows end in separators
        if len(names) == width - 1:
            return ["", *names]  # R leaves out the name of its row names
    raise InputError(
        f"{file!r}: the header on line {header.line} has {count(len(names), 'field')}, but the "
        f"rows have {width}. Give each column one name, and put quotes around text that holds "
        "the separator."
    )
