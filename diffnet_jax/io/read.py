"""From the files that an analyst has to one `Table`."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

from diffnet_jax._text import listing
from diffnet_jax.errors import InputError
from diffnet_jax.io.assemble import assemble
from diffnet_jax.io.formats import open_sample_sheet, open_table
from diffnet_jax.io.grid import Grid
from diffnet_jax.io.ignore import find_ignored, with_next_names, without_ignored
from diffnet_jax.io.names import Roles, locate, matches
from diffnet_jax.io.numbers import Decimal
from diffnet_jax.io.orientation import Orientation, orient, row_names
from diffnet_jax.io.sample_sheet import SampleSheet, join
from diffnet_jax.io.samples import Samples
from diffnet_jax.io.split import split
from diffnet_jax.io.stack import file_labels, stack
from diffnet_jax.io.table import Table
from diffnet_jax.io.unpack import unpack
from diffnet_jax.notes import Note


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
        ignore: Columns, features or samples to leave out, by name.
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
    known = frozenset(_names(known_features))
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
    if orientation == "features" and len(grids) < len(opened):
        raise InputError("An h5ad file has samples in rows. Leave out `orientation=`.")
    roles = replace(roles, ignore=find_ignored(roles.ignore, opened, sample_sheet))
    for grid in grids:
        if sample_sheet is None and orientation is None and not grid.transposed:
            _check_labels_exist(grid, groups)

    def to_samples(grid: Grid) -> Samples:
        grid = with_next_names(grid, roles.ignore)
        upright = orient(
            grid, orientation, roles, sheet=sample_sheet, siblings=grids, known_features=known
        )
        elsewhere = sample_sheet.names if sample_sheet else ()
        return split(upright, roles, decimal=decimal, elsewhere=elsewhere, known_features=known)

    parts = [to_samples(item) if isinstance(item, Grid) else item for item in opened]
    if sample_sheet is None:
        parts = [without_ignored(part, roles.ignore) for part in parts]
        whole = stack(parts)
    else:
        roles = replace(roles, groups=_label_column(sample_sheet, groups))
        # After the join, because a CLS file also has labels for the ignored samples.
        whole = without_ignored(join(stack(parts), sample_sheet, roles), roles.ignore)
    if roles.ignore:
        text = f"Ignored {listing(roles.ignore, len(roles.ignore))}, as asked."
        whole = whole.noting(Note("read", text, without_ids="Ignored the names in `ignore=`."))
    for option, value in (("decimal", decimal), ("encoding", encoding)):
        if value is not None:
            whole = whole.noting(f"Read with `{option}={value!r}`.")
    by_file = file_labels(parts) if len(parts) > 1 and not (groups or sample_sheet) else None
    return assemble(
        whole, roles, checksums, by_file=by_file, labels=_names(labels), decimal=decimal
    )


def _names(names: Collection[str]) -> tuple[str, ...]:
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


def _check_labels_exist(grid: Grid, groups: str | None) -> None:
    """Name the real fault before asking about the orientation."""
    if groups is not None and not matches(groups, row_names(grid)):
        locate(groups, "groups", grid.header, grid.file)


def _label_column(sheet: SampleSheet, groups: str | None) -> str | None:
    """A CLS file, or a sheet of ids and labels, has only one column to choose."""
    if sheet.ordered and not (groups and matches(groups, sheet.names)):
        return sheet.names[0]
    return sheet.names[1] if groups is None and len(sheet.names) == 2 else groups
