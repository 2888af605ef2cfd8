"""The change in precision entries between two groups, with subjects as the independent units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from diffnet_jax._two_sample import variance_of_difference
from diffnet_jax.inference.refit import Entry, GroupRows, Refit

# Values in each temporary array, so that memory grows with neither p² nor the number of pairs.
_CHUNK = 2**15
_BLOCK = 2**20


class EntryChange(NamedTuple):
    """Refitted differences, their errors and |z|. Collinear features have NaN and a score of 0."""

    estimate: Float[np.ndarray, " m"]
    stderr: Float[np.ndarray, " m"]
    score: Float[np.ndarray, " m"]


class Contrast:
    """One group against the reference, both refitted on the same held features.

    `pooled` lists the samples whose pooled deviations set the units, if any do.
    """

    def __init__(
        self, first: GroupRows, second: GroupRows, held: list[int], pooled: Sequence[GroupRows] = ()
    ) -> None:
        self.first, self.second = Refit.of(first, held), Refit.of(second, held)
        self.pooled = pooled
        self.n_codes = 1 + max(s.subject.max() for s in (first, second, *pooled))
        self.sizes = first.n_subjects, second.n_subjects
        subjects = len(np.union1d(first.subject, second.subject))
        self.paired = subjects < sum(self.sizes)
        self.freedom = subjects - len(held) - 4

    def changes(self, rows: Int[np.ndarray, " m"], cols: Int[np.ndarray, " m"]) -> EntryChange:
        step = max(_CHUNK // max(len(self.first.duals), len(self.second.duals)), 16)
        starts = range(0, max(len(rows), 1), step)
        parts = [self._changes(rows[s : s + step], cols[s : s + step]) for s in starts]
        return EntryChange(*np.concatenate(parts, axis=1))

    def leading(
        self, count: int, *, diagonal: bool = False, held_pairs: bool = True, above: float = 0.0
    ) -> tuple[Int[np.ndarray, " m"], Int[np.ndarray, " m"]]:
        """The `count` pairs whose change would be surest if rows were independent and Gaussian.

        `held_pairs` includes pairs of two held features. Scores up to `above` are left out, unless
        subjects are paired: only pairing makes a change much surer than it looks here.
        """
        p = len(self.first.held)
        step, above = max(_BLOCK // p, 1), 0.0 if self.paired else above
        scores, places = np.empty(0), np.empty(0, dtype=int)
        for start in range(0, p, step):
            rows, cols = np.arange(start, min(start + step, p)), np.arange(start, p)
            one, two = self.first.block(rows, cols), self.second.block(rows, cols)
            distance, weight1, weight2 = _stabilised(one, two)
            score = _ratio(distance, np.sqrt(one.variance * weight1 + two.variance * weight2))
            if not held_pairs:
                score[np.ix_(self.first.held[rows], self.first.held[cols])] = 0
            least = max(above, scores.min()) if len(scores) == count else above
            i, j = np.nonzero(np.triu(score > least, 0 if diagonal else 1))
            scores = np.concatenate([scores, score[i, j]])
            places = np.concatenate([places, rows[i] * p + cols[j]])
            if len(scores) > count:
                best = np.argpartition(-scores, count)[:count]
                scores, places = scores[best], places[best]
        return np.divmod(places, p)

    def _changes(self, rows: Int[np.ndarray, " m"], cols: Int[np.ndarray, " m"]) -> EntryChange:
        (one, errors1), (two, errors2) = self.first.pairs(rows, cols), self.second.pairs(rows, cols)
        estimate = two.value - one.value
        errors1 = self._by_subject(errors1, self.first.sample)
        errors2 = self._by_subject(errors2, self.second.sample)
        spread1, spread2 = np.sum(errors1**2, axis=0), np.sum(errors2**2, axis=0)

        errors = errors2 - errors1
        for sample in self.pooled:
            squares = (sample.values[:, rows] ** 2 + sample.values[:, cols] ** 2) / 2
            units = estimate * (squares - squares.mean(axis=0))
            errors += self._by_subject(units, sample) / sum(len(s.values) for s in self.pooled)
        # One for independent groups in fixed units; smaller where pairing cancels error.
        joint = _ratio(np.sum(errors**2, axis=0), spread1 + spread2)

        # Variances that are low by chance decide the far tail, so the Gaussian value is a floor.
        n1, n2 = self.sizes
        v1 = np.maximum(spread1 * n1 / (n1 - 1), one.variance)
        v2 = np.maximum(spread2 * n2 / (n2 - 1), two.variance)

        def stderr(v1: np.ndarray, v2: np.ndarray) -> np.ndarray:
            return np.sqrt(joint * variance_of_difference(v1, v2, n1 / n2))

        distance, weight1, weight2 = _stabilised(one, two)
        return EntryChange(
            estimate, stderr(v1, v2), _ratio(distance, stderr(v1 * weight1, v2 * weight2))
        )

    def _by_subject(self, errors: Float[np.ndarray, "n m"], sample: GroupRows) -> np.ndarray:
        n = len(errors)
        owner = sparse.csc_array((np.ones(n), sample.subject, np.arange(n + 1)), (self.n_codes, n))
        return owner @ errors


def _stabilised(one: Entry, two: Entry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The entries' distance on the scale asinh(entry / knee), and the factors on their variances.

    A large entry has a large error, so estimate / stderr stays below about √n / 2 however great
    the change. This scale lifts that ceiling, as Fisher's does for a correlation.
    """
    knee = np.sqrt(one.knee) * np.sqrt(two.knee)
    distance = np.abs(np.arcsinh(two.value / knee) - np.arcsinh(one.value / knee))
    return distance, 1 / (knee**2 + one.value**2), 1 / (knee**2 + two.value**2)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
