"""What every selector returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from diffnet_jax.notes import Note


class Frequency(NamedTuple):
    """The share of subsamples that selected each pair `rows < cols`, highest first."""

    rows: Int[np.ndarray, " pairs"]
    cols: Int[np.ndarray, " pairs"]
    values: Float[np.ndarray, " pairs"]

    def at(self, rows: ArrayLike, cols: ArrayLike) -> Float[np.ndarray, " asked"]:
        """The frequencies of the given pairs, in either order; zero for one never selected."""
        known = dict(zip(zip(self.rows, self.cols, strict=True), self.values, strict=True))
        pairs = zip(np.ravel(rows), np.ravel(cols), strict=True)
        return np.array([known.get((min(pair), max(pair)), 0.0) for pair in pairs], float)


@dataclass(frozen=True, kw_only=True, eq=False)
class Selection:
    """A chosen λ and the evidence for it. Fields that a method has no use for are None.

    Attributes:
        method: The selector's name; `"cv"` for cross-validation.
        lam: The choice.
        lambda_max: The λ above which the network of all the data is empty.
        flags: Why the choice may mislead, each with what to try.
        criterion: What `curve`, or `null`, measures.
        lams: The grid, from large to small.
        curve: The criterion at each λ; NaN where that λ could not be used.
        n_edges: The edges of all the data at each λ; -1 where there is no certified solution.
        threshold: The level that `curve` was held to, where it was not minimised.
        null: λ_max of each shuffle that was made.
        pvalue: The global test of "nothing differs".
        frequency: How often subsamples selected each edge.
    """

    method: str
    lam: float
    lambda_max: float
    flags: tuple[Note, ...]
    criterion: str
    lams: Float[np.ndarray, " grid"] | None = field(default=None, repr=False)
    curve: Float[np.ndarray, " grid"] | None = field(default=None, repr=False)
    n_edges: Int[np.ndarray, " grid"] | None = field(default=None, repr=False)
    threshold: float | None = None
    null: Float[np.ndarray, " permutations"] | None = field(default=None, repr=False)
    pvalue: float | None = None
    frequency: Frequency | None = field(default=None, repr=False)
