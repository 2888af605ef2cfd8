"""Read tables; save and load results and models."""

from typing import TYPE_CHECKING

from diffnet_jax import _lazy

if TYPE_CHECKING:
    from diffnet_jax.io.model import load_model, save_model
    from diffnet_jax.io.read import read_table
    from diffnet_jax.io.results import load, save
    from diffnet_jax.io.table import Table

__all__ = ["Table", "load", "load_model", "read_table", "save", "save_model"]

# Loaded on first use, so that reading a table imports neither JAX nor Matplotlib.
_HOMES = {
    "Table": "table",
    "read_table": "read",
    "load": "results",
    "save": "results",
    "load_model": "model",
    "save_model": "model",
}
__getattr__, __dir__ = _lazy.attributes(__name__, _HOMES)
