"""Put the samples of several files under each other."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from diffnet_jax._text import count, listing
from diffnet_jax.data.column import Column
from diffnet_jax.data.dataset import Dataset
from diffnet_jax.data.names import is_id_name, matches
from diffnet_jax.errors import InputError
from diffnet_jax.io.read.file import File
from diffnet_jax.notes import Note


def stack(parts: Sequence[Dataset]) -> Dataset:
    """Keep the features that all files have, matched by name."""
    if len(parts) == 1:
        return parts[0]
    notes = [note for part in parts for note in part.notes]
    if not all(np.array_equal(part.features, parts[0].features) for part in parts):
        keys = [_numbered(part.features) for part in parts]
        shared = reduce(lambda kept, other: kept[kept.isin(other)], keys)
        if shared.empty:
            raise InputError(
                f"The files share no feature: {parts[0].title} has {listing(parts[0].features)} "
                f"and {parts[-1].title} has {listing(parts[-1].features)}. Give them the same "
                "feature names, in the same case, and check `orientation=`."
            )
        if lost := sorted({name for own in keys for name, _ in own[~own.isin(shared)]}):
            text = f"Left out {count(len(lost), 'feature')} that a file lacks: {listing(lost)}."
            notes.append(Note("not-in-all-files", text, lost, warning=True))
        parts = [p.columns(own.get_indexer(shared)) for p, own in zip(parts, keys, strict=True)]
    if any(part.sparse for part in parts):
        from scipy import sparse

        matrix = sparse.vstack([sparse.csc_array(part.matrix) for part in parts], format="csc")
    else:
        matrix = np.concatenate([part.matrix for part in parts])
    title, layer = f"the table of {len(parts):,} files", parts[0].layer
    whole = Dataset.of(matrix, list(parts[0].features), _columns(parts), title=title, layer=layer)
    return whole.noting(*notes)


def file_labels(files: Sequence[File], parts: Sequence[Dataset]) -> Column:
    """Each sample's file name without its ending, or else the nearest folder that differs."""
    names = ([file.stem, *reversed(file.path.absolute().parent.parts)] for file in files)
    for labels in zip(*names, strict=False):
        if len(set(labels)) == len(parts):
            return Column("file", np.repeat(labels, list(map(len, parts))).tolist(), role="groups")
    raise InputError(
        f"The files {listing(file.path for file in files)} do not name different groups. "
        "Give each file its group's name, or name a column of labels with `groups=`."
    )


def _numbered(names: np.ndarray) -> pd.Index:
    """Each name with its occurrence, so that repeated names pair off in order."""
    return pd.MultiIndex.from_arrays([names, pd.Series(names).groupby(names).cumcount()])


def _columns(parts: Sequence[Dataset]) -> list[Column]:
    """Every column of any file, however it is spelled; empty in the files that lack it."""
    by_name: dict[str, dict[int, Column]] = {}
    for k, part in enumerate(parts):
        own = {column.name for column in part.annotations}
        for j, column in enumerate(part.annotations):
            earlier = [name for name in by_name if name not in own]
            same = [earlier[at] for at in matches(column.name, earlier)]
            if j == 0 and is_id_name(column.name):  # "sample" in one file and "ID" in the next
                same += [name for name in list(by_name)[:1] if is_id_name(name) and name in earlier]
            name = same[0] if same and column.name not in by_name else column.name
            by_name.setdefault(name, {}).setdefault(k, column)
    stacked = []
    for name, columns in by_name.items():
        found = [columns.get(k) or Column(name, [""] * len(p)) for k, p in enumerate(parts)]
        typed = [column.data for column in found if isinstance(column.data, pd.Series)]
        if len(typed) < len(found):
            data = [cell for column in found for cell in column.cells]
        else:
            data = pd.concat(typed, ignore_index=True)
            data = data.astype("category") if typed[0].dtype == "category" else data
        model, may_be_id = columns[max(columns)], all(column.may_be_id for column in found)
        stacked.append(replace(model, name=name, data=data, may_be_id=may_be_id))
    return stacked
