"""Check the options of `fit` before any work is done, and record them as plain values."""

import math
from dataclasses import replace
from typing import Any

from pandas.api.types import is_list_like

from diffnet_jax._options import one_of
from diffnet_jax.data import Dataset
from diffnet_jax.data.names import label_text
from diffnet_jax.errors import InputError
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


def names(option: str, value: Any) -> tuple[str, ...]:
    if not is_list_like(value):
        raise InputError(f"`{option}=` takes a list of names, not {value!r}.")
    texts = [label_text(name) for name in value]
    return tuple(sorted(texts) if isinstance(value, set | frozenset) else dict.fromkeys(texts))


def with_columns(options: Options, dataset: Dataset) -> Options:
    """The options with the names of the columns that were used."""
    if (groups := dataset.origin("groups")) is None:
        raise InputError("No groups were named. Give their column or their labels as `groups=`.")
    return replace(
        options,
        groups=groups,
        sources=dataset.origin("sources"),
        subjects=dataset.origin("subjects"),
        covariates=tuple(dataset.covariates.columns),
        layer=dataset.layer,
    )


def check(options: Options) -> None:
    """Refuse unknown choices, and options that contradict or would silently undo each other."""
    for option, choices in _CHOICES.items():
        one_of(option, getattr(options, option), choices)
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
