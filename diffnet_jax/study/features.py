"""Decide which features are tested."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from math import exp, lgamma

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Shaped

from diffnet_jax._text import count, listing
from diffnet_jax.data import Dataset
from diffnet_jax.errors import InputError
from diffnet_jax.notes import RunLog
from diffnet_jax.study.records import Duplicates

_RISK_OF_CONSTANT = 0.01  # Per shuffle, over all features kept.
_MERGED = {
    "mean": "averaged",
    "sum": "added up",
    "most-variable": "reduced to the most variable one",
    "rename": "kept apart and numbered",
}


def keep_listed(table: Dataset, wanted: Sequence[str], log: RunLog) -> Dataset:
    """The features on the caller's list, in the table's order."""
    keep = pd.Index(table.features).isin(wanted)
    absent = sorted(set(wanted) - set(table.features))
    if keep.sum() < 2:
        raise InputError(
            f"The table has {count(int(keep.sum()), 'feature')} of the {len(wanted):,} in "
            f"`features=`; a network needs two. Its names look like {listing(table.features[:3])}."
        )
    log.step("feature-list", f"Kept the {keep.sum():,} listed features of {len(keep):,}.")
    if absent:
        text = f"The table lacks {count(len(absent), 'listed feature')}: {listing(absent)}."
        log.step("features-absent", text, absent)
    return table.columns(keep)


def merge_repeats(table: Dataset, policy: Duplicates, log: RunLog) -> Dataset:
    """A table in which each name occurs once."""
    codes, names = pd.factorize(table.features)
    copies = np.bincount(codes)
    if len(names) == len(codes):
        return table
    repeated = names[copies > 1]
    if policy == "refuse":
        raise InputError(
            f"Several columns share a name: {listing(repeated)}. Choose `duplicates=` "
            f"{', '.join(map(repr, _MERGED))}."
        )
    log.step(
        "duplicates",
        f"Columns that share a name were {_MERGED[policy]} (`duplicates=` changes that): "
        f"{listing(repeated)}.",
        repeated,
    )
    if policy == "rename":
        return replace(table, features=_numbered(table.features))
    if policy == "most-variable":
        return table.columns(pd.Series(_variability(table)).groupby(codes).idxmax().to_numpy())
    from scipy.sparse import csc_array

    shares = 1 / copies[codes] if policy == "mean" else np.ones(len(codes))
    merge = csc_array((shares, (np.arange(len(codes)), codes)))
    return replace(table, matrix=table.matrix @ merge, features=names)


def drop_constant(table: Dataset, log: RunLog, *, when: str = "") -> Dataset:
    """Drop features that do not vary in some group: they have no correlation there."""
    varies: dict[str, Bool[np.ndarray, " p"]] = {}
    strata = table.strata("group", "source")
    spread = np.hstack([[_varies(block[rows]) for rows in strata] for block in table.blocks()])
    for rows, here in zip(strata, spread, strict=True):
        label = table.samples["group"].iloc[rows[0]]
        varies[label] = varies.get(label, False) | here
    keep = np.ones(len(table.features), dtype=bool)
    places = {"every group": np.any(list(varies.values()), axis=0)}
    for place, here in (places | {f"group {label!r}": v for label, v in varies.items()}).items():
        names = table.features[keep & ~here]
        if len(names):
            log.step(
                "constant",
                f"Dropped {count(len(names), 'feature')} constant in {place}{when}: "
                f"{listing(names)}. A feature must vary in each group to have correlations.",
                names,
            )
        keep &= here
    if keep.sum() < 2:
        constant = f" ({listing(table.features[~keep])} are constant)" if not keep.all() else ""
        raise InputError(
            f"A network needs two features that vary within each group, but the table has "
            f"{keep.sum()}{constant}{when}. Check that features are columns and samples rows."
        )
    return table if keep.all() else table.columns(keep)


def drop_rare(table: Dataset, log: RunLog) -> Dataset:
    """Drop features that vary so rarely that shuffles would leave them constant in a group.

    Each such shuffle counts as a large difference, and a few of them hide every real one.
    """
    tied = np.concatenate(
        [
            np.max([(block == value).sum(axis=0) for value in (0, block.min(0), block.max(0))], 0)
            for block in table.blocks()
        ]
    )
    n, ties = len(table.samples), np.unique(tied).tolist()
    sizes = [len(rows) for rows in table.strata("group")]
    risks = [sum(_all_among(tie, size, n) for size in sizes) for tie in ties]
    total = np.cumsum(np.multiply(risks, np.bincount(tied)[ties]))
    keep = np.isin(tied, np.compress(total <= _RISK_OF_CONSTANT, ties))
    if keep.all() or keep.sum() < 2:
        return table
    names = table.features[~keep]
    log.step(
        "rare",
        f"Dropped {count(len(names), 'feature')} with one value in {tied[~keep].min():,} or more "
        f"of the {n:,} samples, too rarely varying to test: {listing(names)}.",
        names,
    )
    return table.columns(keep)


def keep_most_variable(table: Dataset, number: int, log: RunLog) -> Dataset:
    """The features of largest variance. The group labels play no part, or the test would lie."""
    total = len(table.features)
    if number >= total:
        log.step("most-variable", f"Kept all {total:,} features: {number:,} were asked for.")
        return table
    variances = _variances(table)
    if np.all(np.ptp(variances, axis=1) <= 0.01 * variances.max(axis=1)):
        log.warn(
            "equal-variances",
            "Every feature has about the same variance, as after standardising, so "
            "`most_variable=` picks them at random in effect. Name features with `features=`.",
        )
    order = np.argsort(-_variability(table, variances), kind="stable")
    log.step(
        "most-variable",
        f"Kept the {number:,} most variable of {total:,} features, ignoring the group labels.",
    )
    return table.columns(np.sort(order[:number]))


def _all_among(tied: int, size: int, n: int) -> float:
    """The chance that `size` rows drawn from `n` all lie among `tied` given ones."""
    if tied < size:
        return 0.0
    return exp(lgamma(tied + 1) - lgamma(tied - size + 1) - lgamma(n + 1) + lgamma(n - size + 1))


def _varies(block: Float[np.ndarray, "n p"]) -> Bool[np.ndarray, " p"]:
    # Relative, so that units do not matter, and rounding error does not count as variation.
    return np.ptp(block, axis=0) > 1e-14 * np.abs(block).max(axis=0)


def _variances(table: Dataset) -> Float[np.ndarray, "sources p"]:
    sources = table.strata("source")
    return np.hstack([[block[rows].var(axis=0) for rows in sources] for block in table.blocks()])


def _variability(
    table: Dataset, variances: Float[np.ndarray, "sources p"] | None = None
) -> Float[np.ndarray, " p"]:
    """The rank of each variance, averaged over the sources, whose units may differ."""
    variances = _variances(table) if variances is None else variances
    return pd.DataFrame(variances).rank(axis=1).mean().to_numpy()


def _numbered(names: Shaped[np.ndarray, " p"]) -> Shaped[np.ndarray, " p"]:
    taken, seen, result = set(names), Counter[str](), []
    for name in names:
        new = name
        while seen[name] and new in taken:
            new = f"{name}.{seen[name]}"
            seen[name] += new in taken
        seen[name] += 1
        taken.add(new)
        result.append(new)
    return np.array(result, dtype=object)
