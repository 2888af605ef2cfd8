"""Give each column its role, and make the `Table`."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from diffnet_jax._text import listing
from diffnet_jax.errors import InputError
from diffnet_jax.io.grid import TEXT, Grid
from diffnet_jax.io.ids import find_ids, unnamed_subjects
from diffnet_jax.io.names import Roles, locate, matches
from diffnet_jax.io.numbers import Decimal, decimal_mark, is_missing, is_number, parse
from diffnet_jax.io.samples import Column, Samples
from diffnet_jax.io.table import Table
from diffnet_jax.notes import Note
from diffnet_jax.study.ids import is_unnamed, numbers_rows


def assemble(
    samples: Samples,
    roles: Roles,
    checksums: dict[str, str],
    *,
    by_file: Column | None,
    labels: Collection[str],
    decimal: Decimal | None,
) -> Table:
    """The table. `by_file` holds the groups where they come from the names of the files."""
    groups = by_file if roles.groups is None else _column(samples, roles.groups, "groups")
    sources = None if roles.sources is None else _column(samples, roles.sources, "sources")
    subjects = None if roles.subjects is None else _column(samples, roles.subjects, "subjects")
    covariates = [_column(samples, name, "covariates") for name in roles.covariates]
    names = [column.name for column in samples.columns]
    taken = {j for name in (*roles.used, *roles.ignore) for j in matches(name, names)}
    spare = [column for j, column in enumerate(samples.columns) if j not in taken]
    ids = find_ids(spare, groups, sources, subjects)

    notes = list(samples.notes)
    if by_file is not None:
        notes.append("The groups are named after the files.")
    elif groups is not None:
        groups = groups._replace(cells=_labels(groups, labels, notes))
    if ids is not None:
        notes.append(_about_ids(ids, groups, subjects))
    if groups is not None and subjects is None:
        notes += unnamed_subjects(spare, ids, groups)
    if unused := [c.name for c in spare if c.may_be_id and c is not ids and not is_unnamed(c.name)]:
        notes.append(f"Not features, and not used: {listing(unused)}.")

    named = ids or subjects
    index = pd.Index(named.cells, dtype=object) if named else pd.RangeIndex(len(samples.values))
    adjusting = {c.name: _covariate(c, samples.file, decimal) for c in covariates}
    told = tuple(note if isinstance(note, Note) else Note("read", note) for note in notes)
    return Table(
        values=pd.DataFrame(samples.values, index, pd.Index(samples.features, dtype=object)),
        groups=_series(groups, index),
        sources=_series(sources, index),
        subjects=_series(subjects, index),
        covariates=pd.DataFrame(adjusting, index) if covariates else None,
        notes=told,
        warnings=tuple(note for note in told if note.warning),
        checksums=checksums,
    )


def _column(samples: Samples, name: str, option: str) -> Column:
    names = [column.name for column in samples.columns]
    found = [samples.columns[j] for j in locate(name, option, names, samples.file)]
    if any(other.cells != found[0].cells for other in found):
        raise InputError(
            f"`{option}=` names {name!r}, but {samples.file!r} has {len(found)} such columns. "
            "Rename all but one."
        )
    return found[0]


def _series(column: Column | None, index: pd.Index) -> pd.Series | None:
    if column is None:
        return None
    return pd.Series([cell or None for cell in column.cells], index, object, column.name)


def _about_ids(ids: Column, groups: Column | None, subjects: Column | None) -> str:
    title = "the unnamed first column" if is_unnamed(ids.name) else repr(ids.name)
    note = f"Sample ids were taken from {'the header' if ids.in_header else title}."
    if groups is None or subjects is not None or numbers_rows(ids.name, ids.cells):
        return note
    if len(set(zip(ids.cells, groups.cells, strict=True))) > len(set(ids.cells)):
        note += f" Some occur in several groups; to pair them, add `subjects={ids.name!r}`."
    return note


def _labels(column: Column, literal: Collection[str], notes: list[str]) -> list[str]:
    """NA is a missing label, unless the user named it or there is no second group without it."""
    present = set(column.cells) - {""}
    unknown = {label for label in present if is_missing(label) and label not in literal}
    if len(present) <= 2:
        unknown = set()
    if unknown:
        notes.append(
            f"{listing(sorted(unknown))} under {column.name!r} was read as a missing label. If it "
            "is a group, name it with `reference=` or `compare=`."
        )
    return ["" if cell in unknown else cell for cell in column.cells]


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
    values, texts = parse(column.cells, decimal or decimal_mark(grid, [0]))
    if texts:  # a sample sheet may have another decimal mark than the table
        values, _ = parse(column.cells, decimal_mark(grid, [0]))
    return np.array(values)
