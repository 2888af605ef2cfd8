"""From a prepared table to the estimate of all its groups: together, or each by itself."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from diffnet_jax.data import Dataset
from diffnet_jax.notes import RunLog
from diffnet_jax.preprocess.records import Group
from diffnet_jax.study import comparisons, methods
from diffnet_jax.study.arrange import arrange
from diffnet_jax.study.estimate import Estimate, Run, Scores, Trace
from diffnet_jax.study.records import Comparison, Options

# Makes a `Run` from its `cohort`, `options` and `log`.
NewRun = Callable[..., Run]


class Outcome(NamedTuple):
    """An estimate, with what its tables need.

    Attributes:
        run: The run that the method's review is given.
        factors: For each group, f with `f.T @ f` its matrix.
        rows: Each group's rows of the table, in the order of `estimate.scores`.
        traces: One for all groups but the reference, or one for each.
    """

    run: Run
    estimate: Estimate
    factors: Scores
    rows: list[Int[np.ndarray, " _"]]
    traces: list[Trace | None]
    comparisons: tuple[Comparison, ...] = ()


def estimate_groups(
    table: Dataset, groups: tuple[Group, ...], options: Options, log: RunLog, new_run: NewRun
) -> Outcome:
    """Each group against the reference, which is the first."""
    if len(groups) > 2 and not options.joint:
        return _separately(table, groups, options, log, new_run)
    cohort, rows = arrange(table, groups, options)
    run = new_run(cohort=cohort, options=options, log=log)
    estimate = methods.named(options.method).estimate(run)
    outcome = Outcome(run, estimate, _factors(run, estimate), rows, [estimate.trace])
    if len(groups) == 2 or not options.permutations:
        return outcome
    default = replace(options, select="permutation", lam=None, n_edges=None, confidence=False)
    runs, _ = _pairs(table, groups, default, new_run)
    own = comparisons.estimate_each(runs, methods.named(options.method))
    supported = comparisons.listed_in(own, estimate.rows, estimate.cols)
    return outcome._replace(
        estimate=replace(estimate, columns=estimate.columns | {"supported": supported}),
        comparisons=_records([replace(one, lam=estimate.lam) for one in own], groups),
    )


def _separately(
    table: Dataset, groups: tuple[Group, ...], options: Options, log: RunLog, new_run: NewRun
) -> Outcome:
    runs, rows = _pairs(table, groups, options, new_run)
    each = comparisons.estimate_each(runs, methods.named(options.method))
    comparisons.gather_notes([run.log for run in runs], [g.label for g in groups[1:]], log)
    factors = [_factors(run, estimate) for run, estimate in zip(runs, each, strict=True)]
    return Outcome(
        run=replace(runs[0], log=log),
        estimate=comparisons.merged(each),
        factors=(factors[0][0], *(pair[1] for pair in factors)),
        rows=rows,
        traces=[estimate.trace for estimate in each],
        comparisons=_records(each, groups),
    )


def _pairs(
    table: Dataset, groups: tuple[Group, ...], options: Options, new_run: NewRun
) -> tuple[list[Run], list[Int[np.ndarray, " _"]]]:
    """A run for each group with the reference, and each group's rows where it first occurs."""
    runs, rows = [], []
    for group in groups[1:]:
        kept = np.flatnonzero(table.samples["group"].isin([groups[0].label, group.label]))
        cohort, own = arrange(table.rows(kept), (groups[0], group), options)
        runs.append(new_run(cohort=cohort, options=options, log=RunLog()))
        rows += [kept[places] for places in own[bool(rows) :]]
    return runs, rows


def _factors(run: Run, estimate: Estimate) -> Scores:
    pairwise = run.cohort.transform.pairwise
    return jax.device_get(run.cohort.factors()) if pairwise else estimate.scores


def _records(each: Sequence[Estimate], groups: tuple[Group, ...]) -> tuple[Comparison, ...]:
    return tuple(
        Comparison(group.label, one.lam, one.test.pvalue if one.test else None)
        for group, one in zip(groups[1:], each, strict=True)
    )
