"""Check the options of `fit` before any work is done, and record them as plain values."""

import math
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np
from pandas.api.types import is_list_like

from diffnet_jax.errors import InputError
from diffnet_jax.study.labels import label_text
from diffnet_jax.study.records import (
    Duplicates,
    Method,
    Missing,
    Options,
    Rule,
    Selector,
    Transform,
)

_CHOICES = {
    "method": Method,
    "transform": Transform,
    "select": Selector,
    "missing": Missing,
    "duplicates": Duplicates,
    "rule": Rule,
}


def whole(option: str, value: Any, least: int, most: float = math.inf) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"`{option}=` must be a whole number {span}, not {value!r}.")
    return int(value)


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


def names(option: str, value: Any) -> tuple[str, ...]:
    if not is_list_like(value):
        raise InputError(f"`{option}=` takes a list of names, not {value!r}.")
    texts = [label_text(name) for name in value]
    return tuple(sorted(texts) if isinstance(value, set | frozenset) else dict.fromkeys(texts))


def origin(annotation: Any) -> str:
    """The column that an annotation names, or a mark that values were passed."""
    name = getattr(annotation, "name", None) if is_list_like(annotation) else annotation
    return "(values)" if name is None else label_text(name)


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


def check(options: Options) -> None:
    """Refuse unknown choices, and options that contradict or would silently undo each other."""
    for option, choices in _CHOICES.items():
        value = getattr(options, option)
        if not isinstance(value, str) or value not in get_args(choices):
            known = ", ".join(f'"{choice}"' for choice in get_args(choices))
            raise InputError(f"`{option}=` must be one of {known}; got {value!r}.")
    asked = {
        "`lam=`": options.lam is not None,
        "`n_edges=`": options.n_edges is not None,
        "`select=`": options.select != "permutation",
    }
    ways = [way for way, given in asked.items() if given]
    if len(ways) > 1:
        raise InputError(f"{' and '.join(ways)} each set the number of edges; pass only one.")
    tested = options.permutations or not ways
    if tested and options.alpha * (options.permutations + 1) < 1 - 1e-9:
        raise InputError(
            f"With {options.permutations} permutations no p-value can reach {options.alpha:g}. "
            f"Use `permutations={math.ceil(1 / options.alpha - 1e-9) - 1}` or more, or skip the "
            "test with `permutations=0` and set `n_edges=`, `lam=` or `select=`."
        )
    if options.method == "correlation" and (options.ridge or options.tol is not None):
        raise InputError('`ridge=` and `tol=` apply only to `method="precision"`; leave them out.')
    if options.method == "precision" and options.rule != "hard":
        raise InputError('`rule=` applies only to `method="correlation"`; leave it out.')
    if options.compare is not None and len({*options.compare, options.reference} - {None}) < 2:
        each = "".join(name for name in options.compare if "," in name).split(",")
        hint = f" Name each by itself: `compare={[name.strip() for name in each]}`."
        raise InputError(
            "`compare=` and `reference=` must name at least two groups between them."
            + (hint if len(each) > 1 else "")
        )
