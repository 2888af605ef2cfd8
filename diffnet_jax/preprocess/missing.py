"""Missing and infinite values."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from diffnet_jax._text import count, listing
from diffnet_jax.data import Dataset
from diffnet_jax.errors import InputError
from diffnet_jax.notes import Note, RunLog
from diffnet_jax.preprocess.records import Preprocessing
from diffnet_jax.preprocess.size import check_table
from diffnet_jax.preprocess.step import Context, Step

_NOTABLE_SHARE = 0.1


class HandleMissing(Step):
    """Refuse, drop or impute, as `missing=` says."""

    def needed(self, table: Dataset, context: Context) -> bool:
        return not np.isfinite(table.stored).all()

    def apply(self, table: Dataset, context: Context) -> Dataset:
        refuse_infinite(table)
        policy = context.options.missing
        absent = _mask(table, np.isnan)
        features, samples = absent.sum(axis=0) > 0, absent.sum(axis=1) > 0
        if policy == "refuse":
            raise InputError(
                f"Found {_places(table, absent, 'missing value')}. Choose "
                f'`missing="drop-features"` (loses {features.sum():,} of {len(features):,}), '
                f'`missing="drop-samples"` (loses {samples.sum():,} of {len(samples):,}) or '
                '`missing="impute"` (the median of the feature in its group).'
            )
        if policy == "impute":
            return _impute(table.dense(), absent, context.log)
        by_row = policy == "drop-samples"
        names = table.samples.loc[samples, "sample"] if by_row else table.features[features]
        noun = "sample" if by_row else "feature"
        if (samples if by_row else features).all():
            raise InputError(f'Every {noun} has a missing value. Use `missing="impute"` instead.')
        dropped = f"Dropped {count(len(names), noun)} with missing values"
        if by_row:
            context.log.add(Note.of_samples("missing", dropped, names))
            return table.rows(~samples)
        context.log.step("missing", f"{dropped}: {listing(names)}.", names)
        return table.columns(~features)

    def describe(self, options: Preprocessing) -> dict[str, str]:
        dropped = {
            "drop-samples": "Samples with missing values",
            "impute": "Features with too few values to impute",
        }.get(options.missing, "Features with missing values")
        imputed = "Missing values were imputed by the feature's median in its group and source."
        return {"missing": f"{dropped} were left out.", "impute": imputed}


def refuse_infinite(table: Dataset) -> None:
    """No policy covers infinities: they come from a slip that the caller should see."""
    if np.isinf(table.stored).any():
        raise InputError(
            f"Found {_places(table, _mask(table, np.isinf), 'infinite value')}. The logarithm of "
            "zero is the usual cause: use log(1 + x), or mark such values as missing."
        )


def _impute(table: Dataset, absent: Bool[np.ndarray, "n p"], log: RunLog) -> Dataset:
    # A median from other groups or sources would be an outlier here, and invent correlations.
    strata = table.strata("group", "source")
    hopeless = np.any([absent[rows].mean(axis=0) > 0.5 for rows in strata], axis=0)
    if hopeless.any():
        names = table.features[hopeless]
        text = f"Dropped {count(len(names), 'feature')} missing from most of a group or source"
        log.step("missing", f"{text}: {listing(names)}.", names)
    table, absent = table.columns(~hopeless), absent[:, ~hopeless]
    if not absent.any():
        return table
    values = table.matrix.copy()
    for rows in strata:
        values[rows] = np.where(absent[rows], np.nanmedian(values[rows], axis=0), values[rows])
    names = table.features[absent.any(axis=0)]
    log.step(
        "impute",
        f"Filled {count(int(absent.sum()), 'missing value')} in {count(len(names), 'feature')} "
        "with the feature's median in its group and source.",
        names,
    )
    heavy = np.any([absent[rows].mean(axis=0) > _NOTABLE_SHARE for rows in strata], axis=0)
    if heavy.any():
        log.warn(
            "impute",
            f"Over {_NOTABLE_SHARE:.0%} of a group's values were imputed for "
            f"{listing(table.features[heavy])}. That weakens their correlations there, which can "
            'pass for a change; compare with `missing="drop-features"`.',
        )
    return replace(table, matrix=values)


def _mask(table: Dataset, test: np.ufunc) -> Bool[np.ndarray, "n p"]:
    check_table(*table.matrix.shape)
    return np.hstack([test(block) for block in table.blocks()])


def _places(table: Dataset, mask: Bool[np.ndarray, "n p"], noun: str) -> str:
    row, column = np.unravel_index(mask.argmax(), mask.shape)
    return (
        f"{count(int(mask.sum()), noun)}, the first in feature {table.features[column]!r}, "
        f"sample {table.samples['sample'].iloc[int(row)]!r}"
    )
