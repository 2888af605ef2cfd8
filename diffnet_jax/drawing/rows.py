"""Which rows of a result a drawing shows."""

import pandas as pd

from diffnet_jax._text import listing
from diffnet_jax.data.names import label_text
from diffnet_jax.errors import InputError
from diffnet_jax.study.network import Network

PAIR = ["feature_a", "feature_b"]
# Beyond this a drawing is unreadable, and the layout's quadratic cost starts to show.
MOST_PAIRS = 1500


def compared_group(net: Network, group: object) -> str:
    """The label of a non-reference group; by default the first that has an edge."""
    others = [other.label for other in net.groups[1:]]
    changed = set(net.edges["group"])
    first = next((label for label in others if label in changed), others[0])
    label = first if group is None else label_text(group)
    if label not in others:
        raise InputError(
            f"{label!r} is not compared with the reference {net.reference!r}. "
            f"Pass `group=` one of {listing(others, len(others))}."
        )
    return label


def strongest(edges: pd.DataFrame, pairs: int) -> pd.DataFrame:
    """Every row of the first `pairs` pairs of an edge table, which lists the strongest first."""
    if pairs < 1:
        raise InputError(f"`top=` must be at least 1, not {pairs}.")
    return edges.loc[edges.groupby(PAIR, sort=False).ngroup() < pairs]


def pairs_of(net: Network, group: str) -> set[tuple[str, str]]:
    """The pairs in that group's network."""
    return set(map(tuple, net.edges.loc[net.edges["group"] == group, PAIR].to_numpy()))


def changed_in(edges: pd.DataFrame, group: str) -> pd.DataFrame:
    """The rows in which this group differs from the reference."""
    return edges.loc[(edges["group"] == group) & (edges["delta"] != 0)]
