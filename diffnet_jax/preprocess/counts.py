"""Sequencing counts: noticing them, and scaling them by library size."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from diffnet_jax._text import listing
from diffnet_jax.data import Dataset
from diffnet_jax.errors import InputError
from diffnet_jax.preprocess.missing import refuse_infinite
from diffnet_jax.preprocess.records import Preprocessing
from diffnet_jax.preprocess.step import Context, Step


class ScaleLibraries(Step):
    """Scale each sample to the median total. It runs before any feature is left out."""

    def needed(self, table: Dataset, context: Context) -> bool:
        return bool(context.options.library_size)

    def apply(self, table: Dataset, context: Context) -> Dataset:
        refuse_infinite(table)
        if (table.stored < 0).any():
            negative = np.concatenate([(block < 0).any(axis=0) for block in table.blocks()])
            raise InputError(
                f"`library_size=True` needs counts, but {listing(table.features[negative])} "
                "fall below zero. If the values are already normalised, leave the option out."
            )
        totals = _totals(table)
        if not totals.all():
            empty = table.samples.loc[totals == 0, "sample"]
            raise InputError(
                f"There are no counts at all in {listing(empty)}; remove those samples."
            )
        target = float(np.median(totals))
        context.log.step(
            "library-size",
            f"Scaled each sample's total (from {totals.min():,.6g} to {totals.max():,.6g}) to the "
            f"median, {target:,.6g}, then took log(1 + x).",
        )
        values = table.matrix * (target / totals)[:, None]
        return replace(table, matrix=values.tocsc() if table.sparse else values)

    def describe(self, options: Preprocessing) -> dict[str, str]:
        return {"library-size": "Counts were scaled by library size and log-transformed."}


class TakeLogs(Step):
    """Apart from the scaling, since repeated features are added up in between."""

    def needed(self, table: Dataset, context: Context) -> bool:
        return bool(context.options.library_size)

    def apply(self, table: Dataset, context: Context) -> Dataset:
        return replace(
            table, matrix=table.matrix.log1p() if table.sparse else np.log1p(table.matrix)
        )


class WarnOfCounts(Step):
    """Counts are whole, skewed numbers whose totals vary; scores and gauges are not skewed."""

    def needed(self, table: Dataset, context: Context) -> bool:
        return not context.options.library_size

    def apply(self, table: Dataset, context: Context) -> Dataset:
        stored = table.stored[~np.isnan(table.stored)]
        if not stored.size or stored.min() < 0 or (stored != np.round(stored)).any():
            return table
        totals = _totals(table)
        low, high = np.quantile(totals, [0.05, 0.95])
        mean = totals.mean() / len(table.features)
        if stored.max() > max(10, 10 * mean) and high > 1.5 * low:
            context.log.warn(
                "counts",
                f"The values look like raw counts, with totals per sample from "
                f"{totals.min():,.0f} to {totals.max():,.0f}. Sequencing depth then links every "
                "pair of features; pass `library_size=True` to remove it.",
            )
        return table


def _totals(table: Dataset) -> Float[np.ndarray, " n"]:
    return np.sum([np.nansum(block, axis=1) for block in table.blocks()], axis=0)
