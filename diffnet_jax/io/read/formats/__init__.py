"""The formats. The first that matches a file reads it."""

from pkgutil import resolve_name

from diffnet_jax.io.read.file import File
from diffnet_jax.io.read.formats.base import Format

# Folders come first, then binary files, then text; any text can be taken as delimited.
_CLASSES = (
    "tenx:TenX",
    "h5ad:H5ad",
    "excel:Excel",
    "parquet:Parquet",
    "gct:Gct",
    "cls:Cls",
    "geo:SeriesMatrix",
    "one_sample:OneSample",
    "delimited:Delimited",
)
FORMATS: list[Format] = [resolve_name(f"{__name__}.{name}")() for name in _CLASSES]


def format_of(file: File) -> Format:
    return next(form for form in FORMATS if form.matches(file))
