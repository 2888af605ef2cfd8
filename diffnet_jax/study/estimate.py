"""What either method hands over to be named and tabulated."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from diffnet_jax.study.records import Certificate, Choice, GlobalTest

CONFIDENCE_COLUMNS = ("estimate", "stderr", "low", "high", "pvalue", "qvalue")

# Each group's transformed rows.
Scores = tuple[Float[np.ndarray, "_ p"], ...]


class Trace(NamedTuple):
    """The leading pairs' values as the penalty falls."""

    rows: Int[np.ndarray, " pairs"]
    cols: Int[np.ndarray, " pairs"]
    lams: Float[np.ndarray, " lams"]
    delta: Float[np.ndarray, "lams blocks pairs"]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A network by feature number. `columns` are further values for each block and edge."""

    rows: Int[np.ndarray, " edges"]
    cols: Int[np.ndarray, " edges"]
    delta: Float[np.ndarray, "blocks edges"]
    priority: Float[np.ndarray, "blocks edges"]  # The edge table starts with the highest.
    columns: dict[str, Float[np.ndarray, "blocks edges"]]
    diagonal: Float[np.ndarray, "blocks p"]
    lam: float
    choice: Choice
    trace: Trace
    certificate: Certificate | None = None
    test: GlobalTest | None = None
    null: Float[np.ndarray, " permutations"] = field(default_factory=lambda: np.empty(0))
    lams: Float[np.ndarray, " grid"] | None = None
    scores: Float[np.ndarray, " grid"] | None = None
