"""Sample sheets, and joining one to the samples by id."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from diffnet_jax._text import count, listing
from diffnet_jax.data.column import Column
from diffnet_jax.data.dataset import Dataset
from diffnet_jax.data.ids import counts_rows
from diffnet_jax.data.names import (
    INVISIBLE,
    Roles,
    is_id_name,
    is_unnamed,
    locate,
    loosely,
    matches,
)
from diffnet_jax.errors import InputError
from diffnet_jax.notes import Note

_SUBJECT_NAME = re.compile(r"subject|patient|participant|donor|case")


@dataclass(frozen=True)
class SampleSheet:
    """Columns about samples. An `ordered` sheet has no ids and follows the table's order."""

    file: str
    columns: Sequence[Column]
    ordered: bool = False
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.columns or not self.size:
            raise InputError(f"{self.file!r} lists no samples. Export it again.")

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def size(self) -> int:
        return len(self.columns[0].data)

    def overlap(self, name: str, ids: Sequence[str]) -> int:
        """How many of these ids the best of the sheet's columns has."""
        return max(_match(Column(name, list(ids)), key).shared for key in self.columns)

    def no_match(self, table: str, examples: Sequence[str]) -> InputError:
        """The error for a table that has none of the sheet's ids."""
        firsts = [column.cells[0] for column in self.columns]
        return InputError(
            f"No column of {self.file!r} has the sample ids of {table}. The table has names such "
            f"as {listing(examples)}, and the sheet begins with {listing(firsts)}. Samples are "
            "joined by id, never by position: give both files the same ids, in a named column."
        )


class _Match(NamedTuple):
    """One way to join: the sheet's rows for each sample, and the number of distinct shared ids."""

    ours: Column
    theirs: Column
    rows: list[list[int]]
    shared: int

    @property
    def named(self) -> tuple[bool, int, int]:
        """How surely the headings say that both columns hold the ids of samples."""
        same = loosely(self.ours.name) == loosely(self.theirs.name) != ""
        return same and self.ours.place != "header", _naming(self.theirs), _naming(self.ours)

    def contradicts(self, other: "_Match") -> bool:
        pairs = zip(self.rows, other.rows, strict=True)
        return any(one and two and set(one).isdisjoint(two) for one, two in pairs)


def join(
    dataset: Dataset, sheet: SampleSheet, roles: Roles, on: str | None
) -> tuple[Dataset, Roles]:
    """Add the sheet's columns. Samples that it does not list are left out, and reported.

    A CLS file, or a sheet of just ids and labels, also says which column has the groups.
    """
    dataset = dataset.noting(*sheet.notes)
    if sheet.ordered:
        named = roles.groups and matches(roles.groups, sheet.names)
        return _join_in_order(dataset, sheet), roles if named else replace(
            roles, groups=sheet.names[0]
        )
    match = _choose(dataset, sheet, roles, on)
    ours, theirs, found, _ = match
    if theirs.name in {id_ for id_, rows in zip(ours.cells, found, strict=True) if not rows} - {""}:
        raise InputError(
            f"{sheet.file!r} starts with the sample {theirs.name!r}. Add a first row that names "
            "its columns, such as 'sample,group'."
        )
    if roles.groups is None and len(sheet.names) == 2:
        roles = replace(roles, groups=sheet.names[sheet.names[0] == theirs.name])
    dataset = dataset.rows([i for i, rows in enumerate(found) if rows])
    ids = [id_ for id_, rows in zip(ours.cells, found, strict=True) if rows]
    found = [rows for rows in found if rows]
    added = [c for c in sheet.columns if c is not theirs or c.name != ours.name]
    used = {added[j].name for name in roles.used for j in matches(name, [c.name for c in added])}
    own = [column.name for column in dataset.annotations]
    for column in added:
        if column.name in used or len(added) == 1:
            twin = next((dataset.annotations[j] for j in matches(column.name, own)), None)
            _check_agreement(sheet.file, column, ids, found, twin)
    first = np.array([rows[0] for rows in found])
    joined = [Column(c.name, c.take(first).data) for c in added if c.name not in own]
    title = f"{dataset.title} with {sheet.file!r}"
    dataset = replace(dataset, title=title, annotations=(*dataset.annotations, *joined))
    return dataset.noting(*_report(sheet, match)), roles


def _join_in_order(dataset: Dataset, sheet: SampleSheet) -> Dataset:
    if sheet.size != len(dataset):
        raise InputError(
            f"{sheet.file!r} has {count(sheet.size, 'label')}, but {dataset.title} has "
            f"{count(len(dataset), 'sample')}. Use the labels that were made for this table."
        )
    note = f"{sheet.file!r} has no ids: as in every CLS file, its labels follow the table's order."
    return replace(dataset, annotations=(*dataset.annotations, *sheet.columns)).noting(note)


def _choose(dataset: Dataset, sheet: SampleSheet, roles: Roles, on: str | None) -> _Match:
    """The only join that the ids allow, or the one that the headings settle."""
    keys = sheet.columns
    if on is not None:
        keys = [
            replace(keys[j], leading=True)
            for j in locate(on, "join_on", sheet.names, repr(sheet.file))
        ]
    ways = [
        way for ours in dataset.annotations for key in keys if (way := _match(ours, key)).shared
    ]
    if not ways:
        examples = [column.cells[0] for column in dataset.annotations] or list(dataset.features)
        raise sheet.no_match(dataset.title, examples)
    best = max(ways, key=lambda way: (way.shared, way.named, not counts_rows(way.theirs.cells)))
    rivals = [way for way in ways if way.contradicts(best)]
    rivals = [way for way in rivals if 2 * way.shared >= best.shared or way.named > best.named]
    if rivals:
        best = max([best, *rivals], key=lambda way: way.named)
        # Subjects may be numbered like the samples, in another order.
        weak = best.named[:2] == (False, 1) and _counts(best.theirs)
        ties = [way for way in ways if (weak or way.named >= best.named) and way.contradicts(best)]
        if other := next((way for way in ties if 2 * way.shared >= best.shared), None):
            if other.theirs is best.theirs:
                raise InputError(
                    f"The columns {listing([best.ours.name, other.ours.name])} of {dataset.title} "
                    f"both hold the ids of {sheet.file!r}, in different orders. Head the right one "
                    f"{best.theirs.name or 'sample'!r}."
                )
            raise InputError(
                f"The columns {listing([best.theirs.name, other.theirs.name])} of {sheet.file!r} "
                "both hold the table's ids, in different orders. Name the one that identifies "
                "each row's sample with `join_on=`."
            )
    unsure = not best.theirs.leading or any(map(is_id_name, sheet.names))
    unsure = unsure or "order" in best.theirs.name.casefold()
    if on is None and unsure and _counts(best.theirs) and best.named < (False, 1, 0):
        raise InputError(
            f"Only the numbers under {best.theirs.name!r} in {sheet.file!r} meet the table's ids, "
            f"which may be chance. If they are those ids, add `join_on={best.theirs.name!r}`."
        )
    return best


def _counts(column: Column) -> bool:
    """Any column that counts the samples, as a run order does, meets the ids 1, 2, 3, ..."""
    return all(
        c.isdecimal() and int(c) <= 2 * len(column.cells) for c in filter(None, column.cells)
    )


def _naming(column: Column) -> int:
    if is_id_name(column.name) and loosely(column.name) != "index":
        return 1 if _SUBJECT_NAME.match(loosely(column.name)) else 2
    return 2 * (column.place != "column" or (column.leading and is_unnamed(column.name)))


def _match(ours: Column, theirs: Column) -> _Match:
    """Row numbers that a program added are no ids, and nor are labels."""
    numbered = any(is_unnamed(c.name) and counts_rows(c.cells) for c in (ours, theirs))
    if numbered or 4 * len(set(theirs.cells)) < len(theirs.cells):
        return _Match(ours, theirs, [], 0)
    found = _rows_of(ours.cells, theirs.cells)
    shared = len({rows[0] for rows in found if rows})
    marked = theirs.leading or is_id_name(theirs.name) or ours.name == theirs.name
    if not marked and all(map(str.isdigit, filter(None, theirs.cells))):
        # Ages or counts meet some numeric ids by chance; real ids meet nearly all.
        shared *= shared >= 0.9 * min(len(set(ours.cells)), len(theirs.cells))
    return _Match(ours, theirs, found, shared)


def _as_r_name(id_: str) -> str:
    """R's `make.names` turns 1-A into X1.A, and people vary the case."""
    plain = re.sub(r"[^\w]", ".", unicodedata.normalize("NFKC", id_).translate(INVISIBLE))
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
    file: str, column: Column, ids: list[str], found: list[list[int]], own: Column | None
) -> None:
    for i, rows in enumerate(found):
        stated = sorted({column.cells[row] for row in rows})
        if own is None and len(stated) > 1:
            raise InputError(
                f"{file!r} lists the sample {ids[i]!r} more than once, with {listing(stated)} "
                f"under {column.name!r}. Keep one row for each sample."
            )
        if own is not None and own.cells[i] not in stated:
            raise InputError(
                f"The sample {ids[i]!r} has {own.cells[i]!r} under {column.name!r} in the table, "
                f"but {listing(stated)} in {file!r}. Correct one, or rename one of the columns."
            )


def _report(sheet: SampleSheet, match: _Match) -> list[Note]:
    keys, pairs = match.theirs.cells, list(zip(match.ours.cells, match.rows, strict=True))
    key = f"its column {match.theirs.name!r}" if match.theirs.name else "its row names"
    joined = f"Joined {count(sum(map(bool, match.rows)), 'sample')} to {sheet.file!r}"
    # In a sheet that lacks its header, the heading is the id of a sample.
    brief = None if _naming(match.theirs) else f"{joined} by id."
    notes = [Note("read", f"{joined} by {key}.", without_ids=brief)]
    seen = {row for rows in match.rows for row in rows}
    respelled = [id_ for id_, rows in pairs if rows and id_ != keys[rows[0]]]
    absent = [id_ for id_, rows in pairs if not rows]
    unused = [id_ for row, id_ in enumerate(keys) if row not in seen]
    for code, ids, finding in (
        ("respelled", respelled, "Matched {} only apart from case and punctuation"),
        ("not-in-sheet", absent, "Left out {} that the sheet lacks"),
        ("not-in-table", unused, "The table lacks {} of the sheet"),
    ):
        if ids:
            finding = finding.format(count(len(ids), "sample"))
            notes.append(Note.of_samples(code, finding, ids, warning=ids is not respelled))
    return notes
