"""The one form that every kind of input is brought into."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

# A NumPy array or a `scipy.sparse` array; naming the latter would import SciPy on every run.
Matrix = Any

_BLOCK_VALUES = 4_000_000


@dataclass(frozen=True)
class Table:
    """Values with samples in rows, and all that is known of each row and column.

    Sparse values stay sparse until the features have been chosen. `samples` has the columns
    `sample`, `group`, `source` and `subject`; a missing annotation is None.
    """

    values: Matrix
    features: Shaped[np.ndarray, " p"]
    samples: pd.DataFrame
    covariates: pd.DataFrame

    @property
    def sparse(self) -> bool:
        return not isinstance(self.values, np.ndarray)

    @property
    def stored(self) -> Float[np.ndarray, "..."]:
        """The values, less the zeros that a sparse table leaves out."""
        return self.values.data if self.sparse else self.values

    def rows(self, keep: Shaped[np.ndarray, " n"]) -> Self:
        return replace(
            self,
            values=self.values[keep],
            samples=self.samples.iloc[keep].reset_index(drop=True),
            covariates=self.covariates.iloc[keep].reset_index(drop=True),
        )

    def columns(self, keep: Shaped[np.ndarray, " p"]) -> Self:
        return replace(self, values=self.values[:, keep], features=self.features[keep])

    def dense(self) -> Self:
        return replace(self, values=self.values.toarray()) if self.sparse else self

    def blocks(self) -> Iterator[Float[np.ndarray, "n width"]]:
        """The values as dense blocks of whole columns."""
        width = max(1, _BLOCK_VALUES // max(1, len(self.samples)))
        for start in range(0, max(1, len(self.features)), width):
            block = self.values[:, start : start + width]
            yield block.toarray() if self.sparse else block

    def strata(self, *annotations: str) -> list[Shaped[np.ndarray, " rows"]]:
        """The rows of each combination of the annotations that occurs."""
        found = self.samples.groupby(list(annotations), sort=False).indices
        return [np.asarray(rows) for rows in found.values()]
