"""`transform="scale"`: centred, then divided by each source's deviation pooled over the groups."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Int, Real

from diffnet_jax.transforms.base import Codes
from diffnet_jax.transforms.centring import Centring, Residuals, unit_deviation

if TYPE_CHECKING:
    from diffnet_jax.transforms.cells import Cells, PerCell, PerSlot


class Scaling(Centring):
    """Covariances free of units, which still show changes in variance."""

    name = "scale"
    unit_free = True
    pooled_units = True
    methods_text = "Each feature was centred {within} and divided by its pooled standard deviation."
    units = "pooled standard deviations"
    axis_label = "scaled"

    def prepare(
        self, x: Real[np.ndarray, "n p"], group: Codes, source: Codes, dtype: np.dtype
    ) -> Residuals:
        residuals = super().prepare(x, group, source, np.dtype(np.float64))
        for code in np.unique(source):
            residuals[source == code] = unit_deviation(residuals[source == code])
        return residuals.astype(dtype)

    def centred(self, data: Any, cells: Cells) -> tuple[PerSlot, PerCell]:
        centred, _ = super().centred(data, cells)
        return centred, cells.pooled(cells.means(centred * centred))

    def for_shuffling(
        self, data: Any, counts: Int[np.ndarray, "sources groups"], source: Codes
    ) -> Residuals:
        """Every shuffle is rescaled, which puts back the variance that centring took."""
        return data
