"""A first feature that only counts the rows."""

import numpy as np

from diffnet_jax.data import Dataset
from diffnet_jax.preprocess.step import Context, Step


class WarnOfRowNumber(Step):
    """It is probably an id."""

    def needed(self, table: Dataset, context: Context) -> bool:
        return len(table) >= 20 and bool((np.diff(table.matrix[:, 0]) == 1).all())

    def apply(self, table: Dataset, context: Context) -> Dataset:
        advice = "If it is an id, remove it or name it in `subjects=`."
        context.log.warn("row-number", f"Feature {table.features[0]!r} counts the rows. {advice}")
        return table
