"""From text cells to numbers, with one decimal mark for the whole file."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Literal

import numpy as np

from diffnet_jax.errors import InputError

Decimal = Literal["point", "comma"]
Cells = np.ndarray[Any, Any]

_MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "missing", "#n/a", "#na", "<na>"}
_MISSING |= {".", "-", "--", "?", "\N{EN DASH}", "\N{EM DASH}"}
# cBioPortal and the GDC
_MISSING |= {f"[{w}]" for w in ("not available", "not applicable", "not evaluated", "unknown")}
_COMMON_GAPS = {"": "nan", "NA": "nan", "null": "nan"}


def _pattern(mark: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}([{thousands} '’])\d{{3}}(?:\1\d{{3}})*|\d+"
    number = rf"(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{number}|inf|infinity)", re.IGNORECASE)


_NUMBER = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_PLAIN = {"point": str.maketrans("", "", ", '’"), "comma": str.maketrans(",", ".", ". '’")}


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the usual spellings of "no value"."""
    return cell.strip().casefold() in _MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    cell = _tidy(cell)
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_text(cells: Sequence[str]) -> bool:
    """Whether most of the cells that hold anything hold something other than a number."""
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, present)) < len(present)


def decimal_mark(
    cells: Cells, columns: Sequence[int], place: Callable[[int, int], str], semicolons: bool = False
) -> Decimal:
    """The mark that the numbers in these columns prove, or an error where they prove none."""

    def quote(at: tuple[int, int]) -> str:
        return f"{place(*at)} holds {cells[at].strip()!r}"

    comma, unsure_comma = _evidence(cells, columns, "comma")
    if not (comma or unsure_comma or semicolons):
        return "point"
    point, unsure_point = _evidence(cells, columns, "point")
    if comma and point:
        raise InputError(
            f"Two decimal marks are in use: {quote(comma)}, but {quote(point)}. "
            "Write all numbers one way, or leave a column out with `ignore=`."
        )
    if comma or point:
        return "comma" if comma else "point"
    # Only numbers such as 1,234 remain. Semicolons suggest decimal commas.
    if unsure := unsure_point if semicolons else unsure_comma:
        raise InputError(
            f"{quote(unsure)}, where the mark may separate decimals or thousands. Say which "
            'is the decimal mark with `decimal="point"` or `decimal="comma"`.'
        )
    return "comma" if unsure_comma else "point"


def parse(cells: list[str], mark: Decimal) -> tuple[list[float], list[int]]:
    """The numbers, NaN where there is none, and the positions of any other text."""
    joined = "".join(cells)
    # Python reads 1_000 as a number, and 1.234 is not what it seems beside decimal commas.
    if "_" not in joined and not (mark == "comma" and "." in joined):
        plain = cells if mark == "point" else [cell.replace(",", ".") for cell in cells]
        with suppress(ValueError):
            return list(map(float, map(_COMMON_GAPS.get, plain, plain))), []
    numbers = [_number(cell, mark) for cell in cells]
    texts = [position for position, number in enumerate(numbers) if number is None]
    return [np.nan if number is None else number for number in numbers], texts


def _number(cell: str, mark: Decimal) -> float | None:
    cell = _tidy(cell)
    if _NUMBER[mark].fullmatch(cell):
        return float(cell.translate(_PLAIN[mark]))
    return np.nan if is_missing(cell) else None


def _tidy(cell: str) -> str:
    if not cell.isascii():
        # Only spaces and full-width forms are folded: 10² is not 102.
        cell = "".join(
            unicodedata.normalize("NFKC", c) if c.isspace() or "！" <= c <= "～" else c
            for c in cell
        ).replace("\N{MINUS SIGN}", "-")
    return cell.strip()


def _evidence(cells: Cells, columns: Sequence[int], mark: Decimal) -> list[tuple[int, int] | None]:
    """A cell that is a number only with this decimal mark, and one that is so with either."""
    other, unsure = _NUMBER["comma" if mark == "point" else "point"], None
    among = np.strings.find(cells, "." if mark == "point" else ",") >= 0
    among[:, ~np.isin(np.arange(cells.shape[1]), columns)] = False
    for row in np.flatnonzero(among.any(axis=1)).tolist():
        for column in np.flatnonzero(among[row]).tolist():
            cell = _tidy(cells[row, column])
            if _NUMBER[mark].fullmatch(cell):
                if not other.fullmatch(cell):
                    return [(row, column), unsure]
                unsure = unsure or (row, column)
    return [None, unsure]
