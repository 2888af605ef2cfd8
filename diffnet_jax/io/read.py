"""From the files that an analyst has to one `Table`."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from diffnet_jax.errors import InputError
from diffnet_jax.io.formats import open_sample_sheet, open_table
from diffnet_jax.io.grid import TEXT, Grid
from diffnet_jax.io.ids import find_ids
from diffnet_jax.io.names import Roles, is_unnamed, matches
from diffnet_jax.io.numbers import Decimal, decimal_mark, is_missing, is_number, parse
from diffnet_jax.io.orientation import Orientation, orient, row_names
from diffnet_jax.io.sample_sheet import SampleSheet, join
from diffnet_jax.io.samples import Column, Samples, split
from diffnet_jax.io.stack import file_labels, stack
from diffnet_jax.io.table import Table
from diffnet_jax.io.unpack import unpack
from diffnet_jax.study.wording import listing


def read_table(
    path: str | Path | Sequence[str | Path],
    *,
    groups: str | None = None,
    samples: str | Path | None = None,
    subjects: str | None = None,
    sources: str | None = None,
    covariates: Sequence[str] = (),
    ignore: Sequence[str] = (),
    labels: Collection[str] = (),
    known_features: Collection[str] = (),
    orientation: Orientation | None = None,
    decimal: Decimal | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
) -> Table:
    """Read CSV, TSV, xlsx, Parquet, GCT, GEO series matrix or h5ad, packed or not.

    What is certain is inferred and stated in the result's `notes`. What is not raises
    `InputError`, naming the option that settles it.

    Args:
        path: One table, or one for each group.
        groups: The column of group labels, in the table or the sample sheet. Without it, labels
            come from a sheet that has nothing else, or from the names of several files.
        samples: A sample sheet, joined by id, or a CLS file.
        subjects: The column that names each sample's subject.
        sources: The column that names each sample's platform.
        covariates: Columns to adjust for.
        ignore: Columns to leave out.
        labels: Labels to take as they are even if they spell a missing value, such as "NA".
        known_features: Names that are features, as those of a fitted model.
        orientation: What the rows of the file are.
        decimal: The decimal mark of the table.
        encoding: The encoding of text files without a byte-order mark.
        sheet: The worksheet of an xlsx table.
        layer: The layer of an h5ad file, instead of `X`.
    """
    paths = [path] if isinstance(path, str | Path) else list(path)
    _check_options(paths, orientation, decimal)
    roles = Roles(groups, subjects, sources, _names(covariates), _names(ignore))
    known = frozenset(known_features)
    checksums, opened, sample_sheet = {}, [], None
    for one in paths:
        file = unpack(one)
        checksums[file.name] = file.sha256
        opened.append(open_table(file, roles.used, encoding=encoding, sheet=sheet, layer=layer))
    if samples is not None:
        file = unpack(samples)
        checksums[file.name] = file.sha256
        sample_sheet = open_sample_sheet(file, roles.used, encoding=encoding)
    grids = [item for item in opened if isinstance(item, Grid)]
    for grid in grids:
        _check_ignored(grid, roles, len(paths))
        if sample_sheet is None and orientation is None and not grid.transposed:
            _check_labels_exist(grid, groups)

    def to_samples(grid: Grid) -> Samples:
        upright = orient(
            grid, orientation, roles, sheet=sample_sheet, siblings=grids, known_features=known
        )
        elsewhere = sample_sheet.names if sample_sheet else ()
        return split(upright, roles, decimal=decimal, elsewhere=elsewhere, known_features=known)

    parts = [to_samples(item) if isinstance(item, Grid) else item for item in opened]
    whole = stack(parts)
    if sample_sheet is not None:
        roles = replace(roles, groups=_label_column(sample_sheet, groups))
        whole = join(whole, sample_sheet, roles)
    by_file = file_labels(parts) if len(parts) > 1 and not (groups or sample_sheet) else None
    return _table(whole, roles, by_file, labels, decimal, checksums)


def _names(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _check_options(paths: Sequence[object], orientation: object, decimal: object) -> None:
    if not paths:
        raise InputError("No table was given. Name at least one file.")
    if len(set(map(str, paths))) < len(paths):
        raise InputError("The same file was given twice. Name each file once.")
    for name, value, kind in (
        ("orientation", orientation, Orientation),
        ("decimal", decimal, Decimal),
    ):
        if value is not None and value not in get_args(kind):
            raise InputError(
                f"`{name}=` cannot be {value!r}. Choose from {listing(get_args(kind))}."
            )


def _check_ignored(grid: Grid, roles: Roles, files: int) -> None:
    """A misspelt name would leave its column among the features."""
    for name in roles.ignore if files == 1 and not grid.transposed else ():
        _positions(name, "ignore", [*grid.header, *row_names(grid)], grid.file)


def _check_labels_exist(grid: Grid, groups: str | None) -> None:
    """Name the real fault before asking about the orientation."""
    if groups is not None and not matches(groups, row_names(grid)):
        _positions(groups, "groups", grid.header, grid.file)


def _label_column(sheet: SampleSheet, groups: str | None) -> str | None:
    """A CLS file, or a sheet of ids and labels, has only one column to choose."""
    if sheet.ordered and not (groups and matches(groups, sheet.names)):
        return sheet.names[0]
    return sheet.names[1] if groups is None and len(sheet.names) == 2 else groups


def _positions(name: str, option: str, names: Sequence[str], file: str) -> list[int]:
    if found := matches(name, names):
        return found
    close = get_close_matches(name, list(names), n=3)
    hint = f"Did you mean {listing(close)}?" if close else f"There are {listing(names)}."
    sheet = " If the labels are in another file, name it with `samples=`." * (option == "groups")
    raise InputError(f"`{option}=` names {name!r}, but {file!r} has no such column. {hint}{sheet}")


def _table(
    whole: Samples,
    roles: Roles,
    by_file: Column | None,
    labels: Collection[str],
    decimal: Decimal | None,
    checksums: dict[str, str],
) -> Table:
    names, notes = [column.name for column in whole.columns], list(whole.notes)

    def column(name: str, option: str) -> Column:
        if not matches(name, names):
            _positions(name, option, [n for n in names if n] or ["no other columns"], whole.file)
        found = [whole.columns[j] for j in matches(name, names)]
        if any(other.cells != found[0].cells for other in found):
            raise InputError(
                f"`{option}=` names {name!r}, but {whole.file!r} has {len(found)} such columns. "
                "Rename all but one."
            )
        return found[0]

    groups = by_file if roles.groups is None else column(roles.groups, "groups")
    sources = None if roles.sources is None else column(roles.sources, "sources")
    subjects = None if roles.subjects is None else column(roles.subjects, "subjects")
    covariates = [column(name, "covariates") for name in roles.covariates]
    taken = {j for name in (*roles.used, *roles.ignore) for j in matches(name, names)}
    spare = [c for j, c in enumerate(whole.columns) if j not in taken]
    ids = find_ids(spare, groups, sources, subjects)
    if by_file is not None:
        notes.append("The groups are named after the files.")
    if ids is not None:
        notes.append(_about_ids(ids, groups, subjects))
    if unused := [c.name for c in spare if c.may_be_id and c is not ids and not is_unnamed(c.name)]:
        notes.append(f"Not features, and not used: {listing(unused)}.")
    named = ids or subjects
    index = pd.Index(named.cells, dtype=object) if named else pd.RangeIndex(len(whole.values))

    def series(column: Column | None) -> pd.Series | None:
        if column is None:
            return None
        cells = [cell or None for cell in column.cells]
        if column is groups and by_file is None:
            cells = _labels(column, labels, notes)
        return pd.Series(cells, index=index, name=column.name, dtype=object)

    adjusting = {c.name: _covariate(c, whole.file, decimal) for c in covariates}
    return Table(
        values=pd.DataFrame(whole.values, index, pd.Index(whole.features, dtype=object)),
        groups=series(groups),
        sources=series(sources),
        subjects=series(subjects),
        covariates=pd.DataFrame(adjusting, index) if covariates else None,
        notes=tuple(notes),
        checksums=checksums,
    )


def _about_ids(ids: Column, groups: Column | None, subjects: Column | None) -> str:
    title = "the unnamed first column" if is_unnamed(ids.name) else repr(ids.name)
    note = f"Sample ids were taken from {'the header' if ids.in_header else title}."
    if groups is not None and subjects is None and not is_unnamed(ids.name):
        if len(set(zip(ids.cells, groups.cells, strict=True))) > len(set(ids.cells)):
            note += f" Some occur in several groups; to pair them, add `subjects={ids.name!r}`."
    return note


def _labels(column: Column, literal: Collection[str], notes: list[str]) -> list[str | None]:
    """ "NA" is a missing label, unless the user named it or there is no second group without it."""
    present = set(column.cells) - {""}
    unknown = {label for label in present if is_missing(label) and label not in literal}
    if len(present) <= 2:
        unknown = set()
    if unknown:
        notes.append(
            f"{listing(sorted(unknown))} under {column.name!r} was read as a missing label. If it "
            "is a group, name it with `reference=` or `compare=`."
        )
    return [None if not cell or cell in unknown else cell for cell in column.cells]


def _covariate(column: Column, file: str, decimal: Decimal | None) -> np.ndarray:
    """Numbers if all are numbers, else the names of batches."""
    present = [cell for cell in column.cells if not is_missing(cell)]
    text = [cell for cell in present if not is_number(cell)]
    if text and 2 * len(text) < len(present) and len(set(present)) > max(10, len(present) / 5):
        raise InputError(
            f"The covariate {column.name!r} holds numbers, but also {text[0]!r}. Correct or empty "
            "that cell; if the column names batches, start every name with a letter."
        )
    if text:
        return np.array([None if is_missing(c) else c for c in column.cells], dtype=object)
    cells = np.array([column.cells], dtype=TEXT).T
    grid = Grid(file, [column.name], cells, list(range(1, len(cells) + 2)), [1])
    values, texts = parse(cells, decimal or decimal_mark(grid, [0]))
    if texts:  # a sample sheet may have another decimal mark than the table
        values, _ = parse(cells, decimal_mark(grid, [0]))
    return values[:, 0]
