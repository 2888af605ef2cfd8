"""Read tables; save and load results and models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
