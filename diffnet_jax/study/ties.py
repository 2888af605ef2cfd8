"""Edges that may come from how often a feature is zero, and not from its relations."""

import numpy as np
from jaxtyping import Bool, Int

from diffnet_jax._text import listing
from diffnet_jax.data import Dataset
from diffnet_jax.notes import RunLog

# The share of untied values must differ between two groups by this factor, and beyond chance.
_FACTOR = 1.5
_STANDARD_ERRORS = 3


def warn_if_unevenly_tied(
    table: Dataset, rows: Int[np.ndarray, " edges"], cols: Int[np.ndarray, " edges"], log: RunLog
) -> None:
    """Ties shrink rank correlations, so more of them in one group look like a weaker relation."""
    ends = np.union1d(rows, cols).astype(np.int64)
    uneven = ends[_unevenly_tied(table.columns(ends))] if len(ends) else ends
    if len(uneven):
        touched = np.count_nonzero(np.isin(rows, uneven) | np.isin(cols, uneven))
        log.warn(
            "ties",
            "Some features are tied at their lowest or highest value, such as zero, more often in "
            f"one group than in another: {listing(table.features[uneven])}. That alone weakens "
            f"their correlations there, and may explain {touched:,} of the {len(rows):,} changed "
            "pairs. Check those in a scatter plot, or leave such features out with `features=`.",
        )


def _unevenly_tied(table: Dataset) -> Bool[np.ndarray, " p"]:
    group = np.unique(table.samples["group"], return_inverse=True)[1]
    sizes = np.bincount(group)[:, None]
    untied = np.zeros((len(sizes), len(table.features)))
    for cell in table.strata("group", "source"):
        values = table.matrix[cell]
        tied = np.maximum(*((values == end).sum(axis=0) for end in (values.min(0), values.max(0))))
        untied[group[cell[0]]] += len(cell) - tied + 1
    share, overall = untied / sizes, untied.sum(axis=0) / sizes.sum()
    error = np.sqrt(overall * (1 - overall) * (1 / sizes + 1 / sizes[:, None]))
    clear = share[:, None] - share > _STANDARD_ERRORS * error
    return (clear & (share[:, None] > _FACTOR * share)).any(axis=(0, 1))
