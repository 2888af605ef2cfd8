"""Lists of feature names."""

from pathlib import Path

from diffnet_jax.io.decode import text_lines
from diffnet_jax.io.formats.delimited import records
from diffnet_jax.io.unpack import unpack


def read_feature_list(path: Path, encoding: str | None = None) -> tuple[list[str], str]:
    """The names in a file, and its checksum.

    Several lines give one name each, in their first field. A single line gives all its fields.
    """
    file = unpack(path)
    lines = [line for line in text_lines(file, encoding)[0] if line.strip() and line[0] != "#"]
    separator = next((mark for mark in "\t,;" if all(mark in line for line in lines)), "\t")
    rows = [row.fields for row in records(file.name, lines, separator)]
    names = rows[0] if len(rows) == 1 else [row[0] for row in rows]
    return [name.strip() for name in names if name.strip()], file.sha256
