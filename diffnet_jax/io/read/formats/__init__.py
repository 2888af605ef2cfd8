"""The formats. The first that matches a file reads it."""

from diffnet_jax.io.read.file import File
from diffnet_jax.io.read.formats import (
    cls,
    delimited,
    excel,
    gct,
    geo,
    h5ad,
    one_sample,
    parquet,
    tenx,
)
from diffnet_jax.io.read.formats.base import Format

# Folders come first, then binary files, then text; any text can be taken as delimited.
FORMATS: list[Format] = [
    tenx.TenX(),
    h5ad.H5ad(),
    excel.Excel(),
    parquet.Parquet(),
    gct.Gct(),
    cls.Cls(),
    geo.SeriesMatrix(),
    *one_sample.TOOLS,
    delimited.Delimited(),
]


def format_of(file: File) -> Format:
    return next(form for form in FORMATS if form.matches(file))
