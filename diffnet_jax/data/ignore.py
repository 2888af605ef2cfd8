"""`ignore=`: the same names work in every format and orientation."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from diffnet_jax._text import count, listing
from diffnet_jax.data.dataset import Dataset
from diffnet_jax.data.ids import numbers_rows
from diffnet_jax.data.long import long_titles
from diffnet_jax.data.names import Roles, is_id_name, locate
from diffnet_jax.data.split import Columns
from diffnet_jax.errors import InputError
from diffnet_jax.notes import Note


def names_in(table: Columns | Dataset) -> list[str]:
    """All that `ignore=` can name: headings, ids, and the features of a long table."""
    if isinstance(table, Dataset):
        headings = (column.name for column in table.annotations)
        return [*headings, *table.features, *chain(*_ids(table))]
    header, first = table.header, table.column(0)
    names = [*header, *first.cells]
    for j in range(1, len(header)):
        after_index = j == 1 and (first.place == "index" or numbers_rows(first.name, first.cells))
        if is_id_name(header[j]) or after_index or (j == 1 and _repeats(first.cells)):
            names += table.column(j).cells
        elif long_titles([header[j]]) and _repeats(cells := table.column(j).cells):
            names += cells
    return names


def respelled(roles: Roles, names: Sequence[str], title: str) -> Roles:
    """The ignored names as the data spells them. A misspelt one would stay in: refuse it."""
    names = list(dict.fromkeys(names))
    found = (names[j] for name in roles.ignore for j in locate(name, "ignore", names, title))
    return replace(roles, ignore=tuple(found))


def without_ignored(dataset: Dataset, roles: Roles) -> Dataset:
    """Drop the annotations, features and samples of exactly these names."""
    if not roles.ignore:
        return dataset
    # A name that heads a column means that column, even if a sample has it too.
    headings = {*dataset.features, *(column.name for column in dataset.annotations)}
    unwanted = set(roles.ignore) - headings
    ids = _ids(dataset)
    rows = [i for i in range(len(dataset)) if not any(cells[i] in unwanted for cells in ids)]
    columns = [j for j, name in enumerate(dataset.features) if name not in roles.ignore]
    if not rows or not columns:
        raise InputError(f"`ignore=` leaves nothing of {dataset.title}. Name fewer columns.")
    gone = set(roles.ignore) - set(roles.used)
    kept = tuple(c for c in dataset.annotations if c.role or c.name not in gone)
    text = f"Ignored {listing(roles.ignore, len(roles.ignore))}, as asked."
    brief = f"Ignored {count(len(roles.ignore), 'sample or column name')}, as asked."
    note = Note("ignored", text, roles.ignore, without_ids=brief if unwanted else None)
    return replace(dataset, annotations=kept).columns(columns).rows(rows).noting(note)


def _ids(dataset: Dataset) -> list[list[str]]:
    columns = enumerate(dataset.annotations)
    return [c.cells for j, c in columns if c.may_be_id and (j < 2 or is_id_name(c.name))]


def _repeats(cells: list[str]) -> bool:
    return 2 * len(set(cells)) <= len(cells)
