"""What the answers must be, in float64 NumPy and with no code of the library."""

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri
from scipy.stats import rankdata

Samples = Float[np.ndarray, "_ p"]
Matrix = Float[np.ndarray, "p p"]
Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns and values, with row <= column

BLOCK = 500


def factor(x: Samples) -> Samples:
    """F, such that the covariance is FᵀF."""
    x = np.asarray(x, np.float64)
    return (x - x.mean(axis=0)) / len(x) ** 0.5


def difference(x1: Samples, x2: Samples) -> Matrix:
    f1, f2 = factor(x1), factor(x2)
    return f1.T @ f1 - f2.T @ f2


def normal_scores(x: Samples) -> Samples:
    scores = ndtri(rankdata(x, axis=0) / (len(x) + 1))
    return scores / scores.std(axis=0)


def violation(x1: Samples, x2: Samples, lam: float, delta: Sparse) -> float:
    """The largest violation of the optimality conditions, over λ, with no p x p array."""
    f1, f2 = factor(x1), factor(x2)
    rows, cols, values = (np.asarray(part)[np.asarray(delta[2]) != 0] for part in delta)
    halves = np.where(rows == cols, values / 2, values).astype(np.float64)
    core = (f1[:, rows] * halves) @ f2[:, cols].T + (f1[:, cols] * halves) @ f2[:, rows].T
    left, right = np.r_[f1, f2].T.copy(), np.r_[core @ f2 / 2 - f1, core.T @ f1 / 2 + f2]
    gaps = [0.0]
    for start in range(0, len(left), BLOCK):
        gradient = left[start : start + BLOCK] @ right[:, start:]
        here = (rows >= start) & (rows < start + BLOCK)
        slopes = gradient[rows[here] - start, cols[here] - start] + lam * np.sign(halves[here])
        gaps += [np.abs(gradient).max() - lam, np.abs(slopes).max(initial=0)]
    return float(np.max(gaps)) / lam


def derivatives(
    x1: Samples, x2: Samples, lam: float, signs: Matrix, probe: Matrix
) -> tuple[Samples, float]:
    """The derivatives of ⟨probe, Δ⟩ by `x2` and by λ, from the linear system on Δ's support."""
    f1, f2 = factor(x1), factor(x2)
    s1, s2 = f1.T @ f1, f2.T @ f2
    rows, cols = np.nonzero(signs)
    by_rows, by_cols = np.ix_(rows, rows), np.ix_(cols, cols)
    hessian = (s1[by_rows] * s2[by_cols] + s2[by_rows] * s1[by_cols]) / 2

    def solved(right: Matrix) -> Matrix:
        matrix = np.zeros_like(s1)
        matrix[rows, cols] = np.linalg.solve(hessian, right[rows, cols])
        return matrix

    delta, adjoint = solved(s1 - s2 - lam * signs), solved((probe + probe.T) / 2)
    by_s2 = -(delta @ s1 @ adjoint + adjoint @ s1 @ delta) / 2 - adjoint
    return 2 * f2 @ by_s2 / len(x2) ** 0.5, -float(np.vdot(adjoint, signs))


def shuffled_maxima(x1: Samples, x2: Samples, count: int) -> Float[np.ndarray, " count"]:
    """The global test's statistic in `count` shuffles of the labels."""
    rng, pooled = np.random.default_rng(0), np.r_[normal_scores(x1), normal_scores(x2)]
    splits = (np.split(rng.permutation(pooled), [len(x1)]) for _ in range(count))
    return np.array([np.abs(difference(*map(normal_scores, two))).max() for two in splits])
