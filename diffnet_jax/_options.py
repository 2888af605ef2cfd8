"""Checks of one option at a time. Each returns a plain value, or raises naming the option."""

import math
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np

from diffnet_jax.errors import InputError


def whole(option: str, value: Any, least: int, most: float = math.inf) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"`{option}=` must be a whole number {span}, not {value!r}.")
    return int(value)


def seed(value: Any) -> int:
    """A seed must fit one word of a JAX key."""
    return whole("seed", value, 0, 2**32 - 1)


def non_negative(option: str, value: Any) -> float:
    number = value.item() if getattr(value, "shape", None) == () else value
    if (
        isinstance(number, bool)
        or not isinstance(number, Real)
        or not 0 <= float(number) < math.inf
    ):
        raise InputError(f"`{option}=` must be a finite number, zero or more, not {value!r}.")
    return float(number)


def fraction(option: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"`{option}=` must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def switch(option: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"`{option}=` must be True or False, not {value!r}.")
    return bool(value)


def one_of(option: str, value: Any, choices: Any) -> None:
    """Refuse a value that the `Literal` type `choices` does not list."""
    if not isinstance(value, str) or value not in get_args(choices):
        known = ", ".join(f'"{choice}"' for choice in get_args(choices))
        raise InputError(f"`{option}=` must be one of {known}; got {value!r}.")


def float_type(dtype: Any, platform: str) -> str:
    """float64 unless asked otherwise; a TPU has none."""
    if dtype is None:
        return "float32" if platform == "tpu" else "float64"
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = str(dtype)
    if name not in ("float32", "float64") or (name, platform) == ("float64", "tpu"):
        raise InputError(
            f'`dtype=` must be "float32" or, except on a TPU, "float64"; got {name!r}.'
        )
    return name


def usable_products(dtype: Any) -> tuple[float, float]:
    """The least and most that the product of two groups' largest variances may be.

    The Hessian holds such products. Its small entries would flush to zero, so the largest needs
    room below it.
    """
    limits = np.finfo(dtype)
    return float(limits.tiny) / float(limits.eps) ** 1.5, float(limits.max) / 16
