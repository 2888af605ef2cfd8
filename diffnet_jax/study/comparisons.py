"""Three or more groups: a network for each against the reference, corrected across them.

A comparison shuffles only its own two groups, so one group that differs cannot bias the test of
another. All use the same key, and draw b of each forms one joint shuffle. The largest of its
standardised statistics is the null of every comparison (Westfall and Young, 1993).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from diffnet_jax.errors import InputError
from diffnet_jax.notes import Note, RunLog
from diffnet_jax.resampling.significance import level_of, pvalue, reaches
from diffnet_jax.study.estimate import Estimate, Run
from diffnet_jax.study.methods import Method
from diffnet_jax.study.records import GlobalTest

Null = Float[np.ndarray, " permutations"]


class Tested(NamedTuple):
    """One comparison's test, and the null that allows for the others, in its own units."""

    test: GlobalTest
    null: Null


def estimate_each(runs: Sequence[Run], method: Method) -> list[Estimate]:
    """The estimate of each two-group run, with its test and q-values corrected for the others."""
    options = runs[0].options
    if not options.permutations:
        return [_with_corrected_q(method.estimate(run), len(runs)) for run in runs]
    estimates = []
    for run, (test, null) in zip(runs, corrected([_tested(r, method) for r in runs]), strict=True):
        untested = replace(run, options=replace(options, permutations=0))
        if options.select == "permutation" and options.lam is None and options.n_edges is None:
            lam = level_of(test.statistic, null.astype(options.dtype), options.alpha)
            untested = replace(untested, options=replace(untested.options, lam=lam), selected=True)
        estimate = _with_corrected_q(method.estimate(untested), len(runs))
        estimates.append(replace(estimate, test=test, null=null))
    return estimates


def corrected(tests: Sequence[Tested]) -> list[Tested]:
    """The same tests, such that the chance of any false rejection is each one's level."""
    # The observed labels count as one more draw, which keeps the test exact.
    draws = np.stack([np.append(null, test.statistic) for test, null in tests])
    centre, high = np.quantile(draws, [0.5, 0.9], axis=1, keepdims=True)
    spread = np.where(high > centre, high - centre, np.where(centre > 0, centre, 1))
    largest = ((draws - centre) / spread).max(axis=0)[:-1]
    results = []
    for (test, own), null in zip(tests, centre + spread * largest, strict=True):
        hits = int(reaches(null.astype(own.dtype), test.statistic).sum())
        results.append(Tested(replace(test, pvalue=pvalue(hits, len(null))), null))
    return results


def _tested(run: Run, method: Method) -> Tested:
    if (found := method.test(run)) is None:
        raise InputError(
            f'`method="{method.name}"` has no test to correct across groups. Pass `joint=True`, '
            "or skip the test with `permutations=0`."
        )
    return Tested(*found)


def _with_corrected_q(estimate: Estimate, comparisons: int) -> Estimate:
    if "qvalue" not in estimate.columns:
        return estimate
    qvalue = np.minimum(estimate.columns["qvalue"] * comparisons, 1)
    return replace(estimate, columns=estimate.columns | {"qvalue": qvalue})


def merged(estimates: Sequence[Estimate]) -> Estimate:
    """All pairs of any comparison. The penalty, test and curve are those of the clearest one."""
    p = estimates[0].scores[0].shape[1]
    keys = [one.rows.astype(np.int64) * p + one.cols for one in estimates]
    pairs = np.unique(np.concatenate(keys))

    def stacked(values: Sequence[np.ndarray | None], absent: float) -> np.ndarray:
        result = np.full((len(estimates), len(pairs)), absent)
        for block, own, value in zip(result, keys, values, strict=True):
            block[np.searchsorted(pairs, own)] = absent if value is None else value[0]
        return result

    names = dict.fromkeys(name for one in estimates for name in one.columns)
    priorities = [np.abs(e.delta) if e.priority is None else e.priority for e in estimates]
    diagonals = [np.zeros((1, p)) if e.diagonal is None else e.diagonal for e in estimates]
    certificates = [one.certificate for one in estimates if one.certificate]
    return replace(
        min(estimates, key=_doubt),
        rows=pairs // p,
        cols=pairs % p,
        delta=stacked([one.delta for one in estimates], 0.0),
        listed=listed_in(estimates, pairs // p, pairs % p),
        scores=(estimates[0].scores[0], *(one.scores[1] for one in estimates)),
        priority=stacked(priorities, 0.0),
        columns={n: stacked([e.columns.get(n) for e in estimates], np.nan) for n in names},
        diagonal=np.vstack(diagonals),
        trace=None,
        certificate=max(certificates, key=lambda one: one.kkt, default=None),
    )


def listed_in(
    estimates: Sequence[Estimate], rows: np.ndarray, cols: np.ndarray
) -> Bool[np.ndarray, "blocks edges"]:
    """Whether each comparison has each of these pairs."""
    found = [set(zip(one.rows.tolist(), one.cols.tolist(), strict=True)) for one in estimates]
    pairs = list(zip(rows.tolist(), cols.tolist(), strict=True))
    return np.array([[pair in own for pair in pairs] for own in found], bool)


def _doubt(estimate: Estimate) -> tuple[float, int]:
    return estimate.test.pvalue if estimate.test else 1.0, -len(estimate.rows)


def gather_notes(logs: Sequence[RunLog], labels: Sequence[str], log: RunLog) -> None:
    """A note that only some comparisons have says which."""
    for own, label in zip(logs, labels, strict=True):
        for note in own.notes:
            text = f"For {label!r}: {note}"
            named = Note(note.code, text, note.affected, warning=note.warning)
            log.add(note if all(note in other.notes for other in logs) else named)
