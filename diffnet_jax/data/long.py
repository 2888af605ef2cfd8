"""Long tables, which have a row for each sample and feature."""

from collections.abc import Sequence
from dataclasses import replace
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
    if len(dataset.features) > _MOST_COLUMNS:
        return dataset
    others = [j for j, name in enumerate(dataset.features) if loosely(name) not in _VALUES]
    has_values = len(others) < len(dataset.features)
    measured = has_values or len(dataset.features) == 1
    if roles.subjects is not None and roles.layer is None and not measured:
        return dataset  # repeated measures of several features
    columns = [c for c in dataset.annotations if c.name not in roles.ignore]
    # Beside a column of values, numbers may name the features or the samples.
    for j in others if has_values else ():
        columns.append(Column(dataset.features[j], pd.Series(dataset.matrix[:, j]), True, True))

    def named(column: Column, names: Sequence[str | None]) -> bool:
        return any(matches(name, [column.name]) for name in names if name)

    strata = [
        c
        for c in columns
        if c.role in ("groups", "sources") or named(c, (roles.groups, roles.sources))
    ]
    keys = [c for c in columns if c.may_be_id and c not in strata]
    keys.sort(key=lambda column: not is_id_name(column.name))
    free = [c for c in keys if not named(c, roles.used) and not is_id_name(c.name)]
    titled = [free[j] for j in long_titles([column.name for column in free])]
    untitled = free if has_values and not others and len(free) == 1 else []
    if not has_values and any(
        is_id_name(c.name) and len(set(c.cells)) == len(dataset) for c in keys
    ):
        return dataset
    refusal = None
    # One id may stand in several groups or sources.
    for names, ids, more in product(titled[:1] or untitled, keys, ([], strata)):
        feature, features = pd.factorize(np.array(names.cells, dtype=object))
        sample = pd.MultiIndex.from_arrays([c.cells for c in (ids, *more)]).factorize()[0]
        filled = len(np.unique(sample * len(features) + feature))
        if 1.5 * max(sample.max() + 1, len(features)) > filled or not (
            measured or is_id_name(ids.name)
        ):
            continue
        if filled == len(dataset):
            if ids not in dataset.annotations:
                dataset = replace(dataset, annotations=(ids, *dataset.annotations))
            return _pivot(dataset, roles, names, sample, feature, list(features))
        if measured and is_id_name(ids.name):
            refusal = f"There are several rows for one {ids.name!r} and {names.name!r}"
    if refusal:
        raise InputError(
            f"{refusal} in {dataset.title}. A long table needs one: combine them, give each its "
            "own id, or name the platform with `sources=`."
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
            pairs = zip(column.take(first[sample]).cells, column.cells, strict=True)
            both = next(pair for pair in pairs if pair[0] != pair[1])
            raise InputError(
                f"{column.name!r} differs between the rows of one sample in {dataset.title}: "
                f"{listing(both)}. Give each sample one value."
            )
    wide = Dataset.of(matrix, features, kept, title=dataset.title, layer=roles.layer)
    # A row of totals names no feature, and leaves a sample with no value.
    filled = np.isfinite(matrix[:, wide.features != ""]).any(axis=1) | ("" not in features)
    return wide.rows(filled).noting(
        f"Read {dataset.title} as a long table, with the features in {names.name!r} and their "
        f"values in {dataset.features[j]!r}."
    )
