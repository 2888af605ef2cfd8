"""Put the samples of several files under each other."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from diffnet_jax._text import count, listing
from diffnet_jax.data.column import Column
from diffnet_jax.data.dataset import Dataset
from diffnet_jax.errors import InputError
from diffnet_jax.io.read.file import File
from diffnet_jax.notes import Note


def stack(parts: Sequence[Dataset]) -> Dataset:
    """Keep the features that all files have, matched by name."""
    if len(parts) == 1:
        return parts[0]
    notes = [note for part in parts for note in part.notes]
    if not all(np.array_equal(part.features, parts[0].features) for part in parts):
        positions = [_positions(part.features) for part in parts]
        shared = [key for key in positions[0] if all(key in other for other in positions[1:])]
        if not shared:
            raise InputError(
                f"The files share no feature: {parts[0].title} has {listing(parts[0].features)} "
                f"and {parts[-1].title} has {listing(parts[-1].features)}. Give them the same "
                "feature names, in the same case, and check `orientation=`."
            )
        if lost := sorted({name for own in positions for name, _ in own.keys() - set(shared)}):
            text = f"Left out {count(len(lost), 'feature')} that a file lacks: {listing(lost)}."
            notes.append(Note("not-in-all-files", text, lost, warning=True))
        parts = [
            p.columns([at[key] for key in shared]) for p, at in zip(parts, positions, strict=True)
        ]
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


def _positions(names: np.ndarray) -> dict[tuple[str, int], int]:
    """Keyed by name and occurrence, so that repeated names pair off in order."""
    seen: Counter[str] = Counter()
    positions = {}
    for position, name in enumerate(names):
        positions[name, seen[name]] = position
        seen[name] += 1
    return positions


def _columns(parts: Sequence[Dataset]) -> list[Column]:
    """Every column of any file; empty in the samples of a file that lacks it."""
    own = [{column.name: column for column in reversed(part.annotations)} for part in parts]
    stacked = []
    for name, model in {c.name: c for part in parts for c in part.annotations}.items():
        found = [
            columns.get(name) or Column(name, [""] * len(part))
            for part, columns in zip(parts, own, strict=True)
        ]
        typed = [column.data for column in found if isinstance(column.data, pd.Series)]
        if len(typed) < len(found):
            data = [cell for column in found for cell in column.cells]
        else:
            data = pd.concat(typed, ignore_index=True)
            data = data.astype("category") if typed[0].dtype == "category" else data
        stacked.append(replace(model, data=data, may_be_id=all(c.may_be_id for c in found)))
    return stacked
