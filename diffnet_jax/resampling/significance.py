"""The permutation test of "nothing differs", for any statistic."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, Int, PRNGKeyArray

from diffnet_jax.errors import InputError
from diffnet_jax.notes import Note
from diffnet_jax.resampling.cohort import Cohort
from diffnet_jax.resampling.draws import Labels, observed, shuffle
from diffnet_jax.resampling.driver import Progress, collect
from diffnet_jax.solvers.certificate import default_tol

LabelStatistic = Callable[[Cohort, Labels], Float[Array, ""]]


class PermutationTest(NamedTuple):
    """The observed statistic, its value in each shuffle, and (1 + hits) / (1 + shuffles)."""

    observed: float
    null: Float[np.ndarray, " permutations"]
    pvalue: float
    flags: tuple[Note, ...]


def permutation_test(
    statistic: LabelStatistic,
    key: PRNGKeyArray,
    cohort: Cohort,
    *,
    permutations: int = 199,
    mesh: Mesh | None = None,
    progress: Progress | None = None,
) -> PermutationTest:
    """Compare `statistic(cohort, labels)`, large where the groups differ, with its shuffles."""
    if not isinstance(permutations, int | np.integer) or permutations < 1:
        raise InputError(f"`permutations=` must be a positive whole number, not {permutations!r}.")
    shuffled, flags = _exchangeable(cohort)
    values = collect(
        _Shuffled(statistic), key, permutations + 1, shuffled, mesh=mesh, progress=progress
    )
    value, null = float(values[0]), values[1:]
    if shuffled is not cohort:
        value = float(jax.jit(statistic)(cohort, observed(cohort.design)))
    if math.isnan(value) or np.isnan(null).any():
        raise InputError(
            "The test statistic is not a number, so the data may overflow. Rescale the features, "
            'or use `transform="normal-scores"`.'
        )
    # A shuffle that repeats the observed split must count, whichever way it was rounded. The
    # margin also exceeds the solvers' tolerance, so a significant λ_max always gives an entry.
    tied = np.isclose(null, value, rtol=2 * default_tol(cohort.dtype), atol=0)
    hits = np.count_nonzero((null >= value) | tied)
    return PermutationTest(value, null, (1 + int(hits)) / (1 + permutations), flags)


@dataclass(frozen=True)
class _Shuffled:
    """Draw 0 keeps the observed labels, which saves compiling the statistic twice."""

    statistic: LabelStatistic

    def __call__(
        self, cohort: Cohort, key: PRNGKeyArray, index: Int[Array, ""]
    ) -> Float[Array, ""]:
        labels = shuffle(key, cohort.design)
        group = jnp.where(index == 0, cohort.design.group, labels.group)
        return self.statistic(cohort, replace(labels, group=group))


def _exchangeable(cohort: Cohort) -> tuple[Cohort, tuple[Note, ...]]:
    """The cohort to shuffle. Sources that hold one group each can only be mixed with each other."""
    flags = []
    cells = cohort.design.cells()
    occupied = cells > 0
    if cohort.transform == "none":
        # Centring each group has shrunk the rows, and a shuffle centres them once more. The other
        # transforms rescale in every shuffle; here the lost variance must be put back.
        rows = cells.sum(axis=1)
        gain = np.sqrt((rows - 1) / np.maximum(rows - occupied.sum(axis=1), 1)).astype(cohort.dtype)
        cohort = replace(cohort, data=np.asarray(cohort.data) * gain[cohort.design.source, None])
    unshared = occupied.sum(axis=1) == 1
    if occupied[unshared].any(axis=0).sum() > 1:
        cohort = cohort.merge_sources(unshared)
        message = (
            f"{unshared.sum()} sources hold only one group each, so their subjects were shuffled "
            "across sources. A source that changes correlations will look like a difference "
            "between the groups; measure both groups on one source to rule that out."
        )
        flags.append(Note("unshared-sources", message, warning=True))
    log_ways = cohort.design.log_shuffles()
    if log_ways < math.log(100):
        message = (
            f"The design allows only {round(math.exp(log_ways))} different assignments of "
            "subjects to groups, so the p-value cannot be small. More subjects are needed."
        )
        flags.append(Note("few-shuffles", message, warning=True))
    return cohort, tuple(flags)
