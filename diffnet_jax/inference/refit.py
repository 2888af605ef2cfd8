"""One group's precision entries, each from a small inverse: its pair and the held features.

If Δ is zero outside a set of features, the groups' precision matrices on that set alone differ
by exactly Δ, because the other features add the same Schur complement to both. So an entry needs
no p × p inverse, and one regression on the held features serves every pair.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

# A feature with less of its variance left than this is a combination of the others.
COLLINEAR = 1e-8


class GroupRows(NamedTuple):
    """One group's centred rows. `standardised` says that each variance was set to one."""

    values: Float[np.ndarray, "n p"]
    subject: Int[np.ndarray, " n"]
    standardised: bool

    @property
    def n_subjects(self) -> int:
        return len(np.unique(self.subject))


class Entry(NamedTuple):
    """Precision entries, NaN where they do not exist, with their variance for Gaussian rows.

    Beyond `knee`, an entry's error grows in proportion to the entry itself.
    """

    value: Float[np.ndarray, "*pairs"]
    variance: Float[np.ndarray, "*pairs"]
    knee: Float[np.ndarray, "*pairs"]


@dataclass(frozen=True)
class Refit:
    """A group after each feature has been regressed on the held features other than itself."""

    sample: GroupRows
    held: Bool[np.ndarray, " p"]
    duals: Float[np.ndarray, "n p"]  # residuals over their variance
    precision: Float[np.ndarray, " p"]  # one over that variance; NaN for a collinear feature
    leverage: Float[np.ndarray, " n"]
    shared_leverage: Float[np.ndarray, " n"]  # what the subject's other rows add to it

    @classmethod
    def of(cls, sample: GroupRows, features: list[int]) -> "Refit":
        x = sample.values
        n, p = x.shape
        basis, triangle = np.linalg.qr(x[:, features])
        residuals = x - (x.T @ basis @ basis.T).T
        left = np.mean(residuals**2, axis=0)
        duals = residuals / np.where(left > COLLINEAR * np.mean(x**2, axis=0), left, np.nan)
        duals[:, features] = n * basis @ np.linalg.inv(triangle).T
        leverage = np.sum(basis**2, axis=1)
        return cls(
            sample,
            np.isin(np.arange(p), features),
            duals,
            np.mean(duals**2, axis=0),
            leverage,
            _shared_leverage(basis, leverage, sample.subject),
        )

    def block(self, rows: Int[np.ndarray, " r"], cols: Int[np.ndarray, " c"]) -> Entry:
        """Every entry of `rows` × `cols`, from matrix products: cheap enough for all pairs."""
        x, a, n = self.sample.values, self.duals, len(self.duals)
        i, j = rows[:, None], cols[None, :]
        forward, back, free = _slopes(
            a[:, rows].T @ x[:, cols] / n, x[:, rows].T @ a[:, cols] / n, i == j
        )
        cross, own_i, own_j = a[:, rows].T @ a[:, cols] / n, self.precision[i], self.precision[j]
        entry = (cross * (1 + forward * back) - forward * own_j - back * own_i) / free**2
        diagonal_i = (own_i - 2 * forward * cross + forward**2 * own_j) / free**2
        diagonal_j = (own_j - 2 * back * cross + back**2 * own_i) / free**2
        covariance = x[:, rows].T @ x[:, cols] / n
        spare = n - self.held.sum() - 4
        return self._entry(entry, diagonal_i * diagonal_j, covariance, spare / n, spare)

    def pairs(
        self, rows: Int[np.ndarray, " m"], cols: Int[np.ndarray, " m"]
    ) -> tuple[Entry, Float[np.ndarray, "n m"]]:
        """The listed entries without their bias, and each row's share of their error."""
        n = len(self.duals)
        x_i, x_j = self.sample.values[:, rows], self.sample.values[:, cols]
        a_i, a_j = self.duals[:, rows], self.duals[:, cols]
        forward, back, free = _slopes(_mean(a_i, x_j), _mean(x_i, a_j), rows == cols)
        # Each row's product with columns i and j of the small inverse.
        u_i, u_j = (a_i - forward * a_j) / free, (a_j - back * a_i) / free
        entry, diagonal_i, diagonal_j = _mean(u_i, u_j), _mean(u_i, u_i), _mean(u_j, u_j)

        adds_i, adds_j = ~self.held[rows], ~self.held[cols] & (rows != cols)
        size = self.held.sum() + adds_i + adds_j
        own = self.leverage[:, None] + a_i**2 * (adds_i / self.precision[rows] / n)
        own += u_j**2 * (adds_j / diagonal_j / n)
        leverage = np.minimum(own + self.shared_leverage[:, None], 1 - 1 / n)
        # An inverse is too large on average. For independent Gaussian rows this factor is
        # Wishart's (n - size - 2) / n; leverages extend it to heavy tails and repeated rows.
        shrink = 1 - n * _mean(own, leverage) / size

        influence = entry - u_i * u_j
        if self.sample.standardised:
            # Dividing by estimated deviations adds this. So does ranking, under a Gaussian copula.
            influence += entry * ((x_i**2 + x_j**2) / 2 - 1)
        # As in the jackknife, a row that pulls the fit to itself hides that much of its error.
        # The jackknife's variance is too large by 1 / shrink, hence the extra half power.
        influence *= shrink**1.5 / n / (1 - leverage)
        diagonals, spare = diagonal_i * diagonal_j, n - size - 2
        return self._entry(entry, diagonals, _mean(x_i, x_j), shrink, spare), influence

    def _entry(
        self,
        entry: np.ndarray,
        diagonals: np.ndarray,
        covariance: np.ndarray,
        shrink: np.ndarray | np.floating,
        spare_rows: np.ndarray | np.integer,
    ) -> Entry:
        standardising = entry**2 * (1 + covariance**2) if self.sample.standardised else 0
        variance = (diagonals + entry**2 + standardising) * shrink**2 / spare_rows
        knee = np.sqrt(np.abs(diagonals)) * np.maximum(1 - entry**2 / diagonals, COLLINEAR)
        return Entry(entry * shrink, variance, knee)


def _mean(a: Float[np.ndarray, "n m"], b: Float[np.ndarray, "n m"]) -> Float[np.ndarray, " m"]:
    return np.einsum("nm,nm->m", a, b) / len(a)


def _slopes(
    forward: np.ndarray, back: np.ndarray, diagonal: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The slopes of a pair's features on each other, and the share of variance that they leave."""
    forward, back = np.where(diagonal, 0, forward), np.where(diagonal, 0, back)
    free = 1 - forward * back
    return forward, back, np.where(free > COLLINEAR, free, np.nan)


def _shared_leverage(
    basis: Float[np.ndarray, "n held"],
    leverage: Float[np.ndarray, " n"],
    subject: Int[np.ndarray, " n"],
) -> Float[np.ndarray, " n"]:
    """Nearly zero for independent rows; a row's own leverage again for each copy of it."""
    shared = np.zeros(len(basis))
    for repeated in np.flatnonzero(np.bincount(subject) > 1):
        rows = np.flatnonzero((subject == repeated) & (leverage > 0))
        hat = basis[rows] @ basis[rows].T
        shared[rows] = np.sum(hat**2, axis=1) / leverage[rows] - leverage[rows]
    return shared
