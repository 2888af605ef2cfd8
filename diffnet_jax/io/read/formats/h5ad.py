"""AnnData files."""

import io
import math
from dataclasses import replace
from typing import Any

from diffnet_jax.data.dataset import Dataset
from diffnet_jax.data.memory import annotated, choose_layer
from diffnet_jax.data.names import Roles
from diffnet_jax.errors import InputError
from diffnet_jax.io.read.file import File, check_cells, reading_with
from diffnet_jax.io.read.formats.base import Format


class H5ad(Format):
    """One matrix, with `obs` as the facts about samples. Nothing else is loaded."""

    def matches(self, file: File) -> bool:
        return file.content.startswith(b"\x89HDF\r\n\x1a\n")

    def read(self, file: File, roles: Roles) -> Dataset:
        layer = roles.layer
        with reading_with("anndata", file.name):
            import h5py
            from anndata.io import read_elem

            with h5py.File(io.BytesIO(file.content)) as opened:
                store: Any = opened
                if "obs" not in store or "var" not in store or "_index" not in store["obs"].attrs:
                    raise InputError(
                        f"{file.name!r} is an HDF5 file, but not in AnnData's current layout. Load "
                        "it with anndata or scanpy and save it with write_h5ad."
                    )
                layers = list(store.get("layers", ()))
                path = choose_layer(layer, layers, "X" in store, "raw/X" in store)
                stored, var = store[path], store["raw/var" if path == "raw/X" else "var"]
                size = stored.shape if hasattr(stored, "shape") else stored["data"].shape
                check_cells(file.name, math.prod(size))
                parts: list[Any] = [read_elem(part) for part in (stored, store["obs"], var)]
            matrix, obs, var = parts
            if matrix.shape != (len(obs), len(var)):
                raise ValueError("the matrix does not fit obs and var")
            if hasattr(matrix, "check_format"):
                matrix.check_format()  # SciPy's routines trust the indices
            dataset = replace(annotated(matrix, obs, var.index, layer), title=repr(file.name))
        return dataset.noting(
            f"{file.name!r} is an AnnData file, with samples in rows; read {path}."
        )
