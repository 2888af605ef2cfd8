"""The files that counting tools write, one for each sample."""

import re
from dataclasses import dataclass

from diffnet_jax._text import listing
from diffnet_jax.data.column import Column
from diffnet_jax.data.dataset import Dataset
from diffnet_jax.data.names import Roles, is_id_name, loosely, matches
from diffnet_jax.errors import InputError
from diffnet_jax.io.read.file import File
from diffnet_jax.io.read.formats.base import Format
from diffnet_jax.io.read.formats.delimited import Delimited, records
from diffnet_jax.io.read.grid import CellGrid
from diffnet_jax.io.read.header import Row, under_header

# What the tools and their pipelines add to the name of a sample.
_ENDING = re.compile(
    r"[._-]?(ReadsPerGene\.out|(genes|isoforms)$|quant(\.genes)?$|abundance$|htseq.*|counts?$"
    r"|rna_seq\.augmented_star_gene_counts)"
)


@dataclass(frozen=True)
class _Tool:
    """Features in rows. `names` are the columns that can name them, and `counts` the values.

    The file is known by `columns`, which its header has; or, if it has no header and just these
    columns, by a `mark` on one of its first or last lines.
    """

    name: str
    names: tuple[str, ...]
    counts: str
    columns: tuple[str, ...]
    mark: str | None = None

    def wrote(self, file: File) -> bool:
        if self.mark is not None:
            ends = [line.strip() for line in (*file.lines[:9], *file.lines[-9:]) if line.strip()]
            first = next((line for line in ends if line[0] != "#"), "")
            bare = re.fullmatch(rf"[^\t]+(\t\d+){{{len(self.columns) - 1}}}", first)
            return bool(bare) and any(re.match(self.mark, line) for line in ends)
        wanted = set(map(loosely, (self.counts, *self.columns)))
        headers = (re.split(r'"?[\t,;]"?', line[:1000].strip('"')) for line in file.lines[:9])
        # With a column of ids, it is a long table of many samples.
        return any(wanted <= set(map(loosely, h)) and not any(map(is_id_name, h)) for h in headers)

    def grid(self, file: File, roles: Roles) -> CellGrid:
        if self.mark is None:
            return Delimited().read(file, roles)
        rows = (row for row in records(file.name, file.lines, "\t") if any(row.fields))
        return under_header(file.name, Row(0, list(self.columns)), rows, len(self.columns))


_STRANDS = ("unstranded", "stranded_first", "stranded_second")
_TOOLS = (
    _Tool("STAR", ("gene_id",), "unstranded", ("gene_id", *_STRANDS), mark="N_unmapped\t"),
    _Tool("STAR", ("gene_id", "gene_name"), "unstranded", ("stranded_first",)),  # from the GDC
    _Tool("RSEM", ("transcript_id", "gene_id"), "expected_count", ("effective_length", "TPM")),
    _Tool("salmon", ("Name",), "NumReads", ("EffectiveLength", "TPM")),
    _Tool("kallisto", ("target_id",), "est_counts", ("eff_length", "tpm")),
    _Tool("HTSeq", ("gene_id",), "count", ("gene_id", "count"), mark="__no_feature\t"),
)


class OneSample(Format):
    """A file from any of these tools."""

    samples_in_rows = False

    def matches(self, file: File) -> bool:
        return any(tool.wrote(file) for tool in _TOOLS)

    def read(self, file: File, roles: Roles) -> Dataset:
        tool = next(tool for tool in _TOOLS if tool.wrote(file))
        grid = tool.grid(file, roles)
        titles = [j for name in tool.names for j in matches(name, grid.header)]
        ignored = {j for name in roles.ignore for j in matches(name, grid.header)}
        by = next((j for j in titles if j not in ignored), None)
        if by is None:
            raise InputError(
                f"The features of {grid.title} have no names. Keep its column "
                f"{tool.names[0]!r}, as {tool.name} wrote it."
            )
        chosen = matches(roles.layer or tool.counts, grid.header)[:1]
        values, texts = grid.numbers(chosen)
        if not chosen:
            raise InputError(
                f"{grid.title} has no column {roles.layer!r}. Set `layer=` to one of "
                f"{listing((n for j, n in enumerate(grid.header) if j not in titles), 8)}."
            )
        for j, (row, *_) in texts.items():
            raise InputError(f"{grid.place(row, j)} is not a number. Export the file again.")
        folder = file.path.absolute().parent.name
        # Any of these may be what a sample sheet lists.
        keys = {"file": file.name, "stem": file.stem, "path": str(file.path), "folder": folder}
        annotations = [
            Column("sample", [_ENDING.sub("", file.stem) or folder], leading=True, may_be_id=True),
            *(Column(name, [key]) for name, key in keys.items()),
            *(Column(grid.header[j], [""]) for j in ignored),  # for `ignore=` to find
        ]
        dataset = Dataset.of(
            values.T, grid.text(by), annotations, title=grid.title, layer=roles.layer
        )
        return dataset.noting(
            f"Each {tool.name} file is one sample; read {grid.header[chosen[0]]!r} for each "
            f"{grid.header[by]!r}." + " `layer=` chooses another column." * (len(grid.header) > 2)
        )
