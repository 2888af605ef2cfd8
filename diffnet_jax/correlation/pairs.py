"""A p-value and a q-value for every pair's change in correlation. Runs on the host."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from diffnet_jax._two_sample import interval, two_sided_pvalue
from diffnet_jax.correlation.changes import Changes, Standardised
from diffnet_jax.correlation.moments import checked
from diffnet_jax.correlation.tiles import PairTile
from diffnet_jax.resampling import Cohort, Design, observed

MIN_SUBJECTS = 10
_LEVEL = 0.95


class PairTests(NamedTuple):
    """Second minus first, its standard error and 95% interval, and the test that it is zero.

    A pair that cannot be tested has estimate 0, standard error 0 and p-value 1.
    """

    estimate: Float[np.ndarray, "*pairs"]
    stderr: Float[np.ndarray, "*pairs"]
    low: Float[np.ndarray, "*pairs"]
    high: Float[np.ndarray, "*pairs"]
    pvalue: Float[np.ndarray, "*pairs"]
    qvalue: Float[np.ndarray, "*pairs"]


def pair_tests(x1: Float[ArrayLike, "n1 p"], x2: Float[ArrayLike, "n2 p"]) -> PairTests:
    """Test each pair's change in Pearson correlation. The results are symmetric NumPy matrices.

    The q-values are Benjamini and Hochberg's. Needs ten samples in each group; not for `jit`.
    """
    groups = checked(x1=x1, x2=x2, fewest=MIN_SUBJECTS)
    design = Design.of_sizes([len(x) for x in groups])
    table = PairTable.of(Cohort.of(np.concatenate(groups), design, transform="scale"))
    tests = table.tests(slice(None))
    matrices = PairTests(*np.zeros((6, *[groups[0].shape[1]] * 2)))
    for matrix, values in zip(matrices, tests, strict=True):
        matrix[table.rows, table.cols] = matrix[table.cols, table.rows] = values[0]
    np.fill_diagonal(matrices.pvalue, 1)
    np.fill_diagonal(matrices.qvalue, 1)
    return matrices


@dataclass(frozen=True, eq=False)
class PairTable:
    """The changes of all pairs i < j, in no particular order."""

    rows: Int[np.ndarray, " pairs"]
    cols: Int[np.ndarray, " pairs"]
    estimate: Float[np.ndarray, "blocks pairs"]
    stderr: Float[np.ndarray, "blocks pairs"]
    score: Float[np.ndarray, "blocks pairs"]
    freedom: Int[np.ndarray, "blocks 1"]

    @classmethod
    def of(cls, cohort: Cohort) -> "PairTable":
        (rows, cols, pairs), changes = jax.device_get(_tiles(cohort))
        first, *later = cohort.design.n_subjects
        estimate, stderr, score = (np.moveaxis(field, 1, 0)[:, pairs] for field in changes)
        return cls(
            np.broadcast_to(rows[:, :, None], pairs.shape)[pairs],
            np.broadcast_to(cols[:, None, :], pairs.shape)[pairs],
            estimate,
            stderr,
            score,
            # The cautious end of Welch's range: variances of products are estimated poorly.
            np.array([[min(first, size) - 1] for size in later]),
        )

    def tests(self, chosen: Int[np.ndarray, " m"] | slice) -> PairTests:
        """The chosen pairs' tests, with q-values over all pairs and groups."""
        from scipy.stats import false_discovery_control

        pvalue = two_sided_pvalue(self.score, self.freedom)
        qvalue = false_discovery_control(pvalue.ravel()).reshape(pvalue.shape)
        estimate, stderr = self.estimate[:, chosen], self.stderr[:, chosen]
        low, high = np.clip(interval(estimate, stderr, self.freedom, _LEVEL), -2, 2)
        return PairTests(estimate, stderr, low, high, pvalue[:, chosen], qvalue[:, chosen])


@jax.jit
def _tiles(cohort: Cohort) -> tuple[tuple[Array, Array, Array], Changes]:
    estimand = Standardised.of(cohort)
    groups = estimand.prepare(cohort, observed(cohort.design))

    def on_tile(tile: PairTile) -> tuple[tuple[Array, Array, Array], Changes]:
        return (tile.rows, tile.cols, tile.pairs), estimand.changes(groups, tile)

    return estimand.tiling.map(on_tile)
