"""Permutations, subsamples and folds by subject, and the one driver that runs them.

Only the names that `diffnet_jax.selection` offers are public.
"""

from diffnet_jax.resampling.cohort import Cohort
from diffnet_jax.resampling.design import Design
from diffnet_jax.resampling.draws import Labels, fold, observed, shuffle, split
from diffnet_jax.resampling.driver import OnProgress, collect, stream
from diffnet_jax.resampling.significance import PermutationTest, permutation_test

__all__ = [
    "Cohort",
    "Design",
    "Labels",
    "OnProgress",
    "PermutationTest",
    "collect",
    "fold",
    "observed",
    "permutation_test",
    "shuffle",
    "split",
    "stream",
]
