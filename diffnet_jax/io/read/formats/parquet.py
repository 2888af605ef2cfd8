"""Parquet."""

from typing import Any

import numpy as np

from diffnet_jax.data.labels import as_text
from diffnet_jax.data.names import Roles, is_unnamed
from diffnet_jax.errors import InputError
from diffnet_jax.io.read.file import File, check_cells, reading_with
from diffnet_jax.io.read.formats.base import Format
from diffnet_jax.io.read.grid import TEXT, CellGrid


class Parquet(Format):
    """Either orientation, as in CSV. A pandas index comes first."""

    def matches(self, file: File) -> bool:
        # PAR1 is also a gene, and may be the first name in a header.
        content = file.content
        return content.startswith(b"PAR1") and (
            content.endswith(b"PAR1") or b"\0" in content[:4096]
        )

    def read(self, file: File, roles: Roles) -> CellGrid:
        with reading_with("pyarrow", file.name):
            import pyarrow as pa
            import pyarrow.parquet as pq

            parquet = pq.ParquetFile(pa.BufferReader(file.content), page_checksum_verification=True)
            check_cells(file.name, parquet.metadata.num_rows * parquet.metadata.num_columns)
            table = parquet.read()
            about = table.schema.pandas_metadata or {}
            index = _index(table, about.get("index_columns", []))
            named = zip(table.column_names, table.columns, strict=True)
            columns = [*index.items(), *(pair for pair in named if pair[0] not in index)]
            if not table.num_rows or not columns:
                raise InputError(f"{file.name!r} has no rows of data. Export it again.")
            # Parquet itself keeps only categories of text.
            categories = {
                c["name"] for c in about.get("columns", ()) if c["pandas_type"] == "categorical"
            }
            header = ["" if is_unnamed(name) else name.strip() for name, _ in columns]
            cells, typed = np.empty((table.num_rows, len(columns)), dtype=TEXT), {}
            for j, (name, column) in enumerate(columns):
                if pa.types.is_floating(column.type):
                    column = column.cast(pa.float64())  # whose shortest text gives it back
                kinds = pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal
                if name not in categories and any(kind(column.type) for kind in kinds):
                    cells[:, j] = column.cast(pa.string()).fill_null("").to_pylist()
                    continue
                series = column.to_pandas()
                cells[:, j] = [cell or "" for cell in as_text(series)]
                if header.count(header[j]) == 1:
                    typed[header[j]] = series.astype("category") if name in categories else series
        lines, positions = list(range(table.num_rows + 1)), list(range(1, len(header) + 1))
        n_facts = min(len(index), 1)
        return CellGrid(file.name, header, cells, lines, positions, n_facts=n_facts, typed=typed)


def _index(table: Any, stated: list[Any]) -> dict[str, Any]:
    """The index that pandas noted, unless the table has since lost those columns or some rows."""
    import pyarrow as pa

    index = {}
    for level in stated:
        if isinstance(level, dict):  # a range is stored as its ends
            span = range(level["start"], level["stop"], level["step"])
            if len(span) == table.num_rows and (level["name"] or span != range(len(span))):
                index[str(level["name"] or "__index_level_0__")] = pa.array(span)
        elif level in table.column_names:
            index[level] = table.column(level)
    return index
