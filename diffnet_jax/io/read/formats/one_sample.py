"""The files that counting tools write, one for each sample."""

import re
from dataclasses import dataclass

import numpy as np

from diffnet_jax._text import listing
from diffnet_jax.data.column import Column
from diffnet_jax.data.dataset import Dataset
from diffnet_jax.data.names import matches
from diffnet_jax.data.numbers import parse
from diffnet_jax.errors import InputError
from diffnet_jax.io.read.file import File, damaged
from diffnet_jax.io.read.formats.base import Format, Request

# What the tools and their pipelines add to the name of a sample.
_ENDING = re.compile(
    r"[._-]?(ReadsPerGene\.out|(genes|isoforms)$|quant(\.genes)?$|abundance$|htseq.*|counts?$"
    r"|rna_seq\.augmented_star_gene_counts)"
)


@dataclass(frozen=True)
class Tool(Format):
    """Features in rows, and tab-separated columns of which one holds the sample's counts.

    `first` and `last` are patterns for the first and last lines that are no comments. A file
    without a header has `columns`. `names` has the columns that can name the features.
    """

    name: str
    first: str
    counts: str
    last: str = ".*"
    columns: tuple[str, ...] = ()
    names: int = 1
    samples_in_rows = False

    def matches(self, file: File) -> bool:
        first, last = (
            next((line.rstrip() for line in lines if line.strip() and line[0] != "#"), "")
            for lines in (file.lines, reversed(file.lines))
        )
        return bool(re.fullmatch(self.first, first) and re.fullmatch(self.last, last))

    def read(self, file: File, request: Request) -> Dataset:
        roles, where = request.roles, str(file.path)
        rows = [line.rstrip().split("\t") for line in file.lines if line.strip() and line[0] != "#"]
        header = list(self.columns) or rows.pop(0)
        chosen = matches(roles.layer or self.counts, header[self.names :])
        if not chosen:
            raise InputError(
                f"{where!r} has no column {roles.layer or self.counts!r}. Set `layer=` to one of "
                f"{listing(header[self.names :], 8)}."
            )
        at = self.names + chosen[0]
        short = next((row for row in rows if len(row) <= max(at, len(header) - 4)), None)
        if short or not rows or len(rows[-1]) != len(header):
            raise damaged(where, f"its rows should have {len(header)} fields")
        values, texts = parse([row[at] for row in rows], "point")
        if texts:
            raise damaged(where, f"{rows[texts[0]][0]!r} has {rows[texts[0]][at]!r}, not a number")
        ignored = [
            name
            for name in header[: self.names - 1]
            if any(matches(i, [name]) for i in roles.ignore)
        ]
        features = [row[len(ignored)].strip() for row in rows]
        folder = file.path.absolute().parent.name
        annotations = [
            Column("sample", [_ENDING.sub("", file.stem) or folder], True, True),
            # Any of these may be what a sample sheet lists.
            *(
                Column(*pair)
                for pair in (
                    ("file", [file.name]),
                    ("stem", [file.stem]),
                    ("path", [where]),
                    ("folder", [folder]),
                )
            ),
            *(Column(name, [""]) for name in ignored),
        ]
        dataset = Dataset.of(
            np.array([values]), features, annotations, title=repr(where), layer=roles.layer
        )
        return dataset.noting(
            f"Each {self.name} file is one sample; read {header[at]!r} for each "
            f"{header[len(ignored)]!r}." + " `layer=` chooses another column." * (len(header) > 2)
        )


_STRANDS = ("unstranded", "stranded_first", "stranded_second")
TOOLS = (
    Tool("STAR", r"N_unmapped(\t\d+){3}", "unstranded", columns=("gene_id", *_STRANDS)),
    Tool("STAR", r"gene_id\tgene_name\tgene_type\tunstranded\t.*", "unstranded", names=2),
    Tool("RSEM", r"\w+_id\t\S+\tlength\teffective_length\texpected_count\t.*", "expected_count"),
    Tool("salmon", r"Name\tLength\tEffectiveLength\tTPM\tNumReads", "NumReads"),
    Tool("kallisto", r"target_id\tlength\teff_length\test_counts\ttpm", "est_counts"),
    Tool("HTSeq", r"[^\t]+\t\d+", "count", r"__\w+\t\d+", ("gene_id", "count")),
)
