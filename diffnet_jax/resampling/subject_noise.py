"""Give the groups back the differences that drawing a few subjects causes by chance.

Before shuffling, the groups are put on one scale, so that a shift cannot pass for a correlation.
With several rows per subject that also removes each group's sampling error, which is one in k of
all that k subjects vary by. Shuffles then vary less than the observed labels do: with 5 + 5
subjects the test would reject three times too often.
"""

import numpy as np
from jaxtyping import Float, Int

from diffnet_jax._means import means_by
from diffnet_jax.resampling.design import Design

Values = Float[np.ndarray, "n p"]

# A group's variance is moved by at most this many of its standard errors.
_MOST_ERRORS = 1.5


def has_repeats(design: Design) -> bool:
    """Whether a subject has several rows in one group and source."""
    pairs = np.asarray(design.unit, np.int64) * design.n_sources + np.asarray(design.source)
    return len(np.unique(pairs)) < len(pairs)


def with_subject_noise(values: Values, design: Design) -> Values:
    """Each group shifted, and rescaled if all had one variance. No correlation in it changes."""
    group, source, unit, subject = (
        np.asarray(codes) for codes in (design.group, design.source, design.unit, design.subject)
    )
    result = values.astype(np.float64)
    for code in np.unique(source):
        rows = source == code
        if len(np.unique(group[rows])) < len(np.unique(unit[rows])) < rows.sum():
            labels = (_by_appearance(codes[rows]) for codes in (group, unit, subject))
            result[rows] = _restored(result[rows], *labels)
    return result


def _restored(
    values: Values,
    group: Int[np.ndarray, " n"],
    unit: Int[np.ndarray, " n"],
    subject: Int[np.ndarray, " n"],
) -> Values:
    first, sizes = np.unique(unit, return_index=True)[1], np.bincount(unit)
    of_unit, owner = group[first], subject[first]
    means = means_by(values, unit)
    within = means_by((values - means[unit]) ** 2, group)
    total = means_by(values**2, group)

    # A swap within a subject leaves alone what its units share.
    visits = np.bincount(owner)[owner, None]
    own = (means - means_by(means, owner)[owner]) * np.sqrt(visits / np.maximum(visits - 1, 1))
    effects = np.where(visits > 1, own, means) * np.sqrt(sizes / sizes.mean())[:, None]

    # Equal totals hide the chance in the variance between subjects; that within them shows it.
    scale = np.ones_like(total)
    equalised = (np.ptp(total, axis=0) <= 1e-4 * total.max(axis=0)) & (within.min(axis=0) > 0)
    share = np.mean(effects**2, axis=0)[equalised] / total[0, equalised]
    limit = _MOST_ERRORS * share * np.sqrt(2 / np.maximum(np.bincount(of_unit) - 1, 1))[:, None]
    logs = np.log(within[:, equalised])
    scale[:, equalised] = np.exp(-np.clip(logs - logs.mean(axis=0), -limit, limit) / 2)

    # A combination of the subjects' effects has the correlations that a mean's error has.
    weights = np.random.default_rng(0).normal(size=(len(sizes), len(total)))
    weights = np.linalg.qr(weights - means_by(weights, of_unit)[of_unit]).Q
    error = np.sqrt(np.bincount(of_unit, sizes**2.0)) / np.bincount(group)
    shifts = error[:, None] * (weights.T @ (effects * scale[of_unit]))
    return values * scale[group] + shifts[group]


def _by_appearance(codes: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    """Renumbered, so that renaming the groups changes nothing."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return np.unique(first[inverse], return_inverse=True)[1]
