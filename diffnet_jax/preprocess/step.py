"""What a step is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from diffnet_jax.data import Dataset
from diffnet_jax.notes import RunLog
from diffnet_jax.preprocess.records import Preprocessing


@dataclass(frozen=True, kw_only=True)
class Context:
    """The options, the log, and what the analysis that follows needs of the table.

    Attributes:
        drop_rare: Whether rarely varying features would spoil the test.
        check_size: Refuses a number of features and of groups that the method cannot hold.
        ranked: Whether the transform uses only the order of each feature's values.
        thinned: The sources that hold counts, once they have been thinned.
        logarithms: For each source of counts or ratios, the logarithm that is to be taken.
    """

    options: Preprocessing
    log: RunLog
    drop_rare: bool
    check_size: Callable[[int, int], None]
    ranked: bool
    thinned: set[str] = field(default_factory=set)
    logarithms: dict[str, Callable[[np.ndarray], np.ndarray]] = field(default_factory=dict)

    def generator(self, purpose: str) -> np.random.Generator:
        """Random numbers that depend only on the seed and on what they are for."""
        return np.random.default_rng([self.options.seed, *purpose.encode()])


class Step(ABC):
    """One test of the data, with its remedy and its words."""

    def needed(self, table: Dataset, context: Context) -> bool:
        """Whether the options or the data call for this step."""
        return True

    @abstractmethod
    def apply(self, table: Dataset, context: Context) -> Dataset:
        """The mended table, with a note in `context.log` of any change. It may refuse instead."""

    def describe(self, options: Preprocessing) -> dict[str, str]:
        """A sentence for a paper's methods, by the code of the note that calls for it."""
        return {}
