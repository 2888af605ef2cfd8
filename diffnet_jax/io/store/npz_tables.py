"""Arrays and DataFrames in one .npz file, exactly and without pickle.

An array is stored under its name. A table is stored as `name/columns` and `name/0`, `name/1`, ...
Text is JSON, because NumPy's own strings lose trailing zero bytes and pad to the longest.
"""

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

Bulk = np.ndarray | pd.DataFrame


def pack(items: Mapping[str, Bulk]) -> bytes:
    """The bytes of the file; the same items always give the same bytes."""
    members: dict[str, Any] = {}
    for name, item in items.items():
        if isinstance(item, np.ndarray):
            members[name] = item
            continue
        members[f"{name}/columns"] = _encode(item.columns.to_numpy(dtype=object))
        for position, (_, column) in enumerate(item.items()):
            members[f"{name}/{position}"] = _encode(column.to_numpy())
        members[f"{name}/rows"] = np.array(len(item))  # a table may have rows but no columns
    buffer = io.BytesIO()
    np.savez(buffer, **members)  # it takes `allow_pickle` only from NumPy 2.2
    return buffer.getvalue()


def unpack(content: bytes) -> dict[str, Bulk]:
    """The inverse of `pack`."""
    items: dict[str, Bulk] = {}
    with np.load(io.BytesIO(content), allow_pickle=False) as members:
        for member in members.files:
            name, _, part = member.partition("/")
            if not part:
                items[name] = members[member]
            elif part == "columns":
                names = _decode(members[member])
                columns = {k: _decode(members[f"{name}/{k}"]) for k in range(len(names))}
                table = pd.DataFrame(columns, index=pd.RangeIndex(int(members[f"{name}/rows"])))
                items[name] = table.set_axis(pd.Index(names), axis="columns")
    return items


def _encode(column: np.ndarray) -> np.ndarray:
    if column.dtype == object:
        return np.array(json.dumps(column.tolist()).encode("ascii"))
    return column


def _decode(member: np.ndarray) -> np.ndarray | pd.Series:
    if member.dtype.kind != "S":
        return member
    values = json.loads(member.item())
    # Stated, because pandas cannot infer its type for text from an empty column.
    return pd.Series(values, dtype=str if all(isinstance(v, str) for v in values) else object)
