"""Small studies with a known answer. They share one shape, so that tests share compilations."""

import numpy as np

from diffnet_jax.selection import Cohort, Design

P, N = 12, 300
CHANGED = {(0, 5), (2, 9), (7, 11)}


def groups(strength=0.6, seed=0, count=2):
    """The last of `count` groups gains the edges in CHANGED."""
    rng = np.random.default_rng(seed)
    precision = np.eye(P)
    for i, j in CHANGED:
        precision[i, j] = precision[j, i] = strength
    covariance = np.linalg.inv(precision)
    deviation = np.sqrt(np.diag(covariance))
    root = np.linalg.cholesky(covariance / np.outer(deviation, deviation))
    return [*rng.normal(size=(count - 1, N, P)), rng.normal(size=(N, P)) @ root.T]


def cohort(xs, **options):
    return Cohort.of(np.vstack(xs), Design.of_sizes([len(x) for x in xs]), **options)


def edges(solution):
    changed = np.asarray(solution.delta).reshape(-1, P, P).any(axis=0)
    return {(int(i), int(j)) for i, j in np.argwhere(np.triu(changed, 1))}


def codes(selection):
    return {flag.code for flag in selection.flags}
