"""Which features to keep when there are too many for K matrices of p × p."""

import numpy as np
from jaxtyping import Float, Int, Real

_BLOCK_ENTRIES = 2**21


def screen(
    x: Float[np.ndarray, "n p"], y: Int[np.ndarray, " n"], keep: int, ridge: float
) -> Int[np.ndarray, " kept"]:
    """The columns with the strongest main effects and interactions, taken from each in turn.

    Main effects are ranked for each class against the rest, or one distinct class would take all
    places. Interactions are ranked by the gradient at Δ = 0, which also finds a pair whose only
    difference is its correlation.
    """
    if x.shape[1] <= keep:
        return np.arange(x.shape[1])
    varying = np.flatnonzero(np.ptp(x, axis=0) > 0)
    if len(varying) <= keep:
        return varying if len(varying) else np.arange(1)
    z = x[:, varying]
    z = (z - z.mean(0)) / z.std(0)
    classes = [z[y == k] for k in range(y.max() + 1)]
    means = np.stack([rows.mean(0) for rows in classes])
    spreads = np.sqrt(np.stack([rows.var(0) for rows in classes]) + max(ridge, 1e-6))
    factors = [(rows - rows.mean(0)) / np.sqrt(len(rows)) for rows in classes]

    pooled = np.sqrt(np.average(spreads**2, axis=0, weights=np.bincount(y)))
    main = _ranks(-_ranks(np.abs(means) / pooled).min(0))
    ranks = np.minimum(main, _ranks(_strongest_interactions(factors, spreads)))
    return np.sort(varying[np.argsort(ranks, kind="stable")[:keep]])


def _ranks(strengths: Real[np.ndarray, "*lists p"]) -> Int[np.ndarray, "*lists p"]:
    return np.argsort(np.argsort(-strengths, kind="stable"), kind="stable")


def _strongest_interactions(
    factors: list[Float[np.ndarray, "_ p"]], spreads: Float[np.ndarray, "k p"]
) -> Float[np.ndarray, " p"]:
    """The largest squared norm of Lemma 3's Z in each feature's row or column, block by block."""
    # Single precision is ample for a ranking, and twice as fast.
    pairs = [
        (
            (np.vstack([factors[0], factor]) / spreads[0]).astype(np.float32),
            (np.vstack([factors[0], -factor]) / spread).astype(np.float32),
        )
        for factor, spread in zip(factors[1:], spreads[1:], strict=True)
    ]
    p = spreads.shape[1]
    strongest = np.zeros(p)
    height = max(1, _BLOCK_ENTRIES // p)
    for start in range(0, p, height):
        rows = slice(start, start + height)
        sizes = np.sum([np.square(left[:, rows].T @ right) for left, right in pairs], axis=0)
        strongest[rows] = np.maximum(strongest[rows], sizes.max(1))
        strongest = np.maximum(strongest, sizes.max(0))
    return strongest
