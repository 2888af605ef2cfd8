"""The sizes that `fit` accepts, refused before any large array is made."""

from typing import Any

import pandas as pd

from diffnet_jax.errors import InputError
from diffnet_jax.study import methods
from diffnet_jax.study.records import Options

MIN_SUBJECTS = 5
MAX_FEATURES = 100_000
MAX_SAMPLES = 1_000_000
MAX_VALUES = 250_000_000
# Kendall's matrix is p x p, and is decomposed again in every shuffle.
MAX_KENDALL_FEATURES = 5_000

_TABLE_COPIES = 8  # Values, sort order, ranks and scores, on the host and on the device.
_FEWER = "Keep fewer features with `most_variable=2000` or `features=`"


def check_table(n_samples: int, n_features: int) -> None:
    """Refuse a table that is too large to analyse."""
    if n_samples > MAX_SAMPLES:
        limit, remedy = f"{MAX_SAMPLES:,} samples", "Analyse a random subset of the samples"
    elif n_features > MAX_FEATURES:
        limit, remedy = f"{MAX_FEATURES:,} features", _FEWER
    elif n_samples * n_features > MAX_VALUES:
        limit, remedy = f"{MAX_VALUES:,} values", _FEWER
    else:
        return
    raise InputError(
        f"A table of {n_samples:,} samples and {n_features:,} features needs about "
        f"{_gigabytes(_TABLE_COPIES * n_samples * n_features)} of memory; the limit is {limit}. "
        f"{remedy}."
    )


def check_input(data: Any, options: Options) -> None:
    """Before anything is copied, unless a filter may yet bring the table within the limits."""
    shape = getattr(data, "shape", ())
    if (
        len(shape) == 2
        and (options.features, options.most_variable, options.compare) == (None,) * 3
    ):
        text = (
            sum(dtype.kind not in "biuf" for dtype in data.dtypes)
            if isinstance(data, pd.DataFrame)
            else 0
        )
        check_table(shape[0], shape[1] - text)


def check_pairs(n_features: int, n_groups: int, options: Options) -> None:
    """Refuse the options that hold a number for every pair, where the pairs are too many."""
    if options.transform == "kendall":
        option, most, copies = '`transform="kendall"`', MAX_KENDALL_FEATURES, 10
    elif most := methods.named(options.method).max_features:
        option, copies = f'`method="{options.method}"`', 8
    else:
        return
    most = int(most / (n_groups - 1) ** 0.5)
    if n_features > most:
        raise InputError(
            f"{option} on {n_features:,} features needs about "
            f"{_gigabytes(copies * (n_groups - 1) * n_features**2)} of memory; its limit for "
            f"{n_groups} groups is {most:,} features. {_FEWER}, or use the default method with "
            '`transform="normal-scores"`.'
        )


def _gigabytes(values: int) -> str:
    return f"{8 * values / 1e9:,.1f} GB"
