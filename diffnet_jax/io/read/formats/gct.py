"""The Broad Institute's GCT tables, versions 1.2 and 1.3."""

import re
from dataclasses import replace

from diffnet_jax.data.names import Roles, matches
from diffnet_jax.errors import InputError
from diffnet_jax.io.read.file import File, check_cells, damaged
from diffnet_jax.io.read.formats.base import Format
from diffnet_jax.io.read.grid import CellGrid
from diffnet_jax.io.read.header import Row, under_header


class Gct(Format):
    """Features in rows. Version 1.3's facts about samples become columns."""

    def matches(self, file: File) -> bool:
        return len(file.lines) > 1 and file.lines[0].strip() in ("#1.2", "#1.3")

    def read(self, file: File, roles: Roles) -> CellGrid:
        rows = [Row(n, _fields(line)) for n, line in enumerate(file.lines, 1) if line.strip()]
        sizes = " ".join(rows[1].fields).split() if len(rows) > 2 else []
        if len(sizes) not in (2, 4) or not all(map(str.isdecimal, sizes)):
            raise damaged(file.name, "a GCT file gives its size on line 2, and then a header")
        features, samples, about_features, about_samples = [*map(int, sizes), 1, 0][:4]
        check_cells(file.name, features * samples)
        width = 1 + about_features + samples
        header = rows[2].fields
        if len(header) < width or any(header[width:]) or len(rows) - 3 != features + about_samples:
            raise damaged(
                file.name,
                f"line 2 announces {features:,} features and {samples:,} samples, but there are "
                f"{len(rows) - 3 - about_samples:,} and {len(header) - 1 - about_features:,}",
            )
        grid = under_header(file.name, rows[2], rows[3:], width)
        titles = [
            name
            for name, at in zip(grid.header, grid.positions, strict=True)
            if at <= 1 + about_features
        ]
        ignored = {j for name in roles.ignore for j in matches(name, titles)}
        by = next((j for j in range(len(titles)) if j not in ignored), None)
        if by is None:
            raise InputError(
                f"`ignore=` leaves no names for the features of {file.name!r}. Keep one of its "
                "leading columns."
            )
        if by:
            grid.cells[:about_samples, by] = grid.cells[:about_samples, 0]
            grid = grid.noting(f"Features are named by {titles[by]!r}.")
        about = grid.cells[:about_samples]
        about[(about == "-666") | (about == "-666.0")] = ""  # the format's mark for an unknown fact
        grid = grid.select([by, *range(len(titles), len(grid.header))]).transpose()
        grid = replace(grid, n_facts=1 + about_samples, left_out=tuple(titles))
        return grid.noting(f"{file.name!r} is a GCT file, with features in rows.")


def _fields(line: str) -> list[str]:
    """GCT has no quoting, so a stray quote is text; but spreadsheets put whole fields in quotes."""
    fields = line.split("\t")
    if '"' not in line:
        return fields
    return [f[1:-1].replace('""', '"') if re.fullmatch('".*"', f) else f for f in fields]
