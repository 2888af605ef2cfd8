"""Spell each label one way, and keep the groups to compare."""

from dataclasses import replace

from diffnet_jax._text import count, listing
from diffnet_jax.data import Dataset
from diffnet_jax.data.labels import find, in_order, merge_spellings
from diffnet_jax.notes import Note
from diffnet_jax.preprocess.step import Context, Step


class MergeSpellings(Step):
    """Labels that differ only in case or spaces are one group or source."""

    def apply(self, table: Dataset, context: Context) -> Dataset:
        samples, log = table.samples, context.log
        group = merge_spellings(samples["group"], "group", log, distinct=context.options.compare)
        source = merge_spellings(samples["source"], "source", log)
        return replace(table, samples=samples.assign(group=group, source=source))


class KeepGroups(Step):
    """Keep the groups in `compare=`, and the reference."""

    def needed(self, table: Dataset, context: Context) -> bool:
        return context.options.compare is not None

    def apply(self, table: Dataset, context: Context) -> Dataset:
        options, samples = context.options, table.samples
        labels = in_order(samples["group"].dropna())
        named = dict.fromkeys(options.compare or (), "compare")
        if options.reference is not None:
            named[options.reference] = "reference"
        wanted = list(dict.fromkeys(find(label, labels, by) for label, by in named.items()))
        keep = samples["group"].isin(wanted).to_numpy()
        if keep.all():
            return table
        text = f"Kept {listing(wanted)}, leaving out {count(int((~keep).sum()), 'sample')}"
        context.log.add(Note.of_samples("groups", text, samples.loc[~keep, "sample"]))
        return table.rows(keep)
