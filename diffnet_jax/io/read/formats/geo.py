"""GEO series matrices."""

from dataclasses import replace

import numpy as np

from diffnet_jax.data.column import Column
from diffnet_jax.data.names import Roles, loosely
from diffnet_jax.errors import InputError
from diffnet_jax.io.read.file import File, damaged
from diffnet_jax.io.read.formats.base import Format
from diffnet_jax.io.read.formats.delimited import records
from diffnet_jax.io.read.grid import TEXT, CellGrid
from diffnet_jax.io.read.header import under_header
from diffnet_jax.io.read.sample_sheet import SampleSheet

_BEGIN, _END = "!series_matrix_table_begin", "!series_matrix_table_end"


class SeriesMatrix(Format):
    """Features in rows. Characteristics and the other `!Sample_` lines become columns."""

    def matches(self, file: File) -> bool:
        return any(line.lstrip('"').startswith(("!Series_", _BEGIN)) for line in file.lines[:5])

    def read(self, file: File, roles: Roles) -> CellGrid:
        lines = _lines(file)
        marks = [line[:40].strip().strip('"') for line in lines]
        if _BEGIN not in marks or _END not in marks[marks.index(_BEGIN) :]:
            raise damaged(file.name, f"the line {_END} is missing")
        begin, end = marks.index(_BEGIN), marks.index(_END)
        rows = [
            r for r in records(file.name, lines[begin + 1 : end], "\t", begin + 2) if any(r.fields)
        ]
        if len(rows) < 2:
            raise InputError(
                f"{file.name!r} describes samples but holds no measurements, as is usual for "
                "sequencing. Give the series' supplementary table, and this file as `samples=`."
            )
        grid = under_header(file.name, rows[0], rows[1:], len(rows[0].fields)).transpose()
        facts = _facts(file.name, lines[:begin], len(grid.cells))
        added = np.array(list(facts.values()), dtype=TEXT).reshape(len(facts), len(grid.cells)).T
        return replace(
            grid,
            header=[grid.header[0], *facts, *grid.header[1:]],
            cells=np.concatenate([grid.cells[:, :1], added, grid.cells[:, 1:]], axis=1),
            positions=[grid.positions[0]] * len(facts) + grid.positions,
            n_facts=1 + len(facts),
        ).noting(f"{file.name!r} is a GEO series matrix, with features in rows.")

    def read_samples(self, file: File, roles: Roles) -> SampleSheet:
        lines = _lines(file)
        ids = next((line for line in lines if line.startswith("!Sample_geo_accession")), None)
        if ids is None:
            raise damaged(file.name, "the line !Sample_geo_accession is missing")
        facts = _facts(file.name, lines, len(ids.split()) - 1)
        return SampleSheet(file.name, [Column(*fact) for fact in facts.items()])


def _lines(file: File) -> list[str]:
    """A carriage return that a submitter pasted into a field ends no line."""
    if "\n" not in file.text.rstrip():
        return file.lines
    return [line.rstrip("\r").replace("\r", " ") for line in file.text.split("\n")]


def _facts(file: str, lines: list[str], samples: int) -> dict[str, list[str]]:
    """Characteristics first. Samples may list theirs in any order, so each cell has its key."""
    characteristics: dict[str, list[str]] = {}
    others: dict[str, list[str]] = {}
    keys: dict[str, str] = {}  # submitters vary their case and spaces
    for number, line in enumerate(lines, 1):
        if not line.lstrip('"').startswith("!Sample_"):
            continue
        # GEO quotes every field without escaping the quotes inside.
        name, *cells = [f.strip().removeprefix('"').removesuffix('"') for f in line.split("\t")]
        name = name.removeprefix("!Sample_")
        if len(cells) < samples or any(cells[samples:]):
            raise damaged(file, f"line {number} has {len(cells)} values for {samples} samples")
        channel = "_ch2" if name.endswith("_ch2") else ""
        for sample, cell in enumerate(cells[:samples]):
            key, colon, value = cell.partition(":")
            if name.startswith("characteristics") and colon:
                key = key.strip() + channel
                column = characteristics.setdefault(
                    keys.setdefault(loosely(key), key), [""] * samples
                )
            else:
                column, value = others.setdefault(name, [""] * samples), cell
            column[sample] = "; ".join(filter(None, (column[sample], value.strip())))
    return characteristics | {k: v for k, v in others.items() if k not in characteristics}
