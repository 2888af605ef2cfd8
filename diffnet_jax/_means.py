"""Means of sets of rows, on the host."""

import numpy as np
from jaxtyping import Float, Int


def means_by(
    values: Float[np.ndarray, "n p"], codes: Int[np.ndarray, " n"]
) -> Float[np.ndarray, "codes p"]:
    """The mean row of each code from 0 up, all of which must occur."""
    sizes, ordered = np.bincount(codes), values[np.argsort(codes, kind="stable")]
    return np.add.reduceat(ordered, np.cumsum(sizes) - sizes) / sizes[:, None]
