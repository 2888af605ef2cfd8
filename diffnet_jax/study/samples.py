"""Decide which samples are analysed, and check that they can be compared."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from diffnet_jax._text import count, listing
from diffnet_jax.data import Dataset
from diffnet_jax.data.labels import find, in_order, merge_spellings
from diffnet_jax.errors import InputError
from diffnet_jax.notes import Note, RunLog
from diffnet_jax.study.limits import MIN_SUBJECTS
from diffnet_jax.study.records import Group, Options

_MIN_PER_SOURCE = 3


def choose_samples(table: Dataset, options: Options, log: RunLog) -> Dataset:
    """The fully annotated samples of the groups to compare."""
    samples = table.samples.assign(
        group=merge_spellings(table.samples["group"], "group", log, distinct=options.compare),
        source=merge_spellings(table.samples["source"], "source", log),
    )
    table = replace(table, samples=samples)
    if options.compare is not None:
        labels = in_order(samples["group"].dropna())
        named = dict.fromkeys(options.compare, "compare")
        if options.reference is not None:
            named[options.reference] = "reference"
        wanted = list(dict.fromkeys(find(label, labels, by) for label, by in named.items()))
        keep = samples["group"].isin(wanted).to_numpy()
        if not keep.all():
            text = f"Kept {listing(wanted)}, leaving out {count(int((~keep).sum()), 'sample')}"
            log.add(Note.of_samples("groups", text, samples.loc[~keep, "sample"]))
            table = table.rows(keep)
    return _annotated(table, options, log)


def describe_groups(table: Dataset, options: Options) -> tuple[Group, ...]:
    """The groups, the reference first. Refuses a design that cannot be analysed."""
    samples = table.samples
    labels = in_order(samples["group"])
    if len(labels) < 2:
        found = f"only one group, {listing(labels)}" if labels else "no samples left"
        raise InputError(
            f"There is {found}; a comparison needs at least two groups. "
            "Check that `groups=` names the column that tells them apart."
        )
    if options.reference is not None:
        labels.insert(0, labels.pop(labels.index(find(options.reference, labels, "reference"))))
    subjects = pd.Series(subject_codes(table, options)).groupby(samples["group"])
    rows, sizes = subjects.size(), subjects.nunique()
    groups = tuple(Group(label, int(rows[label]), int(sizes[label])) for label in labels)
    _check_sizes(groups)
    _check_sources(samples)
    return groups


def subject_codes(table: Dataset, options: Options) -> Int[np.ndarray, " n"]:
    """A code per row. Only subjects that the caller named can span groups."""
    samples = table.samples
    if (samples["subject"] == "").all():
        return np.arange(len(samples))
    keys = ["group", "subject"] if options.subjects is None else ["subject"]
    return samples.groupby(keys, sort=False).ngroup().to_numpy()


def note_design(table: Dataset, options: Options, log: RunLog) -> None:
    """Record how sources and subjects enter the analysis."""
    samples = table.samples
    sources = in_order(samples["source"])
    if len(sources) > 1:
        text = f"Transformed each of the sources {listing(sources)} on its own, then pooled them."
        log.step("sources", text, sources)
    if options.subjects is None:
        return
    spans = samples.groupby("subject")["group"].nunique()
    if (paired := int((spans > 1).sum())) > 0:
        log.step(
            "paired",
            f"Paired design: {paired:,} of {count(len(spans), 'subject')} occur in more than one "
            "group, and their labels are swapped within the subject.",
        )
    if samples.duplicated(["group", "subject"]).any():
        log.step(
            "subjects",
            f"The {len(samples):,} rows come from {count(len(spans), 'subject')}; each subject's "
            "rows are resampled together.",
        )


def _annotated(table: Dataset, options: Options, log: RunLog) -> Dataset:
    covariates = table.covariates.reset_index(drop=True).astype(object).add_prefix("value of ")
    unusable = covariates.isna() | covariates.isin([np.inf, -np.inf, ""])
    absent = pd.concat([table.samples[["group", "source", "subject"]].isna(), unusable], axis=1)
    incomplete = absent.any(axis=1).to_numpy()
    if not incomplete.any():
        return table
    names = table.samples.loc[incomplete, "sample"]
    what = " or ".join(absent.columns[absent.any().to_numpy()])
    found = f"{count(len(names), 'sample')} with no {what}"
    if options.missing != "drop-samples":
        raise InputError(
            f'Found {found}: {listing(names)}. Fill in the gaps, or pass `missing="drop-samples"`.'
        )
    log.add(Note.of_samples("unlabelled", f"Dropped {found}", names))
    return table.rows(~incomplete)


def _check_sizes(groups: tuple[Group, ...]) -> None:
    small = [group for group in groups if group.subjects < MIN_SUBJECTS]
    if not small:
        return
    first = small[0]
    size = count(first.subjects, "sample" if first.subjects == first.samples else "subject")
    remedy = "Add samples"
    if len(groups) > 10 and len(small) > len(groups) / 2:
        remedy = f"With {len(groups):,} labels, `groups=` may name a measurement or an id"
    elif all(group.subjects == 1 < group.samples for group in groups):
        remedy = "`subjects=` seems to hold the groups; name the column of ids, or leave it out"
    elif len(groups) - len(small) >= 2:
        remedy = "Add samples, or name the groups to keep in `compare=`"
    others = listing(group.label for group in small[1:])
    raise InputError(
        f"Group {first.label!r} has only {size}, below the minimum of {MIN_SUBJECTS}"
        f"{f' (also too small: {others})' if others else ''}. {remedy}."
    )


def _check_sources(samples: pd.DataFrame) -> None:
    sizes = Counter(zip(samples["group"], samples["source"], strict=True))
    (group, source), size = sizes.most_common()[-1]
    if size < _MIN_PER_SOURCE:
        raise InputError(
            f"Source {source!r} has only {count(size, 'sample')} of group {group!r}; each source "
            f"is transformed on its own and needs {_MIN_PER_SOURCE}. Remove those samples, or "
            "treat the sources as batches with `covariates=`."
        )
