"""Failed samples. A few rows that are extreme in every feature link all pairs, even in ranks."""

import numpy as np
from jaxtyping import Bool

from diffnet_jax._text import count
from diffnet_jax.data import Dataset
from diffnet_jax.notes import Note
from diffnet_jax.preprocess.constant import DropConstant
from diffnet_jax.preprocess.records import Preprocessing
from diffnet_jax.preprocess.scores import Values, probe
from diffnet_jax.preprocess.step import Context, Step

_FEWEST_ROWS, _FEWEST_FEATURES = 10, 5
_MOST_FAILED = 0.25  # More would be a part of the group.
_FAR = 2.5  # Deviations, in more than half of the features.
_UNUSUAL = 8.0  # Deviations of that distance, which varies widely if features are correlated.
_GAP = 1.5  # How many times as far as any sample that stays.
_NORMAL_MAD = 0.6745


class DropFailed(Step):
    """Set aside samples that are far from the rest of their group in most features."""

    def needed(self, table: Dataset, context: Context) -> bool:
        return not context.options.keep_failed

    def apply(self, table: Dataset, context: Context) -> Dataset:
        values, failed = probe(table), np.zeros(len(table), bool)
        for rows in table.strata("group", "source"):
            failed[rows] = _failed(values[rows])
        if not failed.any():
            return table
        lost = table.samples.loc[failed]
        where = ", ".join(
            f"{n:,} of {label!r}" for label, n in lost["group"].value_counts().items()
        )
        finding = (
            f"Set aside {count(len(lost), 'sample')} far from the rest of their group in most "
            f"features ({where})"
        )
        advice = "`keep_failed=True` keeps them."
        context.log.add(Note.of_samples("failed", finding, lost["sample"], advice))
        return DropConstant(" without the failed samples").apply(table.rows(~failed), context)

    def describe(self, options: Preprocessing) -> dict[str, str]:
        return {"failed": "Samples far from their group's median in most features were left out."}


def _failed(values: Values) -> Bool[np.ndarray, " n"]:
    n = len(values)
    values = _least_skewed(values)
    apart = np.abs(values - np.median(values, axis=0))
    deviation = np.median(apart, axis=0) / _NORMAL_MAD
    varies = deviation > 0
    if n < _FEWEST_ROWS or varies.sum() < max(_FEWEST_FEATURES, len(varies) / 2):
        return np.zeros(n, bool)
    distance = np.median(apart[:, varies] / deviation[varies], axis=1)
    usual = np.median(distance)
    spread = np.median(np.abs(distance - usual)) / _NORMAL_MAD
    # A small group's deviations are often too small by chance.
    bound = max(_FAR, usual + _UNUSUAL * spread) * (1 + _FEWEST_ROWS / n)
    farthest = np.sort(distance)[::-1][: int(_MOST_FAILED * n) + 1]
    cuts = farthest[:-1][(farthest[:-1] > bound) & (farthest[:-1] > _GAP * farthest[1:])]
    return distance >= cuts.min(initial=np.inf)


def _least_skewed(values: Values) -> Values:
    """Logarithms of the features that they make more symmetric, so that a tail is not far."""
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
    positive = (low > 0) & (high > low) & (values.min(axis=0) >= 0)
    if not positive.any():
        return values
    quartiles = np.stack([low, middle, high])[:, positive]
    plain, logged = (
        abs(np.mean((c + a - 2 * b) / (c - a))) for a, b, c in (quartiles, np.log(quartiles))
    )
    if plain <= logged:
        return values
    part, result = values[:, positive], values.copy()
    least = np.where(part > 0, part, np.inf).min(axis=0)
    result[:, positive] = np.log(np.maximum(part, least))
    return result
