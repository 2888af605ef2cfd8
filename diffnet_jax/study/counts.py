"""Sequencing counts: noticing them, and scaling them by library size."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from diffnet_jax._text import listing
from diffnet_jax.data import Dataset
from diffnet_jax.errors import InputError
from diffnet_jax.notes import RunLog


def scale_libraries(table: Dataset, log: RunLog) -> Dataset:
    """Scale each sample to the median total. Runs before any feature is left out."""
    if (table.stored < 0).any():
        negative = np.concatenate([(block < 0).any(axis=0) for block in table.blocks()])
        raise InputError(
            f"`library_size=True` needs counts, but {listing(table.features[negative])} fall below "
            "zero. If the values are already normalised, leave the option out."
        )
    totals = _totals(table)
    if not totals.all():
        empty = table.samples.loc[totals == 0, "sample"]
        raise InputError(f"There are no counts at all in {listing(empty)}; remove those samples.")
    target = float(np.median(totals))
    log.step(
        "library-size",
        f"Scaled each sample's total (from {totals.min():,.6g} to {totals.max():,.6g}) to the "
        f"median, {target:,.6g}, then took log(1 + x).",
    )
    values = table.matrix * (target / totals)[:, None]
    return replace(table, matrix=values.tocsc() if table.sparse else values)


def take_logs(table: Dataset) -> Dataset:
    return replace(table, matrix=table.matrix.log1p() if table.sparse else np.log1p(table.matrix))


def warn_if_counts(table: Dataset, log: RunLog) -> None:
    """Counts are whole, skewed numbers whose totals vary; scores and gauges are not skewed."""
    stored = table.stored[~np.isnan(table.stored)]
    if not stored.size or stored.min() < 0 or (stored != np.round(stored)).any():
        return
    totals = _totals(table)
    low, high = np.quantile(totals, [0.05, 0.95])
    mean = totals.mean() / len(table.features)
    if stored.max() > max(10, 10 * mean) and high > 1.5 * low:
        log.warn(
            "counts",
            f"The values look like raw counts, with totals per sample from {totals.min():,.0f} to "
            f"{totals.max():,.0f}. Sequencing depth then links every pair of features; "
            "pass `library_size=True` to remove it.",
        )


def _totals(table: Dataset) -> Float[np.ndarray, " n"]:
    return np.sum([np.nansum(block, axis=1) for block in table.blocks()], axis=0)
