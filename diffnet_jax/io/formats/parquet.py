"""Parquet."""

from typing import Any

import numpy as np

from diffnet_jax.errors import InputError
from diffnet_jax.io.formats.extras import reading_with
from diffnet_jax.io.grid import TEXT, Grid
from diffnet_jax.io.unpack import File, check_cells
from diffnet_jax.study.ids import is_unnamed


def read_parquet(file: File) -> Grid:
    """The columns as text, so that the rules for CSV apply; a pandas index comes first."""
    with reading_with("pyarrow", file.name):
        import pyarrow as pa
        import pyarrow.parquet as pq

        parquet = pq.ParquetFile(pa.BufferReader(file.content), page_checksum_verification=True)
        check_cells(file.name, parquet.metadata.num_rows, parquet.metadata.num_columns)
        table = parquet.read()
        names = table.column_names
        stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
        index = [names.index(name) for name in stored if isinstance(name, str)]
        order = index + [j for j in range(len(names)) if j not in index]
        header = ["" if is_unnamed(names[j]) else names[j].strip() for j in order]
        columns = [table.column(j) for j in order]
        for span in stored:
            if isinstance(span, dict) and span["name"]:  # a range is stored as its ends
                header.insert(0, str(span["name"]))
                columns.insert(0, pa.array(range(span["start"], span["stop"], span["step"])))
                index.append(-1)
        if not table.num_rows or not columns:
            raise InputError(f"{file.name!r} has no rows of data. Export it again.")
        cells = np.empty((table.num_rows, len(columns)), dtype=TEXT)
        for j, column in enumerate(columns):
            cells[:, j] = _text(column)
    lines, positions = list(range(table.num_rows + 1)), list(range(1, len(header) + 1))
    return Grid(file.name, header, cells, lines, positions, described=min(len(index), 1))


def _text(column: Any) -> list[str]:
    import pyarrow as pa

    if pa.types.is_floating(column.type):
        # The shortest text of a float64 gives back the same number.
        return column.cast(pa.float64()).cast(pa.string()).fill_null("").to_pylist()
    return ["" if value is None else str(value) for value in column.to_pylist()]
