"""Dataclass records to JSON values and back, checked against their type hints."""

import math
import types
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from diffnet_jax.errors import InputError
from diffnet_jax.notes import Note


def to_json(value: Any) -> Any:
    """Records become objects and tuples lists. JSON has no inf or NaN, so they become text."""
    if isinstance(value, Note) and not value.warning:
        return {"name": value.code, "text": value.text, "affected": list(value.affected)}
    if is_dataclass(value):
        return {field.name: to_json(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, tuple):
        return [to_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def from_json(kind: Any, value: Any, place: str) -> Any:
    """Read `value` as the type `kind`, or raise a ValueError that names `place`."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, types.UnionType):  # only ever `X | None`
        return None if value is None else from_json(arguments[0], value, place)
    if kind is Note and isinstance(value, dict):
        return Note(value["name"], value["text"], value["affected"])
    if kind is Note and isinstance(value, str):
        return Note("warning", value, warning=True)
    if origin is Literal and value in arguments:
        return value
    if origin is tuple and isinstance(value, list):
        return tuple(from_json(arguments[0], item, place) for item in value)
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(value, dict):
        return read_record(kind, value, f"{place}.")
    if kind is float and (type(value) is int or value in ("inf", "-inf", "nan")):
        return float(value)
    if type(value) is kind:
        return value
    raise ValueError(f"{place} has the unexpected value {value!r:.40}")


def read_record(kind: Any, values: dict[str, Any], place: str = "", /, **ready: Any) -> Any:
    """Build the dataclass `kind` from `values` and the fields that are `ready`.

    A field with a default may be absent: that is how a later version opens an earlier file.
    """
    hints = get_type_hints(kind)
    for field in fields(kind):
        if field.name in ready:
            continue
        if field.name in values:
            ready[field.name] = from_json(hints[field.name], values[field.name], place + field.name)
        elif field.default is MISSING and field.default_factory is MISSING:
            raise ValueError(f"{place}{field.name} is missing")
    return kind(**ready)


def check_version(record: dict[str, Any], newest: int, path: Path) -> None:
    """Refuse a record that a later release wrote; a version that is no count is a ValueError."""
    version = record["format_version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"format_version has the unexpected value {version!r}")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this diffnet-jax reads up to {newest}. "
            "Upgrade diffnet-jax."
        )
