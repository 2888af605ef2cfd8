"""Sample sheets, and joining one to the samples by id."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from diffnet_jax._text import count, listing
from diffnet_jax.errors import InputError
from diffnet_jax.io.grid import Grid
from diffnet_jax.io.names import Roles, matches
from diffnet_jax.io.samples import Column, Samples
from diffnet_jax.notes import Note
from diffnet_jax.study.ids import counts_rows, is_id_name, is_unnamed


@dataclass(frozen=True)
class SampleSheet:
    """Columns about samples. An `ordered` sheet has no ids and follows the table's order."""

    file: str
    columns: list[Column]
    ordered: bool = False
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.columns or not self.size:
            raise InputError(f"{self.file!r} lists no samples. Export it again.")

    @classmethod
    def of(cls, grid: Grid) -> Self:
        """Every column of a grid, as text."""
        columns = [Column(name, grid.text(j), leading=j == 0) for j, name in enumerate(grid.header)]
        return cls(grid.file, columns, notes=grid.notes)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def size(self) -> int:
        return len(self.columns[0].cells)

    def overlap(self, name: str, ids: Sequence[str]) -> int:
        """How many of these ids the best of the sheet's columns has."""
        return max(_overlap(Column(name, list(ids)), key) for key in self.columns)

    def no_match(self, table: str, examples: Sequence[str]) -> InputError:
        """The error for a table that has none of the sheet's ids."""
        firsts = [column.cells[0] for column in self.columns]
        return InputError(
            f"No column of {self.file!r} has the sample ids of {table!r}. The table has names such "
            f"as {listing(examples)}, and the sheet begins with {listing(firsts)}. Samples are "
            "joined by id, never by position: give both files the same ids, in a named column."
        )


def join(samples: Samples, sheet: SampleSheet, roles: Roles) -> Samples:
    """Add the sheet's columns. Samples that it does not list are left out, and reported."""
    samples = samples.noting(*sheet.notes)
    if sheet.ordered:
        return _join_in_order(samples, sheet)
    pairs = [(ours, theirs) for ours in samples.columns for theirs in sheet.columns]
    best = max(pairs, key=lambda pair: _fitness(*pair), default=None)
    if best is None or not _overlap(*best):
        raise sheet.no_match(
            samples.file, [c.cells[0] for c in samples.columns] or samples.features
        )
    ours, theirs = best
    found = _rows_of(ours.cells, theirs.cells)
    if theirs.name in {id_ for id_, rows in zip(ours.cells, found, strict=True) if not rows} - {""}:
        raise InputError(
            f"{sheet.file!r} starts with the sample {theirs.name!r}. Add a first row that names "
            "its columns, such as 'sample,group'."
        )
    notes = _report(sheet, ours, theirs, found)
    samples = samples.take([i for i, rows in enumerate(found) if rows])
    ids = [id_ for id_, rows in zip(ours.cells, found, strict=True) if rows]
    found = [rows for rows in found if rows]
    added = [c for c in sheet.columns if c is not theirs or c.name != ours.name]
    used = {added[j].name for name in roles.used for j in matches(name, [c.name for c in added])}
    own = {column.name: column.cells for column in samples.columns}
    for column in added:
        if column.name in used or len(added) == 1:
            _check_agreement(sheet.file, column, ids, found, own.get(column.name))
    joined = [
        Column(column.name, [column.cells[rows[0]] for rows in found])
        for column in added
        if column.name not in own
    ]
    both = f"{samples.file} + {sheet.file}"
    return replace(samples, file=both, columns=samples.columns + joined).noting(*notes)


def _join_in_order(samples: Samples, sheet: SampleSheet) -> Samples:
    if sheet.size != len(samples.values):
        raise InputError(
            f"{sheet.file!r} has {count(sheet.size, 'label')}, but {samples.file!r} has "
            f"{count(len(samples.values), 'sample')}. Use the labels that were made for this table."
        )
    note = f"{sheet.file!r} has no ids: as in every CLS file, its labels follow the table's order."
    return replace(samples, columns=samples.columns + sheet.columns).noting(note)


def _fitness(ours: Column, theirs: Column) -> tuple[int, bool, bool]:
    return _overlap(ours, theirs), ours.name == theirs.name != "", not counts_rows(theirs.cells)


def _overlap(ours: Column, theirs: Column) -> int:
    """The number of distinct shared ids. Row numbers that a program added are no ids."""
    if any(is_unnamed(c.name) and counts_rows(c.cells) for c in (ours, theirs)):
        return 0
    if 4 * len(set(theirs.cells)) < len(theirs.cells):
        return 0  # labels, not ids
    shared = len({rows[0] for rows in _rows_of(ours.cells, theirs.cells) if rows})
    marked = theirs.leading or is_id_name(theirs.name) or ours.name == theirs.name
    if not marked and all(map(str.isdigit, filter(None, theirs.cells))):
        # Ages or counts meet some numeric ids by chance; real ids meet nearly all.
        return shared if shared >= 0.9 * min(len(set(ours.cells)), len(theirs.cells)) else 0
    return shared


def _as_r_name(id_: str) -> str:
    """R's `make.names` turns 1-A into X1.A, and people vary the case."""
    plain = re.sub(r"[^\w]", ".", unicodedata.normalize("NFKC", id_))
    return re.sub(r"^X(?=[\d._])", "", plain).casefold()


def _rows_of(ids: Sequence[str], keys: Sequence[str]) -> list[list[int]]:
    """For each id, the rows with that key; failing that, with its only other spelling."""
    exact: dict[str, list[int]] = defaultdict(list)
    for row, key in enumerate(keys):
        if key:
            exact[key].append(row)
    spare, unmatched = defaultdict(list), defaultdict(list)
    for key in exact.keys() - set(ids):
        spare[_as_r_name(key)].append(key)
    for id_ in set(ids) - exact.keys():
        unmatched[_as_r_name(id_)].append(id_)
    for spelling, alike in unmatched.items():
        if len(alike) == len(spare[spelling]) == 1:
            exact[alike[0]] = exact[spare[spelling][0]]
    return [exact.get(id_, []) for id_ in ids]


def _check_agreement(
    file: str, column: Column, ids: list[str], found: list[list[int]], own: list[str] | None
) -> None:
    for i, rows in enumerate(found):
        stated = sorted({column.cells[row] for row in rows})
        if own is None and len(stated) > 1:
            raise InputError(
                f"{file!r} lists the sample {ids[i]!r} more than once, with {listing(stated)} "
                f"under {column.name!r}. Keep one row for each sample."
            )
        if own is not None and own[i] not in stated:
            raise InputError(
                f"The sample {ids[i]!r} has {own[i]!r} under {column.name!r} in the table, but "
                f"{listing(stated)} in {file!r}. Correct one, or rename one of the two columns."
            )


def _report(sheet: SampleSheet, ours: Column, theirs: Column, found: list[list[int]]) -> list[str]:
    pairs = list(zip(ours.cells, found, strict=True))
    key = f"its column {theirs.name!r}" if theirs.name else "its row names"
    matched = sum(map(bool, found))
    notes = [f"Joined {count(matched, 'sample')} to {sheet.file!r} by {key}."]
    respelled = [(id_, theirs.cells[rows[0]]) for id_, rows in pairs if rows]
    if respelled := [pair for pair in respelled if pair[0] != pair[1]]:
        finding = f"{count(len(respelled), 'id')} matched only apart from case and punctuation"
        example = f"as {respelled[0][0]!r} with {respelled[0][1]!r}"
        notes.append(Note("read", f"{finding}, {example}.", without_ids=f"{finding}."))
    if absent := [id_ for id_, rows in pairs if not rows]:
        lost = count(len(absent), "sample")
        notes.append(
            Note.of_samples("read", f"Left out {lost} that the sheet lacks", absent, warning=True)
        )
    seen = {row for rows in found for row in rows}
    if unused := [id_ for row, id_ in enumerate(theirs.cells) if row not in seen]:
        lost = count(len(unused), "sample")
        notes.append(
            Note.of_samples("read", f"The table lacks {lost} of the sheet", unused, warning=True)
        )
    return notes
