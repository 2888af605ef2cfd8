"""Sparse quadratic discriminant analysis: `train` for tables, `fit` for JAX programs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from diffnet_jax.qda.fitting import fit, from_moments
from diffnet_jax.qda.model import Model

if TYPE_CHECKING:
    from diffnet_jax.qda.classifier import Classifier
    from diffnet_jax.qda.training import train

__all__ = ["Classifier", "Model", "fit", "from_moments", "train"]

# These need pandas, which the pure functions should not wait for.
_LAZY = {"Classifier": "classifier", "train": "training"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
