"""CSV, TSV and their relatives."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from diffnet_jax.data.names import Roles
from diffnet_jax.data.numbers import is_number
from diffnet_jax.errors import InputError
from diffnet_jax.io.read.file import File, check_cells
from diffnet_jax.io.read.formats.base import Format
from diffnet_jax.io.read.grid import CellGrid
from diffnet_jax.io.read.header import Row, find_table

_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_LINES_TO_LOOK_AT = 60
_CHARACTERS_TO_LOOK_AT = 1_000_000


class Delimited(Format):
    """A table in any text, whatever separates its fields."""

    def matches(self, file: File) -> bool:
        return True

    def read(self, file: File, roles: Roles) -> CellGrid:
        longest = max(map(len, file.lines))
        check_cells(file.name, max(longest // 2, *map(file.text.count, "\t;,|")))
        hint = _EXCEL_HINT.fullmatch(file.lines[0])
        lines = ["", *file.lines[1:]] if hint else file.lines
        separator = hint[1] if hint else _separator(lines)
        grid = find_table(file.name, records(file.name, lines, separator), roles.used)
        return replace(grid, semicolons=separator == ";")


def records(file: str, lines: Sequence[str], separator: str, first: int = 1) -> Iterator[Row]:
    """Split lines into fields. `first` is the number of the first line."""
    trimmed = (line.strip(" ") + "\n" for line in lines)
    reader = csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=True)
    line = first
    try:
        for fields in reader:
            yield Row(line, fields)
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{file!r}, line {line}, has a quote that is never closed or stands inside a field "
            f'({error}). If the file was cut short, get it again; otherwise write a quote as "".'
        ) from None


def _separator(lines: list[str]) -> str:
    """Tabs if they fit; else the mark that fits most lines; spaces only as a last resort."""
    sample, size = [], 0
    for line in lines:
        if line.strip() and not line.startswith("#"):
            sample.append(line)
            size += len(line)
        if len(sample) >= _LINES_TO_LOOK_AT or (size > _CHARACTERS_TO_LOOK_AT and len(sample) > 5):
            break
    present = [mark for mark in "\t;,| " if any(mark in line for line in sample)]
    fits = {mark: fit for mark in present if mark != " " and (fit := _fit(sample, mark))}
    if "\t" in fits:
        return "\t"
    if fits:
        return max(fits, key=fits.__getitem__)
    if " " in present and _fit(sample, " "):
        return " "
    # Nothing fits, so the file is damaged; the commonest mark gives the most useful message.
    return max(present or ",", key=lambda mark: sum(line.count(mark) for line in sample))


def _fit(sample: list[str], separator: str) -> tuple[int, int] | None:
    """How many lines have the usual number of fields, and how many numbers one of them has."""
    rows = []
    for line in sample:
        try:
            rows += [row.fields for row in records("", [line], separator)]
        except InputError:
            rows.append([])
    later = rows[len(rows) // 3 :]  # titles come first
    width, times = Counter(map(len, later)).most_common(1)[0]
    if width < 2 or 2 * times <= len(later):
        return None
    usual = [row for row in rows if len(row) == width]
    return len(usual), sum(map(is_number, usual[-1][:100]))
