"""The flags about input files, which mean the same in every command."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from diffnet_jax.io.read.table import Table

_SAME_NAME = (
    *("samples", "join_on", "ignore", "known_features"),
    *("orientation", "decimal", "encoding", "sheet", "layer"),
)
_OPTIONS = {
    "group": "groups",
    "subject": "subjects",
    "source": "sources",
    "covariate": "covariates",
} | {name: name for name in _SAME_NAME}


def read_tables(flags: Mapping[str, Any], **more: Any) -> "Table":
    """Read a command's tables. `flags` holds its arguments, and `more` other options to pass."""
    from diffnet_jax.io.read.table import read_table

    given = {
        option: flags[flag] for flag, option in _OPTIONS.items() if flags.get(flag) is not None
    }
    return read_table(flags["tables"], **given, **more)
