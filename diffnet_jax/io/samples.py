"""Split a grid with samples in rows into features and what else is known about each sample."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from diffnet_jax.errors import InputError
from diffnet_jax.io.grid import Grid
from diffnet_jax.io.names import Roles, matches
from diffnet_jax.io.numbers import Decimal, decimal_mark, is_missing, is_number, is_text, parse
from diffnet_jax.study.ids import is_id_name, is_unnamed, loosely
from diffnet_jax.study.wording import count, listing

_NUMBER_WITH_UNIT = re.compile(r"[(<>~$€£]\s?-?[\d.,]+\)?|-?[\d.,]+(\s?[%-]|\s[^\W\d]\D{0,7})")
_WHOLE = re.compile(r"\d+")
_SUMMARIES = {"total": np.nansum, "totals": np.nansum, "sum": np.nansum, "grandtotal": np.nansum}
_SUMMARIES |= {"mean": np.nanmean, "average": np.nanmean}
_COUNTERS = {"__no_feature", "__ambiguous", "__too_low_aQual", "__not_aligned"}
_COUNTERS |= {
    "__alignment_not_unique",
    "N_unmapped",
    "N_multimapping",
    "N_noFeature",
    "N_ambiguous",
}


class Column(NamedTuple):
    """Something known about each sample, as text. `leading`: it stood before the features."""

    name: str
    cells: list[str]
    leading: bool = False
    may_be_id: bool = False
    in_header: bool = False


@dataclass(frozen=True, eq=False)
class Samples:
    """Measurements with samples in rows, beside the columns that are not features."""

    file: str
    features: list[str]
    values: Float[np.ndarray, "samples features"]
    columns: list[Column]
    notes: tuple[str, ...] = ()

    def take(self, rows: Sequence[int]) -> Self:
        """Only these samples."""
        columns = [c._replace(cells=[c.cells[i] for i in rows]) for c in self.columns]
        return replace(self, values=self.values[rows], columns=columns)

    def keep(self, columns: Sequence[int]) -> Self:
        """Only these features."""
        features = [self.features[j] for j in columns]
        return replace(self, features=features, values=self.values[:, columns])

    def noting(self, *notes: str) -> Self:
        """The same samples with more notes."""
        return replace(self, notes=(*self.notes, *notes))


def split(
    grid: Grid,
    roles: Roles,
    *,
    decimal: Decimal | None,
    elsewhere: Sequence[str] = (),
    known_features: Collection[str] = (),
) -> Samples:
    """Columns of numbers become features, unless they have a role or hold ids.

    `elsewhere` has the names of a sample sheet's columns, its ids first.
    """
    if not len(grid.cells):
        raise InputError(f"{grid.file!r} names features but has no samples. Export it again.")
    elsewhere = [*grid.header[: grid.described], *elsewhere]
    aside = set(range(grid.described))
    for name in (*roles.used, *roles.ignore):
        # The covariate "age" of a sample sheet must not claim the gene "AGE".
        exact_only = bool(matches(name, elsewhere))
        aside |= {j for j in matches(name, grid.header) if grid.header[j] == name or not exact_only}
    aside |= _id_columns(grid, aside, elsewhere[:1], known_features)
    candidates = [j for j in range(len(grid.header)) if j not in aside]
    mark = decimal or decimal_mark(grid, candidates)
    values, features = np.empty((len(candidates), len(grid.cells))), []
    for j in candidates:
        values[len(features)], texts = parse(grid.cells[:, j].tolist(), mark)
        if not texts:
            features.append(j)
        elif grid.header[j] not in known_features and _is_annotation(grid, j):
            aside.add(j)
        else:
            raise _not_a_number(grid, texts, j)
    _check_features(grid, features)
    columns = [
        Column(grid.header[j], grid.text(j), j < features[0], j == 0 or j >= grid.described)
        for j in sorted(aside)
    ]
    if grid.transposed:
        # The corner cell heads the features; as a name for the ids it would only confuse.
        corner = grid.header[0]
        name = (
            corner
            if is_id_name(corner) or any(matches(n, [corner]) for n in roles.used)
            else "sample"
        )
        columns[0] = columns[0]._replace(name=name, in_header=True)
    names = [grid.header[j] for j in features]
    samples = Samples(grid.file, names, values[: len(features)].T, columns, grid.notes)
    samples = _without_blank(_without_nameless(samples))
    if grid.transposed:
        samples = _without_summary(samples, "row", of_features=True)
    samples = _without_summary(samples, "column" if grid.transposed else "row", of_features=False)
    return _without_counters(samples)


def _id_columns(
    grid: Grid, aside: set[int], key: Sequence[str], known_features: Collection[str]
) -> set[int]:
    """The columns of ids, which must not pass for a feature even if they are numbers."""
    if grid.transposed:
        return set()  # the ids were the header
    found, leading = set(), True
    for j, name in enumerate(grid.header):
        if j in aside or name in known_features or not (leading or is_id_name(name)):
            continue
        cells = grid.text(j)
        if not leading:
            # A gene may be called CELL or INDEX; a column of ids is more often Cell or index.
            if all(map(_WHOLE.fullmatch, cells)) and (name == "ID" or not name.isupper()):
                found.add(j)
        elif (name and name in key) or _holds_ids(
            name, cells, first=j == 0, before_labels=j + 1 in aside
        ):
            found.add(j)
        else:
            leading = is_text(cells)
    return found


def _holds_ids(name: str, cells: list[str], *, first: bool, before_labels: bool) -> bool:
    """For a column that stands before every feature."""
    telling = is_unnamed(name) or is_id_name(name)
    if not all(map(_WHOLE.fullmatch, cells)):
        return (telling and first) or (is_id_name(name) and not all(map(is_number, cells)))
    numbers = list(map(float, cells))
    distinct = len(set(cells)) == len(cells)
    padded = any(len(cell) > 1 and cell[0] == "0" for cell in cells)
    rising = len(cells) > 5 and numbers == sorted(numbers)
    unique_and_marked = distinct and (telling or rising or before_labels)
    return is_id_name(name) or (telling and first) or padded or unique_and_marked


def _is_annotation(grid: Grid, column: int) -> bool:
    """Whether a column with text in it is meant as text, not as numbers gone wrong."""
    cells = grid.text(column)
    if 2 * sum(bool(_NUMBER_WITH_UNIT.fullmatch(cell)) for cell in cells) > len(cells):
        return False
    return is_text(cells) and (len(set(cells)) == len(cells) or not any(map(is_number, cells)))


def _not_a_number(grid: Grid, rows: list[int], column: int) -> InputError:
    name, others = grid.header[column], len(rows) - 1
    more = f", nor {'is' if others == 1 else 'are'} {count(others, 'other cell')}" if others else ""
    return InputError(
        f"{grid.place(rows[0], column)} holds {grid.text(column)[rows[0]]!r}, which is not a "
        f"number{more}. Correct it or empty the cell. If {name!r} is not a feature, leave it out "
        "with `ignore=`, or name it with `subjects=` if it holds ids."
    )


def _check_features(grid: Grid, features: list[int]) -> None:
    if not features or (grid.transposed and not any(grid.header[j] for j in features)):
        raise InputError(
            f"{grid.file!r} has no named column of numbers: it has {listing(grid.header)}. "
            "Separate fields with commas, semicolons, tabs or spaces, one column for each feature. "
            "If it is a sample sheet, give it as `samples=`."
        )
    nameless = [j for j in features if not grid.header[j]]
    if nameless and not grid.transposed:
        raise InputError(
            f"{grid.file!r}: column {grid.positions[nameless[0]]} has numbers but no name in the "
            f"header on line {grid.lines[0]}. Name it or delete it; the header must be one row."
        )


def _without_nameless(samples: Samples) -> Samples:
    """Probes that map to no gene have an empty name."""
    named = [j for j, name in enumerate(samples.features) if name]
    if len(named) == len(samples.features):
        return samples
    rows = count(len(samples.features) - len(named), "row")
    return samples.keep(named).noting(f"{samples.file!r}: left out {rows} with no feature name.")


def _without_blank(samples: Samples) -> Samples:
    """Drop rows of dashes or NA that have no id, no label and no value."""
    blank = {
        row
        for row in np.flatnonzero(np.isnan(samples.values).all(axis=1)).tolist()
        if all(is_missing(column.cells[row]) for column in samples.columns)
    }
    if not blank or len(blank) == len(samples.values):
        return samples
    samples = samples.take([row for row in range(len(samples.values)) if row not in blank])
    return samples.noting(f"{samples.file!r}: skipped {count(len(blank), 'row')} with no content.")


def _without_counters(samples: Samples) -> Samples:
    """Reads that HTSeq and STAR gave to no gene would pass for genes, and swell library sizes."""
    counters = [name for name in samples.features if name in _COUNTERS]
    if not counters:
        return samples
    samples = samples.keep([j for j, name in enumerate(samples.features) if name not in _COUNTERS])
    return samples.noting(f"Left out the counts of unassigned reads: {listing(counters)}.")


def _without_summary(samples: Samples, line: str, *, of_features: bool) -> Samples:
    """Drop the last feature or sample if it is called a total or a mean, and is one."""
    rows = samples.values.T if of_features else samples.values
    labels = samples.features[-1:] if of_features else [c.cells[-1] for c in samples.columns]
    for label in labels:
        summary = _SUMMARIES.get(loosely(label).rstrip(":"))
        shown = np.isfinite(rows[-1]) & np.isfinite(rows[:-1]).any(axis=0)
        if summary and shown.any():
            expected = summary(rows[:-1, shown], axis=0)
            if np.allclose(rows[-1, shown], expected, rtol=1e-3, atol=0.005 * len(rows)):
                samples = samples.noting(f"{samples.file!r}: left out the last {line}, {label!r}.")
                return (samples.keep if of_features else samples.take)(range(len(rows) - 1))
    return samples
