"""What reading gives."""

from dataclasses import dataclass

import pandas as pd

from diffnet_jax.notes import Note


@dataclass(frozen=True, eq=False)
class Table:
    """Samples in rows, with what is known about each. All parts share one index of sample ids.

    Attributes:
        values: One float64 column per feature; NaN where a value is missing.
        groups: The label of each sample, as text.
        sources: The platform of each sample.
        subjects: The subject of each sample, if `subjects=` named a column.
        covariates: The columns that `covariates=` named, as numbers or as text.
        notes: What was inferred or left out, in sentences.
        warnings: Those of the notes that tell of lost data or of a guess.
        checksums: The SHA-256 of each file that was read, by path.
    """

    values: pd.DataFrame
    groups: pd.Series | None
    sources: pd.Series | None
    subjects: pd.Series | None
    covariates: pd.DataFrame | None
    notes: tuple[Note, ...]
    warnings: tuple[Note, ...]
    checksums: dict[str, str]
