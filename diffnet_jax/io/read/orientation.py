"""Decide whether the rows of a grid are samples or features, only where that is certain."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import Literal

from diffnet_jax._text import count, listing
from diffnet_jax.data.ids import counts_rows, numbers_rows
from diffnet_jax.data.long import long_titles
from diffnet_jax.data.names import (
    Roles,
    is_feature_title,
    is_id_name,
    is_unnamed,
    locate,
    loosely,
    matches,
)
from diffnet_jax.data.numbers import is_number, is_text, parse
from diffnet_jax.data.summaries import SUMMARY_NAMES
from diffnet_jax.errors import InputError
from diffnet_jax.io.read.grid import CellGrid
from diffnet_jax.io.read.sample_sheet import SampleSheet
from diffnet_jax.notes import Note

Orientation = Literal["samples", "features"]

# Numbers that describe a feature, as counting and testing tools write them beside the samples.
_ABOUT_FEATURES = re.compile(
    r"chr(om|omosome)?|(gene|transcript)?(start|end)(position)?|strand|width|gc(content)?"
    r"|(gene|transcript|exon|exonic|effective|eff|feature)?len(gth)?(bp|kb)?"
    r"|(entrez|ncbi)(gene)?(id)?|geneid|m/?z|mass|rt|retentiontime|"
    r"basemean|aveexpr|log2?(fc|foldchange|cpm)|lfcse|pval(ue)?|padj|adjpval|qvalue|fdr"
    rf"|total|sum|sd|{'|'.join(SUMMARY_NAMES)}"
)
_HEADING = re.compile(
    r"(gene|probe|feature|protein|peak|otu|orf|taxon|ensembl|hgnc|accession|symbol|name|id|set)+s?"
)
_NUMBERED_SAMPLE = re.compile(r"(rep|replicate|sample|s|mouse|patient|subject|donor|cell)\d+")
_UNITS = {"tpm", "fpkm", "rpkm", "cpm", "count", "counts", "coverage"}
_CELLS_TO_LOOK_AT = 200


def orient(
    grid: CellGrid,
    given: Orientation | None,
    roles: Roles,
    sheet: SampleSheet | None,
    siblings: Sequence[CellGrid],
) -> CellGrid:
    """The grid with samples in rows, and a note that says how the file had them."""
    if grid.transposed:
        if given == "samples":
            raise InputError(
                f"{grid.file!r} is in a format that has features in rows. Leave out `orientation=`."
            )
        return grid
    found = (given, "as asked") if given else None
    found = found or _by_labels(grid, roles, sheet) or _by_repeats(grid) or _by_sheet(grid, sheet)
    found = found or _by_features(grid, roles) or _by_siblings(grid, siblings) or _by_names(grid)
    if not found:
        raise InputError(
            f"Cannot tell whether the rows of {grid.file!r} ({listing(_row_names(grid))}) are "
            f"samples or features; its columns are {listing(grid.header[1:])}. Say which with "
            '`orientation="samples"` or `orientation="features"`.'
            + " If it holds correlations or covariances, use `dn.dtrace_from_cov` in Python."
            * (_row_names(grid) == grid.header[1:])
        )
    rows, reason = found
    grid = grid.noting(f"{grid.file!r} has {rows} in rows ({reason}).")
    return grid if rows == "samples" else _features_to_columns(grid, roles, sheet)


_Finding = tuple[Orientation, str] | None


def _by_labels(grid: CellGrid, roles: Roles, sheet: SampleSheet | None) -> _Finding:
    if roles.groups is None:
        return None
    names = _row_names(grid)
    columns, rows = matches(roles.groups, grid.header), matches(roles.groups, names)
    if not rows and sheet is None:  # name the real fault before asking about the orientation
        locate(roles.groups, "groups", grid.header, grid.title)
    # In the corner, the name may head the first column or the first row: labels repeat.
    if columns == [0] and len(set(grid.text(0))) == len(names):
        return ("features", "the header holds the groups") if _repeats(grid.header) else None
    if columns and (roles.groups in grid.header or roles.groups not in names):
        return "samples", f"{roles.groups!r} is a column"
    return ("features", f"{roles.groups!r} is a row") if rows else None


def _by_repeats(grid: CellGrid) -> _Finding:
    """A long table names its samples in one column and its features in another."""
    ids = [j for j, name in enumerate(grid.header) if is_id_name(name)]
    for columns in (ids, long_titles(grid.header)):
        if not any(2 * len(set(grid.text(j))) <= len(grid.cells) for j in columns):
            return None
    return "samples", "each in several"


def _by_sheet(grid: CellGrid, sheet: SampleSheet | None) -> _Finding:
    if sheet is None:
        return None
    text = _text_columns(grid, ())
    if sheet.ordered:
        across = len(grid.header) - len(text)
        down, across = sheet.size == len(grid.cells), sheet.size == across
        reason = f"their number matches {sheet.file!r}"
        if not down and not across:
            raise InputError(
                f"{sheet.file!r} has {sheet.size} labels, which fits neither the rows nor the "
                f"columns of {grid.file!r}. Use the labels that were made for this table."
            )
    else:
        named = [j for j, name in enumerate(grid.header) if name and name in sheet.names]
        shared = max(sheet.overlap(grid.header[j], grid.text(j)) for j in {0, *text, *named})
        shared = shared, sheet.overlap("header", grid.header[1:])
        down, across = shared[0] > 2 * shared[1], shared[1] > 2 * shared[0]
        reason = f"by the ids in {sheet.file!r}"
        if not any(shared):
            raise sheet.no_match(grid.file, [*_row_names(grid)[:2], *grid.header[1:][-2:]])
    return None if down == across else ("samples" if down else "features", reason)


def _by_features(grid: CellGrid, roles: Roles) -> _Finding:
    across, down = (
        sum(map(roles.is_feature, set(names))) for names in (grid.header, _row_names(grid))
    )
    if across > 2 * down or down > 2 * across:
        return "samples" if across > down else "features", "by the names of the features"
    return None


def _by_siblings(grid: CellGrid, siblings: Sequence[CellGrid]) -> _Finding:
    """Files of different groups have the same features, and often no sample in common."""
    others = [other for other in siblings if other is not grid and not other.transposed]
    if not others:
        return None
    across, down = (_shared(names, grid, others) for names in (_column_names, _row_names))
    if (across and down) or all(map(_NUMBERED_SAMPLE.fullmatch, across or down)):
        return None  # rep1, rep2, ... are shared by files whose features are named differently
    return "samples" if across else "features", "the files share the names of the features"


def _by_names(grid: CellGrid) -> _Finding:
    first = _name_column(grid, ())
    title, names = grid.header[first], grid.text(first)
    if is_feature_title(title) and (is_text(names) or loosely(title) in ("mz", "m/z")):
        return "features", f"they are headed {title!r}"
    measured = all(map(is_number, names)) and not all(map(str.isdigit, names))
    if measured or (is_unnamed(title) and counts_rows(names)) or (title and _mostly_repeats(names)):
        return "samples", "the rows have no names"
    return None


def _features_to_columns(grid: CellGrid, roles: Roles, sheet: SampleSheet | None) -> CellGrid:
    """Keep one column of feature names, drop other facts about features, and transpose."""
    _check_header(grid, sheet)
    if _starts_with_a_sample(grid, sheet):
        last = len(grid.header) - 1
        if not is_text(grid.text(last)):
            raise InputError(
                f"The features of {grid.file!r} have no names: its first column, "
                f"{grid.header[0]!r}, holds measurements. Add a first column headed 'feature'."
            )
        grid = grid.select([last, *range(last)])
    ignored = {j for name in roles.ignore for j in matches(name, grid.header)}
    if ignored and sheet is not None and sheet.ordered:
        text = set(_text_columns(grid, ()))
        if len(grid.header) - len(text) == sheet.size:
            ignored &= text  # a sample must first get its label, by its position
    first = _name_column(grid, ignored)
    facts = [j for j in _text_columns(grid, roles.used, sheet) if j != first]
    dropped = {*facts, *ignored, *range(first + 1)}
    title = repr(grid.header[first]) if grid.header[first] else "the first column"
    note = f"Features are named by {title}."
    if unused := [grid.header[j] for j in facts if j > first and j not in ignored]:
        # Such a heading may hold a sample's id, as in "S1 detection call".
        finding = f"{note} Left out {count(len(unused), 'column')} about them"
        advice = "To name them by a later column, use `ignore=`."
        note = Note.of_samples("read", finding, unused, advice)
    kept = [first, *(j for j in range(len(grid.header)) if j not in dropped)]
    units = [grid.header[j] for j in kept[1:] if loosely(grid.header[j]) in _UNITS]
    if len(units) > 1:
        raise InputError(
            f"The columns {listing(units)} of {grid.file!r} are units of one sample, not samples. "
            "Make one table with a column for each sample."
        )
    if len(kept) == 1:
        raise InputError(
            f"{grid.file!r} has no column of numbers beside the names of the features. "
            "If it is a sample sheet, give it as `samples=`; else check `orientation=`."
        )
    grid = grid.select(kept).noting(note).transpose()
    # Under a header of several rows, pandas writes the name of the index in a row of its own.
    for j, name in enumerate(grid.header[1:10], 1):
        after_labels = j > 1 and any(matches(used, grid.header[j - 1 : j]) for used in roles.used)
        if (is_feature_title(name) or after_labels) and not any(grid.text(j)):
            grid = grid.select([k for k in range(len(grid.header)) if k != j])
            return grid.noting(f"{grid.file!r}: skipped the empty row {name!r}.")
    return grid


def _check_header(grid: CellGrid, sheet: SampleSheet | None) -> None:
    """Samples may be numbered, so a first row of numbers may be a header or the first feature."""
    text = set(_text_columns(grid, ()))
    corner, ids = grid.header[0], [n for j, n in enumerate(grid.header) if j not in text]
    if not ids or not all(map(is_number, ids)) or is_unnamed(corner) or counts_rows(ids):
        return
    titled = _HEADING.fullmatch(loosely(corner)) or _heads_features(grid, 0) or is_id_name(corner)
    listed = sheet is not None and 2 * sheet.overlap("header", ids) > len(ids)
    if not (listed or titled or (len(set(ids)) == len(ids) and _rises(ids))):
        raise InputError(
            f"{grid.file!r} seems to have no header: line {grid.lines[0]} starts with "
            f"{listing(grid.header[:3])}. Add a row that names the samples; if those numbers are "
            "their ids, head the first column 'feature'."
        )


def _starts_with_a_sample(grid: CellGrid, sheet: SampleSheet | None) -> bool:
    title, cells = grid.header[0], grid.text(0)[:_CELLS_TO_LOOK_AT]
    if is_unnamed(title) or _heads_features(grid, 0) or is_text(cells):
        return False
    if sheet is not None and not sheet.ordered:
        return sheet.overlap("header", [title]) > 0
    fractions = any(is_number(cell) and ("." in cell or "," in cell) for cell in cells)
    # Masses and wavelengths come in order, and only names of rows include a word.
    return fractions and all(map(is_number, cells)) and not _rises(cells)


def _rises(cells: list[str]) -> bool:
    numbers = parse(cells, "comma" if "," in "".join(cells) else "point")[0]
    return len(numbers) > 5 and numbers == sorted(numbers)


def _text_columns(
    grid: CellGrid, labels: Collection[str], sheet: SampleSheet | None = None
) -> list[int]:
    """The columns that describe the rows: the first, text at either end, and known headings."""
    names = _row_names(grid)
    label_rows = {i for name in labels for i in matches(name, names)}
    rows = [i for i in range(len(names)) if i not in label_rows]
    rows = rows[:: len(rows) // _CELLS_TO_LOOK_AT + 1]

    def is_sample(j: int) -> bool:
        return bool(sheet and not sheet.ordered and sheet.overlap("header", [grid.header[j]]))

    headings = (loosely(name).partition("(")[0] for name in grid.header)
    about = [j for j, heading in enumerate(headings) if _ABOUT_FEATURES.fullmatch(heading)]
    found = {0, *(j for j in about if not is_sample(j))}
    for order in (range(1, len(grid.header)), range(len(grid.header) - 1, 0, -1)):
        for j in order:
            if j not in found and (not is_text(grid.cells[:, j][rows].tolist()) or is_sample(j)):
                break
            found.add(j)
    return sorted(found)


def _name_column(grid: CellGrid, ignored: Collection[int]) -> int:
    """The first column, or the next where that only numbers the rows."""
    columns = [j for j in range(len(grid.header)) if j not in ignored] or [0]
    first, second = columns[0], columns[min(1, len(columns) - 1)]
    numbered = numbers_rows(grid.header[first], grid.text(first))
    if numbered and (
        is_text(grid.text(second)[:_CELLS_TO_LOOK_AT]) or _heads_features(grid, second)
    ):
        return second
    return first


def _heads_features(grid: CellGrid, column: int) -> bool:
    title = grid.header[column]
    return is_feature_title(title) or _ABOUT_FEATURES.fullmatch(loosely(title)) is not None


def _row_names(grid: CellGrid) -> list[str]:
    """What the rows are called, whether they are samples or features."""
    return grid.text(_name_column(grid, ()))


def _column_names(grid: CellGrid) -> list[str]:
    text = set(_text_columns(grid, ()))
    return [name for j, name in enumerate(grid.header) if j not in text]


def _shared(
    names: Callable[[CellGrid], list[str]], grid: CellGrid, others: Sequence[CellGrid]
) -> set[str]:
    """The names that the file shares with the file that has fewest of them."""
    ours = set(names(grid))
    other, theirs = min(((g, set(names(g))) for g in others), key=lambda pair: len(ours & pair[1]))
    folded = {name.casefold(): name for name in theirs - ours}
    alike = sorted(name for name in ours - theirs if name.casefold() in folded)
    if len(alike) > max(len(ours & theirs), len(ours) / 2):
        raise InputError(
            f"{grid.file!r} has {alike[0]!r} where {other.file!r} has "
            f"{folded[alike[0].casefold()]!r}. Write the features' names in one case; if those are "
            "samples, give `orientation=`."
        )
    return set(map(loosely, ours & theirs))


def _repeats(names: Sequence[str]) -> bool:
    return len(set(names)) < len(names)


def _mostly_repeats(names: Sequence[str]) -> bool:
    return all(map(is_number, names)) and 2 * len(set(names)) < len(names)
