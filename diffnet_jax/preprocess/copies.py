"""Rows that are near copies: one sample measured again under a new id."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from diffnet_jax._text import count
from diffnet_jax.data import Dataset
from diffnet_jax.errors import InputError
from diffnet_jax.notes import Note
from diffnet_jax.preprocess.design import MIN_SUBJECTS, subject_codes
from diffnet_jax.preprocess.records import Preprocessing
from diffnet_jax.preprocess.scores import Values, normal_scores, probe
from diffnet_jax.preprocess.step import Context, Step

_NEIGHBOURS, _FEWEST_ROWS = 16, 8
_NEAR = 0.3  # Of the mean squared distance between two rows.
# Fair gaps in many rows, or clear ones in a few: a gap's chance, and the share and number of rows.
_EVIDENCE = (0.02, 0.3, 8), (1e-4, 0.05, 4)
_BLOCK = 200


class JoinCopies(Step):
    """Rows that are far nearer to each other than to any other count as one subject."""

    def needed(self, table: Dataset, context: Context) -> bool:
        return not context.options.independent

    def apply(self, table: Dataset, context: Context) -> Dataset:
        values, subject = probe(table), subject_codes(table, context.options)
        links = [np.empty((2, 0), np.int64)]
        for rows in table.strata("group", "source"):
            if len(rows) >= _FEWEST_ROWS and len(set(subject[rows])) == len(rows):
                links.append(rows[_copies(values[rows])])
        pairs = np.hstack(links)
        if not pairs.size:
            return table
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        graph = coo_array((np.ones(pairs.shape[1]), subject[pairs]), (subject.max() + 1,) * 2)
        joined = connected_components(graph, directed=False)[1][subject]
        samples = table.samples
        copied = samples["sample"].iloc[np.unique(pairs)]
        found = f"{count(len(copied), 'row')} are near copies of others"
        sizes = pd.Series(joined).groupby(samples["group"]).nunique()
        if sizes.min() < MIN_SUBJECTS:
            raise InputError(
                f"{found}, which leaves group {sizes.idxmin()!r} with "
                f"{count(int(sizes.min()), 'distinct sample')}, and a test needs {MIN_SUBJECTS}. "
                "Add samples, or pass `independent=True` if they are not repeats."
            )
        finding = f"{found}, and count as one subject with them"
        advice = "`independent=True` keeps them apart."
        context.log.add(Note.of_samples("copies", finding, copied, advice))
        named = samples["subject"].where(samples["subject"] != "", samples["sample"])
        # The code keeps apart two subjects whose first rows have the same id.
        names = named.groupby(joined).transform("first") + " #" + joined.astype(str)
        return replace(table, samples=samples.assign(subject=names))

    def describe(self, options: Preprocessing) -> dict[str, str]:
        return {"copies": "Rows that were near copies of each other counted as one subject."}


def _copies(values: Values) -> Int[np.ndarray, "2 links"]:
    """Pairs of rows with a gap between them and their other neighbours.

    Among points spread in d dimensions, the ratio of the kth to the next distance is below r with
    chance r^(kd). The farther neighbours give d (Levina and Bickel, 2004).
    """
    n, p = values.shape
    scores = normal_scores(values, np.zeros(n, int))
    # Tied values may hide any difference, so rows that share them are not near for that reason.
    hidden = 2 * sum(np.sum((np.unique(x, return_counts=True)[1] / n) ** 3) for x in values.T)
    squares, most = np.sum(scores**2, axis=1), min(_NEIGHBOURS, n - 1)
    inner = most // 2

    def neighbours(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        apart = np.maximum(squares[rows, None] + squares - 2 * scores[rows] @ scores.T, 0) + hidden
        apart[np.arange(len(rows)), rows] = np.inf
        nearest = np.argpartition(apart, np.arange(most), axis=1)[:, :most]
        return nearest, np.take_along_axis(apart, nearest, axis=1)

    tried = np.arange(min(n, _BLOCK)) * n // min(n, _BLOCK)
    apart = neighbours(tried)[1]
    steps = np.diff(np.log(apart), axis=1) * np.arange(1, most)
    sizes = steps[:, :inner] / max(steps[:, inner:].mean(), 1e-12)
    for chance, share, fewest in _EVIDENCE:
        gaps = (sizes > -np.log(chance)) & (apart[:, :inner] < _NEAR * 2 * p)
        if gaps.sum(axis=0).max() >= max(fewest, share * len(tried)):
            break
    else:
        return np.empty((2, 0), np.int64)
    row, place = np.nonzero(gaps)
    # Midway across the usual gap, which also finds the copies whose own gap is less clear.
    reach = np.median(np.sqrt(apart[row, place] * apart[row, place + 1]))
    links = []
    for rows in np.array_split(np.arange(n), -(-n // _BLOCK)):
        nearest, apart = neighbours(rows)
        row, place = np.nonzero(apart < reach)
        links.append(np.stack([rows[row], nearest[row, place]]))
    return np.hstack(links)
