"""Cell Ranger's folders: a sparse matrix, its features and its barcodes."""

import io
import re
from pathlib import Path

from diffnet_jax._text import count
from diffnet_jax.data.column import Column
from diffnet_jax.data.dataset import Dataset
from diffnet_jax.data.memory import as_matrix
from diffnet_jax.data.names import Roles, loosely
from diffnet_jax.errors import InputError
from diffnet_jax.io.read.file import File, check_cells, damaged, reading_with
from diffnet_jax.io.read.formats.base import Format

_MATRIX = re.compile(r"(.*)matrix\.mtx(\.gz)?")
_GENES = "Gene Expression"


class TenX(Format):
    """A folder, or its matrix. GEO puts one prefix before the names of all three files."""

    samples_in_rows = False

    def matches(self, file: File) -> bool:
        return bool(_matrices(file.path))

    def read(self, file: File, roles: Roles) -> Dataset:
        path, *others = _matrices(file.path)
        if others:
            raise InputError(f"{file.name!r} holds several matrices. Name each matrix.mtx file.")
        prefix = _MATRIX.sub(r"\1", path.name)
        barcodes = [row[0] for row in _rows(file, path, prefix, "barcodes")]
        features = _rows(file, path, prefix, "features", "genes")
        content = File(path, checksums=file.checksums, line_limit=False).content
        with reading_with("scipy", path.name):
            from scipy.io import mminfo, mmread

            rows, columns, entries, *_ = mminfo(io.BytesIO(content))
            if (rows, columns) != (len(features), len(barcodes)):
                sizes = f"{len(features):,} features and {len(barcodes):,} barcodes"
                raise damaged(path.name, f"it is {rows:,} by {columns:,}, but there are {sizes}")
            check_cells(path.name, entries)
            matrix = as_matrix(mmread(io.BytesIO(content), spmatrix=False).T)
        origin = prefix.rstrip("_.-") or _folder(path)
        annotations = [
            Column("barcode", barcodes, leading=True, may_be_id=True),
            Column("library", [origin] * len(barcodes)),
        ]
        names = [row[:2][-1] for row in features]
        dataset = Dataset.of(matrix, names, annotations, title=repr(file.name))
        dataset = dataset.noting("Read a 10x matrix, with genes named by their symbols.")
        genes = [len(row) < 3 or loosely(row[2]) == loosely(_GENES) for row in features]
        if any(genes) and not all(genes):
            rest = count(genes.count(False), "feature")
            return dataset.columns(genes).noting(f"Left out {rest} of types other than {_GENES!r}.")
        return dataset


def _matrices(path: Path) -> list[Path]:
    path = path.expanduser()
    found = sorted(path.glob("*matrix.mtx*")) if path.is_dir() else [path]
    return [one for one in found if _MATRIX.fullmatch(one.name)]


def _folder(matrix: Path) -> str:
    """The nearest folder that Cell Ranger did not name."""
    own = re.compile(r"outs|count|(filtered|raw|sample_filtered)_\w+_matri(x|ces)")
    return next(p.name for p in matrix.absolute().parents if not own.fullmatch(p.name))


def _rows(file: File, matrix: Path, prefix: str, *names: str) -> list[list[str]]:
    paths = [matrix.with_name(f"{prefix}{n}.tsv{end}") for n in names for end in (".gz", "")]
    path = next(filter(Path.exists, paths), None)
    if path is None:
        raise InputError(f"{matrix.name!r} needs {paths[0].name!r} beside it. Copy that file too.")
    lines = File(path, file.encoding, file.checksums).lines
    return [[cell.strip() for cell in line.split("\t")] for line in lines if line.strip()]
