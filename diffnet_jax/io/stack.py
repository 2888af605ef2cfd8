"""Put the samples of several files under each other."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from diffnet_jax._text import count, listing
from diffnet_jax.errors import InputError
from diffnet_jax.io.samples import Column, Samples
from diffnet_jax.notes import Note

_PACKED = {".gz", ".bz2", ".xz", ".zip"}


def stack(parts: Sequence[Samples]) -> Samples:
    """Keep the features that all files have, matched by name."""
    if len(parts) == 1:
        return parts[0]
    positions = [_positions(part.features) for part in parts]
    shared = [key for key in positions[0] if all(key in other for other in positions[1:])]
    if not shared:
        raise InputError(
            f"The files share no feature: {parts[0].file!r} has {listing(parts[0].features)} and "
            f"{parts[-1].file!r} has {listing(parts[-1].features)}. Give them the same feature "
            "names, and check `orientation=`."
        )
    notes = [note for part in parts for note in part.notes]
    if lost := sorted({name for own in positions for name, _ in own.keys() - set(shared)}):
        features = count(len(lost), "feature")
        notes.append(
            Note("read", f"Left out {features} that a file lacks: {listing(lost)}.", warning=True)
        )
    values = [
        part.values[:, [own[key] for key in shared]]
        for part, own in zip(parts, positions, strict=True)
    ]
    return Samples(
        " + ".join(part.file for part in parts),
        [name for name, _ in shared],
        np.concatenate(values),
        _columns(parts),
        tuple(dict.fromkeys(notes)),
    )


def file_labels(parts: Sequence[Samples]) -> Column:
    """Each sample's file name without its ending, or its folder's where the names are alike."""
    paths = [Path(part.file) for part in parts]
    stems = [
        Path(path.stem).stem if path.suffix.lower() in _PACKED else path.stem for path in paths
    ]
    for labels in (stems, [path.absolute().parent.name for path in paths]):
        if len(set(labels)) == len(parts):
            sizes = [len(part.values) for part in parts]
            return Column("file", [x for x, n in zip(labels, sizes, strict=True) for _ in range(n)])
    raise InputError(
        f"The files {listing([part.file for part in parts])} do not name different groups. "
        "Give each file its group's name, or name a column of labels with `groups=`."
    )


def _positions(names: list[str]) -> dict[tuple[str, int], int]:
    """Keyed by name and occurrence, so that repeated names pair off in order."""
    seen: Counter[str] = Counter()
    positions = {}
    for position, name in enumerate(names):
        positions[name, seen[name]] = position
        seen[name] += 1
    return positions


def _columns(parts: Sequence[Samples]) -> list[Column]:
    """Every column of any file; empty in the samples of a file that lacks it."""
    own = [{column.name: column for column in reversed(part.columns)} for part in parts]
    models = {column.name: column for part in parts for column in part.columns}
    stacked = []
    for name, model in models.items():
        cells = []
        for part, columns in zip(parts, own, strict=True):
            cells += columns[name].cells if name in columns else [""] * len(part.values)
        everywhere = all(name in columns for columns in own)
        stacked.append(model._replace(cells=cells, may_be_id=model.may_be_id and everywhere))
    return stacked
