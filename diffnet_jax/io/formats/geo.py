"""GEO series matrices."""

from dataclasses import replace

import numpy as np

from diffnet_jax.errors import InputError
from diffnet_jax.io.formats.delimited import records
from diffnet_jax.io.grid import TEXT, Grid, Row, under_header
from diffnet_jax.io.unpack import damaged

_BEGIN, _END = "!series_matrix_table_begin", "!series_matrix_table_end"


def is_series_matrix(lines: list[str]) -> bool:
    return any(line.lstrip('"').startswith(("!Series_", _BEGIN)) for line in lines[:5])


def read_series_matrix(file: str, lines: list[str]) -> Grid:
    """Samples in rows. Characteristics and the other `!Sample_` lines become columns."""
    marks = [line[:40].strip().strip('"') for line in lines]
    if _BEGIN not in marks or _END not in marks[marks.index(_BEGIN) :]:
        raise damaged(file, f"the line {_END} is missing")
    begin, end = marks.index(_BEGIN), marks.index(_END)
    rows = [r for r in records(file, lines[begin + 1 : end], "\t", begin + 2) if any(r.fields)]
    if len(rows) < 2:
        raise InputError(
            f"{file!r} describes samples but holds no measurements, as is usual for sequencing. "
            "Give the series' supplementary table as the table, and this file as `samples=`."
        )
    grid = under_header(file, rows[0], rows[1:], len(rows[0].fields)).transpose()
    facts = _facts(file, lines[:begin], len(grid.cells))
    added = np.array(list(facts.values()), dtype=TEXT).reshape(len(facts), len(grid.cells)).T
    return replace(
        grid,
        header=[grid.header[0], *facts, *grid.header[1:]],
        cells=np.concatenate([grid.cells[:, :1], added, grid.cells[:, 1:]], axis=1),
        positions=[grid.positions[0]] * len(facts) + grid.positions,
        described=1 + len(facts),
    ).noting(f"{file!r} is a GEO series matrix, with features in rows.")


def read_sample_facts(file: str, lines: list[str]) -> dict[str, list[str]]:
    """Only what a series matrix says about its samples, for use as a sample sheet."""
    accessions = next((line for line in lines if line.startswith("!Sample_geo_accession")), None)
    if accessions is None:
        raise damaged(file, "the line !Sample_geo_accession is missing")
    return _facts(file, lines, len(accessions.split()) - 1)


def _facts(file: str, lines: list[str], samples: int) -> dict[str, list[str]]:
    """Characteristics first. Samples may list theirs in any order, so each cell has its key."""
    characteristics: dict[str, list[str]] = {}
    others: dict[str, list[str]] = {}
    for number, line in enumerate(lines, 1):
        if not line.lstrip('"').startswith("!Sample_"):
            continue
        # GEO quotes every field without escaping the quotes inside.
        row = Row(number, [f.strip().removeprefix('"').removesuffix('"') for f in line.split("\t")])
        name, cells = row.fields[0].removeprefix("!Sample_"), row.fields[1:]
        if len(cells) < samples or any(cells[samples:]):
            raise damaged(file, f"line {number} has {len(cells)} values for {samples} samples")
        channel = "_ch2" if name.endswith("_ch2") else ""
        for sample, cell in enumerate(cells[:samples]):
            key, colon, value = cell.partition(":")
            if name.startswith("characteristics") and colon:
                column = characteristics.setdefault(key.strip() + channel, [""] * samples)
            else:
                column, value = others.setdefault(name, [""] * samples), cell
            column[sample] = "; ".join(filter(None, (column[sample], value.strip())))
    return characteristics | {k: v for k, v in others.items() if k not in characteristics}
