"""A global test that outliers may have robbed of its power."""

import numpy as np
from jaxtyping import Shaped

from diffnet_jax._text import listing
from diffnet_jax.notes import RunLog
from diffnet_jax.study.estimate import Scores

# The chance that normal data with equal variances has any value called an outlier.
_FALSE_ALARM = 0.001


def warn_if_outliers(scores: Scores, names: Shaped[np.ndarray, " p"], log: RunLog) -> None:
    """An outlier inflates a variance in whichever group a shuffle deals it to."""
    from scipy import special  # slow to import, and few runs get here

    squares = np.square(np.concatenate(scores), dtype=np.float64)
    total = squares.sum(axis=0)
    share = squares.max(axis=0) / np.where(total > 0, total, 1)
    # One normal value's share of its feature's sum of squares follows a beta law.
    chance = special.betainc((len(squares) - len(scores) - 1) / 2, 0.5, 1 - share)
    worst_first = np.argsort(-share, kind="stable")
    outlying = worst_first[chance[worst_first] * squares.size < _FALSE_ALARM]
    if len(outlying):
        log.warn(
            "outliers",
            f"Outliers in {listing(names[outlying])} may hide a real difference from the global "
            "test: they make the groups look different in every shuffle. Ranks ignore outliers, "
            'so `transform="normal-scores"` may have far more power here.',
        )
