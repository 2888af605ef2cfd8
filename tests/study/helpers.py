"""Small tables of one shape, so that the tests share compilations, and plain references."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from diffnet_jax.data import as_dataset
from diffnet_jax.notes import RunLog
from diffnet_jax.preprocess.pipeline import preprocess
from diffnet_jax.preprocess.size import check_input
from diffnet_jax.study.analysis import context_of
from diffnet_jax.study.records import Options

N, P = 200, 8
NAMES = [f"g{j}" for j in range(P)]
CHANGED = {("g0", "g1"), ("g2", "g3")}

DEFAULTS = Options(
    groups="group",
    reference=None,
    compare=None,
    sources=None,
    subjects=None,
    covariates=(),
    layer=None,
    features=None,
    most_variable=None,
    missing="refuse",
    duplicates="mean",
    library_size=None,
    method="precision",
    transform="normal-scores",
    ridge=0.0,
    rule="hard",
    solver="",
    tol=None,
    select="permutation",
    permutations=199,
    alpha=0.05,
    lam=None,
    n_edges=None,
    confidence=False,
    dtype="float64",
    seed=0,
)


def draw(rng, changed, n=N):
    """If `changed`, g0 and g1 correlate positively, and g2 and g3 negatively."""
    precision = np.eye(P)
    if changed:
        precision[0, 1] = precision[1, 0] = -0.6
        precision[2, 3] = precision[3, 2] = 0.6
    return rng.multivariate_normal(np.zeros(P), np.linalg.inv(precision), n)


def table(changes=(False, True), seed=0, n=N):
    """Groups a, b, ... of n samples each."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(np.vstack([draw(rng, changed, n) for changed in changes]), columns=NAMES)
    return frame.assign(group=np.repeat(list("abcdef")[: len(changes)], n))


def prepared(data, groups="group", *, sources=None, subjects=None, covariates=None, **options):
    """The table as the estimator would get it, and the log."""
    named = None if subjects is None else "subject"
    options = replace(DEFAULTS, subjects=named, **options)
    check_input(data, options)
    roles = {"sources": sources, "subjects": subjects, "covariates": covariates}
    taken = as_dataset(data, groups, features=options.features, layer=options.layer, **roles)
    log = RunLog(list(taken.notes))
    return preprocess(taken, context_of(options, log)), log


def affected(log, name):
    return [item for step in log.steps if step.code == name for item in step.affected]


def pairs(net):
    return set(zip(net.edges["feature_a"], net.edges["feature_b"], strict=True))


def normal_scores(values):
    scores = stats.norm.ppf(stats.rankdata(values, axis=0) / (len(values) + 1))
    return (scores - scores.mean(axis=0)) / scores.std(axis=0)


def by_group(frame):
    return [part.drop(columns="group").to_numpy() for _, part in frame.groupby("group")]


def latent_correlations(frame):
    return [np.corrcoef(normal_scores(values).T) for values in by_group(frame)]


def violation(net, covariances):
    """The certificate, recomputed from the returned tables alone."""
    first, *others = covariances
    delta = np.stack([net.to_matrix(group.label).to_numpy() for group in net.groups[1:]])
    gradient = np.stack(
        [
            (first @ d @ s + s @ d @ first) / 2 - (first - s)
            for d, s in zip(delta, others, strict=True)
        ]
    )
    size = np.linalg.norm(delta, axis=0)
    on = np.linalg.norm(gradient + net.lam * delta / np.where(size > 0, size, 1), axis=0)
    return np.where(size > 0, on, np.maximum(on - net.lam, 0)).max() / net.lam
