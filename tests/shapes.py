"""Check the shape annotations at run time, in every call that a test makes."""

from typing import get_args

from beartype import beartype
from jaxtyping import AbstractArray, install_import_hook

PACKAGES = ("data", "drawing", "io", "plot", "preprocess", "report", "sklearn", "study")
PACKAGES += tuple(
    f"qda.{name}"
    for name in ("classifier", "learning", "screening", "training", "training_fold", "tuning")
)


def install():
    """Call before any of these packages is imported."""
    install_import_hook([f"diffnet_jax.{name}" for name in PACKAGES], "tests.shapes.arrays_only")


def arrays_only(function):
    """Pyright checks the other annotations, some of whose names exist only for it."""
    function.__annotations__ = {k: v for k, v in function.__annotations__.items() if _has_array(v)}
    return beartype(function)


def _has_array(hint):
    is_array = isinstance(hint, type) and issubclass(hint, AbstractArray)
    return is_array or any(map(_has_array, get_args(hint)))
