"""Long tables, which have a row for each sample and feature."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from diffnet_jax._text import listing
from diffnet_jax.data.column import Column
from diffnet_jax.data.dataset import Dataset
from diffnet_jax.data.names import Roles, is_feature_title, is_id_name, locate, loosely, matches
from diffnet_jax.errors import InputError

_OTHER_TITLES = {"variable", "name", "key", "symbol", "marker", "target", "taxon", "otu", "item"}
_VALUES = {"value", "count", "counts", "expression", "intensity", "abundance", "tpm", "fpkm"}
_MOST_COLUMNS = 20


def long_titles(names: Sequence[str]) -> list[int]:
    """The columns that, by their heading, may name the features of a long table."""
    return [j for j, n in enumerate(names) if is_feature_title(n) or loosely(n) in _OTHER_TITLES]


def pivoted(dataset: Dataset, roles: Roles) -> Dataset:
    """The dataset with a row for each sample if it was long, and otherwise as it is."""
    columns = [c for c in dataset.annotations if c.name not in roles.ignore and c.role is None]
    free = [c for c in columns if not any(matches(name, [c.name]) for name in roles.used)]
    titles = long_titles([column.name for column in free])
    if not titles or len(dataset.features) > _MOST_COLUMNS:
        return dataset
    names = free[titles[0]]
    measured = len(dataset.features) == 1 or not _VALUES.isdisjoint(map(loosely, dataset.features))
    if roles.subjects is not None and roles.layer is None and not measured:
        return dataset  # repeated measures of several features
    feature, features = pd.factorize(np.array(names.cells, dtype=object))
    named = [name for name in (roles.groups, roles.sources) if name]
    strata = [c for c in dataset.annotations if c.role in ("groups", "sources")]
    strata += [c for c in columns if any(matches(name, [c.name]) for name in named)]
    keys = [c for c in columns if c is not names and c not in strata and c.may_be_id]
    repeated = None
    # One id may stand in several groups or sources.
    for ids, more in product(sorted(keys, key=lambda c: not is_id_name(c.name)), ([], strata)):
        sample = pd.MultiIndex.from_arrays([c.cells for c in (ids, *more)]).factorize()[0]
        filled = len(np.unique(sample * len(features) + feature))
        if len(features) < 2 or 1.5 * (sample.max() + 1) > filled:
            continue
        if filled == len(dataset):
            return _pivot(dataset, roles, names, sample, feature, list(features))
        repeated = repeated or (ids if is_id_name(ids.name) else None)
    if repeated and measured:
        raise InputError(
            f"There are several rows for one {repeated.name!r} and {names.name!r} in "
            f"{dataset.title}. A long table needs one: combine them, give each its own id, or "
            "name the platform with `sources=`."
        )
    return dataset


def _pivot(
    dataset: Dataset,
    roles: Roles,
    names: Column,
    sample: np.ndarray,
    feature: np.ndarray,
    features: list[str],
) -> Dataset:
    first = np.unique(sample, return_index=True)[1]

    def is_constant(values: Sequence[str] | np.ndarray, codes: np.ndarray) -> bool:
        return bool((pd.Series(values).groupby(codes).nunique(dropna=False) == 1).all())

    # Other numbers describe the sample, as age does, or the feature, as its length does.
    varying = [
        name
        for name, values in zip(dataset.features, dataset.matrix.T, strict=True)
        if not is_constant(values, sample) and not is_constant(values, feature)
    ]
    chosen = varying if roles.layer is None else [roles.layer]
    if len(chosen) != 1:
        raise InputError(
            f"There is a row for each sample and {names.name!r} in {dataset.title}. Say which of "
            f"{listing(varying or dataset.features)} holds the values, with `layer=`."
        )
    j = locate(chosen[0], "layer", list(dataset.features), dataset.title)[0]
    matrix = np.full((len(first), len(features)), np.nan)
    matrix[sample, feature] = dataset.matrix[:, j]
    kept = []
    for column in dataset.annotations:
        if is_constant(column.cells, sample):
            kept.append(column.take(first))
        elif column.role or any(matches(name, [column.name]) for name in roles.used):
            raise InputError(
                f"{column.name!r} differs between the rows of one sample in {dataset.title}. "
                "Give each sample one value."
            )
    wide = Dataset.of(matrix, features, kept, title=dataset.title, layer=roles.layer)
    # A row of totals names no feature, and leaves a sample with no value.
    filled = np.isfinite(matrix[:, wide.features != ""]).any(axis=1) | ("" not in features)
    return wide.rows(filled).noting(
        f"Read {dataset.title} as a long table, with the features in {names.name!r} and their "
        f"values in {dataset.features[j]!r}."
    )
