"""Recognise a file's format by its content, and hand it to that format's reader."""

from collections.abc import Collection

from diffnet_jax.errors import InputError
from diffnet_jax.io.decode import text_lines
from diffnet_jax.io.formats.delimited import read_delimited
from diffnet_jax.io.formats.excel import read_excel
from diffnet_jax.io.formats.gct import is_cls, is_gct, read_cls, read_gct
from diffnet_jax.io.formats.geo import is_series_matrix, read_sample_facts, read_series_matrix
from diffnet_jax.io.formats.h5ad import read_h5ad
from diffnet_jax.io.formats.parquet import read_parquet
from diffnet_jax.io.grid import Grid
from diffnet_jax.io.sample_sheet import SampleSheet
from diffnet_jax.io.samples import Column, Samples
from diffnet_jax.io.unpack import File

_XLSX, _PARQUET, _HDF5 = b"PK\x03\x04", b"PAR1", b"\x89HDF\r\n\x1a\n"


def open_table(
    file: File,
    wanted: Collection[str],
    *,
    encoding: str | None,
    sheet: str | None = None,
    layer: str | None = None,
) -> Grid | Samples:
    """The cells of a table in any format. `wanted` names columns that it may have."""
    for option, value, magic, kind in (
        ("sheet", sheet, _XLSX, "xlsx"),
        ("layer", layer, _HDF5, "h5ad"),
    ):
        if value is not None and not file.content.startswith(magic):
            raise InputError(
                f"`{option}=` is for {kind} files, which {file.name!r} is not. Leave it out."
            )
    if file.content.startswith(_HDF5):
        return read_h5ad(file, layer)
    if file.content.startswith(_XLSX):
        return read_excel(file, wanted, sheet)
    if _is_parquet(file.content):
        return read_parquet(file)
    lines, notes = text_lines(file, encoding)
    if is_gct(lines):
        return read_gct(file.name, lines).noting(*notes)
    if is_series_matrix(lines):
        return read_series_matrix(file.name, lines).noting(*notes)
    if is_cls(lines):
        raise InputError(
            f"{file.name!r} is a CLS file of labels, not a table. Give it as `samples=`."
        )
    return read_delimited(file.name, lines, wanted).noting(*notes)


def open_sample_sheet(file: File, wanted: Collection[str], *, encoding: str | None) -> SampleSheet:
    """A sample sheet in any format of a table, or a CLS file."""
    if file.content.startswith(_XLSX):
        return SampleSheet.of(read_excel(file, wanted, None, measurements=False))
    if not file.content.startswith(_HDF5) and not _is_parquet(file.content):
        lines, _ = text_lines(file, encoding)
        if is_cls(lines):
            return read_cls(file.name, lines)
        if is_series_matrix(lines):
            facts = read_sample_facts(file.name, lines)
            return SampleSheet(file.name, [Column(*fact) for fact in facts.items()])
    opened = open_table(file, wanted, encoding=encoding)
    if isinstance(opened, Grid):
        return SampleSheet.of(opened)
    return SampleSheet(file.name, opened.columns)


def _is_parquet(content: bytes) -> bool:
    # PAR1 is also a gene, and may be the first name in a header.
    return content.startswith(_PARQUET) and (content.endswith(_PARQUET) or b"\0" in content[:4096])
