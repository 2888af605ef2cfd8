"""Choose the features to hold fixed: those that take part in a change."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from diffnet_jax.inference.contrast import Contrast
from diffnet_jax.inference.refit import COLLINEAR, GroupRows

SUBJECTS_PER_FEATURE = 3
_CANDIDATES = 200
# Pairs this close to the best, in squared score, explain the data about as well. Holding them
# all keeps a feature from taking the credit for a change in its near twin.
_RIVALRY = 6.0


def adjust(
    first: GroupRows, second: GroupRows, pooled: Sequence[GroupRows]
) -> tuple[Contrast, bool]:
    """Hold the features of the surest change, refit, and go on until no new change stands out.

    Also says whether that point was reached before the subjects ran out.
    """
    p = first.values.shape[1]
    room = min(first.n_subjects, second.n_subjects) // SUBJECTS_PER_FEATURE
    held: list[int] = []
    while True:
        contrast = Contrast(first, second, held, pooled)
        # About one unchanged pair passes by chance, which costs far less than a missed change.
        bar = -stdtrit(contrast.freedom, min(1 / p**2, 0.025))
        # A correlation matrix has no free diagonal, so its inverse cannot change there alone.
        rows, cols = contrast.leading(
            _CANDIDATES, diagonal=not first.standardised, held_pairs=False, above=0.8 * bar
        )
        score = contrast.changes(rows, cols).score
        if not np.any(score > bar):
            return contrast, True
        new = [
            int(feature)
            for k in np.argsort(-score, kind="stable")
            if score[k] > bar and score[k] ** 2 > score.max() ** 2 - _RIVALRY
            for feature in (rows[k], cols[k])
        ]
        before = len(held)
        for feature in dict.fromkeys(new):
            if feature not in held and len(held) < room and _free(feature, held, first, second):
                held.append(feature)
        if len(held) == before:
            return contrast, False


def _free(feature: int, held: list[int], *samples: GroupRows) -> bool:
    """Whether the feature varies in every group once the held ones are fixed."""
    columns = [sample.values[:, [*held, feature]] for sample in samples]
    return all(np.linalg.qr(x).R[-1, -1] ** 2 > COLLINEAR * np.sum(x[:, -1] ** 2) for x in columns)
