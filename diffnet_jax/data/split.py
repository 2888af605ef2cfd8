"""Split columns, with samples in rows, into features and what else is known about each sample."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from jaxtyping import Float

from diffnet_jax._text import count, listing
from diffnet_jax.data.column import Column
from diffnet_jax.data.dataset import Dataset
from diffnet_jax.data.ids import are_whole
from diffnet_jax.data.long import long_titles, pivoted
from diffnet_jax.data.names import Roles, is_id_name, is_unnamed, loosely, matches
from diffnet_jax.data.numbers import is_missing, is_number, is_text
from diffnet_jax.errors import InputError

_NUMBER_WITH_UNIT = re.compile(r"[(<>~$€£]\s?-?[\d.,]+\)?|-?[\d.,]+(\s?[%-]|\s[^\W\d]\D{0,7})")
_ENDS_IN_ID = re.compile(r".*([\s_.-](id|Id|ID)|[a-z](Id|ID))")
_ABOUT_SAMPLES = re.compile(
    r"age((in)?(years|months|weeks|days)|atdiagnosis)?|sex|gender|education|timepoint"
    r"|(batch|plate|lane|cohort|replicate|visit|animal|mouse|specimen)(no|nr|number|#)?"
    r"|(sample|subject|patient|donor)(nr|#)|(run|injection)order|librarysize|n(count|feature)rna"
    r"|percentmt"
)
_COLUMNS_TO_LOOK_AT = 20


class Columns(Protocol):
    """A file's cells or a DataFrame. `described` holds the columns that cannot be features."""

    @property
    def title(self) -> str: ...
    @property
    def header(self) -> list[str]: ...
    @property
    def described(self) -> Collection[int]: ...
    @property
    def transposed(self) -> bool: ...
    def column(self, j: int) -> Column: ...
    def place(self, row: int, column: int) -> str: ...
    def numbers(self, columns: list[int]) -> tuple[Float[np.ndarray, "n p"], dict[int, list[int]]]:
        """The values of these columns, and for each that also holds text, the rows that do."""
        ...


def split(
    table: Columns, roles: Roles, given: Sequence[Column] = (), elsewhere: Sequence[str] = ()
) -> Dataset:
    """Columns of numbers become features, unless they have a role or hold ids.

    `given` has annotations that were passed as values, and `elsewhere` the names of a sample
    sheet's columns, its ids first.
    """
    header = table.header
    aside = set(table.described)
    if not table.transposed:  # a category of numbers may be a feature
        aside -= {j for j in aside if roles.is_feature(header[j]) and not table.column(j).leading}
    declared = [*(header[j] for j in aside), *elsewhere]
    for name in (*roles.used, *roles.ignore):
        # The covariate "age" of a sample sheet must not claim the gene "AGE".
        exact_only = bool(matches(name, declared))
        aside |= {j for j in matches(name, header) if header[j] == name or not exact_only}
    if not table.transposed:
        aside |= _id_columns(table, aside, roles, elsewhere[:1])
    candidates = [j for j in range(len(header)) if j not in aside]
    values, texts = table.numbers(candidates)
    for j, rows in texts.items():
        cells = table.column(j).cells
        names_features = bool(long_titles([header[j]])) and is_text(cells)
        allowed = roles.is_unlisted(header[j]) or names_features or _is_words(cells)
        if roles.is_feature(header[j]) or not allowed:
            raise _not_a_number(table, rows, j)
    features = [j for j in candidates if j not in texts]
    if not any(header[j] for j in features):
        raise InputError(
            f"There is no named column of numbers in {table.title}: it has {listing(header)}. "
            "Give each feature a column; in a text file, separate them with commas, semicolons, "
            "tabs or spaces. If it is a sample sheet, give it as `samples=`."
        )
    columns = [
        replace(table.column(j), leading=j < features[0]) for j in sorted(aside | texts.keys())
    ]
    values = values[:, np.isin(candidates, features)] if texts else values
    dataset = Dataset.of(values, [header[j] for j in features], [*columns, *given])
    dataset = pivoted(replace(dataset, title=table.title), roles)
    return _without_sample_facts(dataset, roles, transposed=table.transposed)


def _id_columns(table: Columns, aside: set[int], roles: Roles, key: Sequence[str]) -> set[int]:
    """The columns of ids, which must not pass for a feature even if they are numbers."""
    found, leading = set(), True
    labels = matches(roles.groups, table.header) if roles.groups else []
    for j, name in enumerate(table.header):
        # A gene may be called CELL or INDEX; a column of ids is more often Cell or index.
        marked = is_id_name(name) and (leading or name == "ID" or not name.isupper())
        marked = marked or _ENDS_IN_ID.fullmatch(name) is not None
        if j in aside or not (leading or marked):
            continue
        if roles.is_feature(name):
            leading = False
            continue
        cells = table.column(j).cells
        first = all(table.column(k).place == "index" for k in range(j)) if leading else False
        if (
            (marked and are_whole([cell for cell in cells if not is_missing(cell)]))
            or (leading and name and name in key)
            or (first and (is_unnamed(name) or is_id_name(name)))
            or (leading and is_id_name(name) and not all(map(is_number, cells)))
            or (leading and are_whole(cells) and _holds_ids(table, j, aside | found, labels))
        ):
            found.add(j)
        elif leading:
            leading = is_text(cells)
    return found


def _holds_ids(table: Columns, j: int, aside: set[int], labels: list[int]) -> bool:
    """For a column of whole numbers that stands before every feature."""
    name, cells = table.header[j], table.column(j).cells
    numbers = np.array(cells, dtype=float)
    if any(cell[0] == "0" and cell[1:2].isdigit() for cell in cells):
        return True
    if len(set(cells)) < len(cells):
        return False
    if is_unnamed(name) or j + 1 in labels:
        return True
    if len(cells) <= 5 or (np.diff(numbers) < 0).any():
        return False
    # Counts rise too, in a table that was sorted by them.
    later = [k for k in range(j + 1, len(table.header)) if k not in aside][:_COLUMNS_TO_LOOK_AT]
    others = [table.column(k).cells for k in later]
    counts = [np.array(other, dtype=float).max() for other in others if are_whole(other)]
    if 2 * len(counts) <= len(others) or numbers[0] > max(counts) or (np.diff(numbers) == 1).all():
        return True
    if any(len(set(table.column(k).cells)) == len(cells) for k in range(j)):
        return False  # the samples have their ids
    raise InputError(
        f"Column {name!r} rises throughout, as ids do, but other columns are whole numbers too. "
        f"If it holds ids, add `subjects={name!r}`; if it is a feature, `known_features={name!r}`."
    )


def _is_words(cells: list[str]) -> bool:
    """Whether a column with text in it is meant as text, not as numbers gone wrong."""
    if 2 * sum(bool(_NUMBER_WITH_UNIT.fullmatch(cell)) for cell in cells) > len(cells):
        return False
    return is_text(cells) and (len(set(cells)) == len(cells) or not any(map(is_number, cells)))


def _not_a_number(table: Columns, rows: list[int], column: int) -> InputError:
    name, others = table.header[column], len(rows) - 1
    more = f", nor {'is' if others == 1 else 'are'} {count(others, 'other cell')}" if others else ""
    return InputError(
        f"{table.place(rows[0], column)} holds {table.column(column).cells[rows[0]]!r}, which is "
        f"not a number{more}. Correct it or empty the cell. If {name!r} is not a feature, leave it "
        "out with `ignore=`, or name it with `subjects=` if it holds ids."
    )


def _without_sample_facts(dataset: Dataset, roles: Roles, *, transposed: bool) -> Dataset:
    """Numbers such as age or batch may or may not be meant as features, so the user must say."""
    facts = [
        name
        for name in dataset.features
        if _ABOUT_SAMPLES.fullmatch(loosely(name).partition("(")[0])
        and not (roles.is_feature(name) or name in roles.ignore or (transposed and name == "AGE"))
    ]
    if facts and roles.features is None:
        raise InputError(
            f"In {dataset.title}, {listing(facts)} may describe the samples, and would be analysed "
            f"as a feature. Leave out with `ignore={facts}`, or keep with `known_features={facts}`."
            " To adjust a network for such a column, name it in `covariates=`."
        )
    return dataset.columns(~np.isin(dataset.features, facts)) if facts else dataset
