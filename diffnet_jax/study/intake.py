"""Bring a DataFrame, an array or an AnnData object into a `Table`."""

import hashlib
import os
import sys
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from diffnet_jax._text import count, listing
from diffnet_jax.errors import InputError
from diffnet_jax.notes import Note, RunLog
from diffnet_jax.study.annotations import Annotations
from diffnet_jax.study.labels import as_text, label_text
from diffnet_jax.study.limits import check_table
from diffnet_jax.study.records import Options
from diffnet_jax.study.table import Matrix, Table


def take_in(
    data: Any,
    groups: Any,
    sources: Any,
    subjects: Any,
    covariates: Any,
    options: Options,
    log: RunLog,
) -> Table:
    """The caller's data and annotations, matched row by row. Nothing of theirs is modified."""
    if options.layer is not None and not _is_anndata(data):
        raise InputError("`layer=` applies to AnnData only; leave it out for other tables.")
    if hasattr(data, "to_pandas"):  # Polars, Arrow and xarray.
        data = data.to_pandas()
    _refuse_oversized(data, options)
    if isinstance(data, pd.DataFrame):
        values, names, sheet = None, data.columns, data
    elif _is_anndata(data):
        values, names, sheet = _matrix(_layer(data, options.layer)), data.var_names, data.obs
    else:
        values = _matrix(data)
        names = [f"x{column}" for column in range(values.shape[1])]
        sheet = pd.DataFrame(index=pd.RangeIndex(values.shape[0]))
    if not len(sheet) or not len(names):
        raise InputError(f"The table is empty: {len(sheet)} samples by {len(names)} columns.")

    found = Annotations(sheet, len(names), log)
    samples = pd.DataFrame({"group": as_text(found.one(groups, "groups"))})
    samples["source"] = "" if sources is None else as_text(found.one(sources, "sources"))
    samples["subject"] = "" if subjects is None else as_text(found.one(subjects, "subjects"))
    nuisance = found.several(covariates)
    ids = found.ids(samples, from_column=values is None)
    if ids is None:
        ids = sheet.index if subjects is None else samples["subject"].fillna("")
    samples.insert(0, "sample", [label_text(name) for name in ids])

    if values is None:
        frame = sheet.loc[:, ~sheet.columns.isin(list(found.used))]
        frame = _without_unused_text(frame, options.features, log)
        values, names = _numbers(frame, samples["sample"]), frame.columns
    elif subjects is None:
        found.warn_of_unnamed_subjects(samples)
    if subjects is None and found.named:
        _infer_subjects(samples, log)
    features = np.array([label_text(name) for name in names], dtype=object)
    return Table(values, features, samples, nuisance)


def checksum(table: Table) -> str:
    """SHA-256 of the values, names and annotations."""
    digest = hashlib.sha256()
    annotations = [table.samples, table.covariates]
    text = [table.features.tolist(), *(frame.to_numpy().tolist() for frame in annotations)]
    digest.update(ascii(text).encode())
    values = table.values
    for block in (values.indptr, values.indices, values.data) if table.sparse else table.blocks():
        digest.update(np.ascontiguousarray(block.T, dtype="<f8").data)
    return digest.hexdigest()


def _refuse_oversized(data: Any, options: Options) -> None:
    """Before anything is copied, unless a filter may yet bring the table within the limits."""
    shape = getattr(data, "shape", ())
    filters = options.features, options.most_variable, options.compare
    if len(shape) == 2 and filters == (None, None, None):
        text = sum(not _is_real(d) for d in data.dtypes) if isinstance(data, pd.DataFrame) else 0
        check_table(shape[0], shape[1] - text)


def _is_anndata(data: Any) -> bool:
    return all(hasattr(data, name) for name in ("obs", "var_names", "layers"))


def _layer(data: Any, layer: str | None) -> Any:
    values = data.X if layer is None else data.layers.get(layer)
    if values is None:
        absent = "no X" if layer is None else f"no layer {layer!r}"
        choices = listing(data.layers) or "it has none"
        raise InputError(f"The AnnData has {absent}. Name one of its layers ({choices}): `layer=`.")
    return values.to_memory() if hasattr(values, "to_memory") else values


def _matrix(data: Any) -> Matrix:
    if isinstance(data, str | os.PathLike):
        raise InputError("`fit` takes a table, not a path. Read it with `dn.io.read_table` first.")
    sparse = sys.modules.get("scipy.sparse")  # Whoever holds a sparse matrix has imported it.
    if sparse is not None and sparse.issparse(data):
        if data.ndim == 2 and data.dtype.kind in "biuf":
            values = sparse.csc_array(data, dtype=np.float64, copy=True)
            values.sum_duplicates()
            return values
        data = data.toarray()
    try:
        array = np.asarray(data)
    except ValueError:
        array = None
    if array is None or array.ndim != 2:
        got = "rows of different lengths" if array is None else f"shape {array.shape}"
        raise InputError(
            f"The data must be one table of samples by features, but has {got}. "
            "Stack the groups' rows, and label each row in `groups=`."
        )
    frame = pd.DataFrame(array.astype(object) if array.dtype.kind in "SU" else array)
    values = _numbers(frame.add_prefix("x"), frame.index)
    return np.where(data.mask, np.nan, values) if np.ma.isMaskedArray(data) else values


def _is_real(dtype: Any) -> bool:
    return dtype.kind in "biuf"


def _without_unused_text(
    frame: pd.DataFrame, wanted: Collection[str] | None, log: RunLog
) -> pd.DataFrame:
    """Leave out text that cannot be meant as a feature: unlisted, or the same in every row."""
    keep = np.ones(frame.shape[1], dtype=bool)
    for place, (name, dtype) in enumerate(frame.dtypes.items()):
        if not _is_real(dtype):
            unlisted = wanted is not None and label_text(name) not in wanted
            keep[place] = not unlisted and frame.iloc[:, place].astype(str).nunique() > 1
    if keep.all():
        return frame
    names = frame.columns[~keep]
    log.step("text-columns", f"Ignored columns of text: {listing(names)}.", names)
    return frame.loc[:, keep]


def _numbers(frame: pd.DataFrame, ids: pd.Series | pd.Index) -> Float[np.ndarray, "n p"]:
    real = np.array([_is_real(dtype) for dtype in frame.dtypes], dtype=bool)
    values = np.empty(frame.shape)
    values[:, real] = frame.loc[:, real].to_numpy(dtype=np.float64, na_value=np.nan)
    for place in np.flatnonzero(~real).tolist():
        values[:, place] = _parsed(frame.iloc[:, place], frame.columns[place], ids)
    return values


def _parsed(
    column: pd.Series, name: Hashable, ids: pd.Series | pd.Index
) -> Shaped[np.ndarray, " n"]:
    values, wrong = np.full(len(column), np.nan), []
    for row, (cell, absent) in enumerate(zip(column.tolist(), column.isna(), strict=True)):
        if absent or (isinstance(cell, str) and cell.strip() in ("", "NA")):
            continue
        try:
            values[row] = float(cell)
        except (TypeError, ValueError):
            wrong.append(row)
    if not wrong:
        return values
    cell, sample = str(column.iloc[wrong[0]]), str(ids.to_numpy()[wrong[0]])
    remedy = "Correct the cell, or leave it empty to mark it as missing"
    if np.isnan(values).all():
        remedy = (
            "If the column describes the samples, name it in `sources=`, `subjects=` or "
            "`covariates=`; otherwise remove it"
        )
    raise InputError(
        f"Column {str(name)!r} is not numeric: sample {sample!r} has {cell!r}. {remedy}."
    )


def _infer_subjects(samples: pd.DataFrame, log: RunLog) -> None:
    """Rows of one group that share an id are one subject; pairing groups must be asked for."""
    in_groups = samples.drop_duplicates(["sample", "group"])
    if len(in_groups) < len(samples):
        samples["subject"] = samples["sample"]
        log.step(
            "subjects",
            f"Rows that share an id count as one subject: {len(samples):,} rows of "
            f"{len(in_groups):,} subjects.",
        )
    shared = in_groups.loc[in_groups["sample"].duplicated(), "sample"].unique()
    if len(shared):
        finding = f"Took {count(len(shared), 'id')} in more than one group as different subjects"
        advice = "For a paired design, name the ids in `subjects=`."
        log.add(Note.of_samples("unpaired", finding, shared, advice))
