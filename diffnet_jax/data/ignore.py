"""`ignore=`: the same names work in every format and orientation."""

from collections.abc import Sequence
from dataclasses import replace

from diffnet_jax._text import count, listing
from diffnet_jax.data.dataset import Dataset
from diffnet_jax.data.names import Roles, locate
from diffnet_jax.errors import InputError
from diffnet_jax.notes import Note


def names_in(dataset: Dataset) -> list[str]:
    """All that `ignore=` can name."""
    ids = [cell for column in dataset.annotations[:2] if column.may_be_id for cell in column.cells]
    return [*(column.name for column in dataset.annotations), *dataset.features, *ids]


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
    ids = [column.cells for column in dataset.annotations[:2] if column.may_be_id]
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
