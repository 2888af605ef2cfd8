"""Designs to test on, and the transforms written as plain loops over SciPy."""

import numpy as np
from scipy import stats

from diffnet_jax.resampling import Design


def irregular():
    """Three groups, two sources; subjects with one to three rows, some of them in two groups."""
    rows = [(s % 3, source, s) for s in range(24) for source in (0, 1)]
    rows += [(s % 3, 0, s) for s in range(24, 36) for _ in range(1 + s % 4 % 3)]
    rows += [(group, 1, s) for s in range(36, 42) for group in (0, 1)]
    group, source, subject = np.random.default_rng(0).permutation(rows).T
    return Design.of(group, sources=source, subjects=subject)


def standardised_scores(x):
    z = stats.norm.ppf(stats.rankdata(x, axis=0) / (len(x) + 1))
    return (z - z.mean(axis=0)) / z.std(axis=0)


def covariances(x, group, source, transform):
    """Each group's matrix; rows of group -1 are left out."""
    result = []
    for k in range(group.max() + 1):
        total = 0
        for s in np.unique(source[group == k]):
            cell = x[(group == k) & (source == s)]
            if transform == "kendall":
                part = np.array([[stats.kendalltau(a, b)[0] for a in cell.T] for b in cell.T])
            else:
                scores = standardised_scores(cell) if transform == "normal-scores" else cell
                part = np.cov(scores.T, bias=True)
            if transform == "scale":
                cells = [x[(group == j) & (source == s)] for j in range(group.max() + 1)]
                deviation = np.vstack([c - c.mean(axis=0) for c in cells if len(c)]).std(axis=0)
                part = part / np.outer(deviation, deviation)
            total = total + part * len(cell) / np.sum(group == k)
        result.append(clipped(np.sin(np.pi / 2 * total)) if transform == "kendall" else total)
    return result


def clipped(s):
    values, vectors = np.linalg.eigh(s)
    s = (vectors * np.maximum(values, 0)) @ vectors.T
    return s / np.sqrt(np.outer(np.diag(s), np.diag(s)))


def aligned(x, group, source, transform):
    """What is shuffled: each cell's quantiles, or its residuals."""
    result = np.empty_like(x)
    for k, s in set(zip(group, source, strict=True)):
        rows = (group == k) & (source == s)
        if transform in ("scale", "none"):
            result[rows] = x[rows] - x[rows].mean(axis=0)
        else:
            result[rows] = (stats.rankdata(x[rows], axis=0) - 0.5) / rows.sum()
    return result
