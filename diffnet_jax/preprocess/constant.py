"""Features that do not vary in some group, and so have no correlation there."""

import numpy as np
from jaxtyping import Bool, Float

from diffnet_jax._text import count, listing
from diffnet_jax.data import Dataset
from diffnet_jax.errors import InputError
from diffnet_jax.preprocess.step import Context, Step


class DropConstant(Step):
    """Refuses a table that is left with fewer than two features."""

    def __init__(self, when: str = "") -> None:
        self.when = when

    def apply(self, table: Dataset, context: Context) -> Dataset:
        varies: dict[str, Bool[np.ndarray, " p"]] = {}
        strata = table.strata("group", "source")
        spread = np.hstack([[_varies(block[rows]) for rows in strata] for block in table.blocks()])
        for rows, here in zip(strata, spread, strict=True):
            label = table.samples["group"].iloc[rows[0]]
            varies[label] = varies.get(label, False) | here
        keep = np.ones(len(table.features), dtype=bool)
        places = {"every group": np.any(list(varies.values()), axis=0)}
        for place, here in (
            places | {f"group {label!r}": v for label, v in varies.items()}
        ).items():
            names = table.features[keep & ~here]
            if len(names):
                context.log.step(
                    "constant",
                    f"Dropped {count(len(names), 'feature')} constant in {place}{self.when}: "
                    f"{listing(names)}. A feature must vary in each group to have correlations.",
                    names,
                )
            keep &= here
        if keep.sum() < 2:
            constant = f" ({listing(table.features[~keep])} are constant)" if not keep.all() else ""
            raise InputError(
                f"A network needs two features that vary within each group, but the table has "
                f"{keep.sum()}{constant}{self.when}. Check that features are columns and "
                "samples rows."
            )
        return table if keep.all() else table.columns(keep)


def _varies(block: Float[np.ndarray, "n p"]) -> Bool[np.ndarray, " p"]:
    # Relative, so that units do not matter, and rounding error does not count as variation.
    return np.ptp(block, axis=0) > 1e-14 * np.abs(block).max(axis=0)
