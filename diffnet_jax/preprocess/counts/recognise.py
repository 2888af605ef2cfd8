"""Tell counts from other non-negative numbers. Thinning anything else would add noise to it."""

import numpy as np
from jaxtyping import Float

from diffnet_jax.data import Dataset

_LONGEST_SCALE = 10  # Ratings, items and genotypes go no higher.
_LARGEST = 2**32  # Far beyond this, every float is whole.
_MANY_FEATURES = 100
_FEATURES_TESTED = 500
_CHANCE = 1e-4


def are_counts(table: Dataset) -> bool:
    """Whole numbers with no upper limit, as variable as a Poisson count, and not symmetric."""
    if not mostly_whole(table):
        return False
    stored = table.stored
    top = np.nanmax(stored)
    at_top = np.count_nonzero(stored == top)
    if top <= _LONGEST_SCALE or at_top > max(5, 0.005 * len(table) * len(table.features)):
        return False
    some = table.columns(slice(None, None, 1 + len(table.features) // _FEATURES_TESTED))
    some = some.rows(slice(None, None, 1 + len(table) // 5000)).dense()
    cells = [some.matrix[rows] for rows in some.strata("group", "source")]
    return not _too_regular(cells) and ((some.matrix == 0).any() or not _symmetric(cells))


def mostly_whole(table: Dataset) -> bool:
    """Counts as they are, or a wide table in which a quantifier has shared out some reads."""
    stored = table.stored.ravel(order="K")
    if not stored.size or (stored < 0).any() or (stored > _LARGEST).any():
        return False
    some = stored[:: 1 + stored.size // 1_000_000]
    some = some[some > 0]
    least = 0.25 if len(table.features) >= _MANY_FEATURES else 1
    return bool(some.size and np.mean(some == np.rint(some)) >= least)


def _too_regular(cells: list[Float[np.ndarray, "_ p"]]) -> bool:
    """Whether over one feature in twenty is clearly less variable than a Poisson count."""
    from scipy import special

    squares = freedom = np.zeros(cells[0].shape[1])
    for values in cells:
        size, mean, centred = _centred(values)
        squares = squares + np.square(centred).sum(axis=0) / np.where(mean > 0, mean, 1)
        freedom = freedom + np.where(mean > 0, size - 1, 0)
    squares, freedom = squares[squares > 0], freedom[squares > 0]
    regular = (squares < 0.8 * freedom) & (special.chdtr(freedom, squares) < _CHANCE)
    return not regular.size or bool(regular.mean() > 0.05)


def _symmetric(cells: list[Float[np.ndarray, "_ p"]]) -> bool:
    """Rounded measurements. A count's skewness is about its coefficient of variation, or more."""
    shortfall, weight = 0.0, 0
    for values in cells:
        size, mean, centred = _centred(values)
        deviation = np.sqrt(np.square(centred).sum(axis=0) / size)
        keep = deviation > 0
        cubes = np.power(centred[:, keep] / deviation[keep], 3).sum(axis=0)
        shortfall += np.sum(size[keep] * deviation[keep] / mean[keep] / 2 - cubes)
        # Features that depth ties together count as a few.
        weight += size[keep].sum() * max(1, keep.sum() // 20)
    return bool(shortfall > 2 * np.sqrt(6 * weight))


def _centred(values: Float[np.ndarray, "n p"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    mean = np.nansum(values, axis=0) / size
    return size, mean, np.nan_to_num(values - mean)
