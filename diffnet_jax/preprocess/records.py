"""The options that the steps read, and the groups that they leave."""

from dataclasses import dataclass
from typing import Literal

Missing = Literal["refuse", "drop-features", "drop-samples", "impute"]
Duplicates = Literal["mean", "sum", "most-variable", "rename", "refuse"]


@dataclass(frozen=True, kw_only=True)
class Preprocessing:
    """The options about the data. An annotation passed as unnamed values is "(values)"."""

    groups: str
    reference: str | None
    compare: tuple[str, ...] | None
    sources: str | None
    subjects: str | None
    covariates: tuple[str, ...]
    layer: str | None
    features: tuple[str, ...] | None
    most_variable: int | None
    missing: Missing
    duplicates: Duplicates
    library_size: bool
    seed: int


@dataclass(frozen=True)
class Group:
    """One compared group: its rows, and the independent subjects that they come from."""

    label: str
    samples: int
    subjects: int
