"""The difference as a heat map."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from diffnet_jax.drawing import legend
from diffnet_jax.drawing.rows import PAIR, changed_in, compared_group
from diffnet_jax.errors import InputError
from diffnet_jax.plot import style
from diffnet_jax.study.network import Network

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def heatmap(
    net: Network, *, group: object = None, top: int = 30, ax: "Axes | None" = None
) -> "Axes":
    """Draw delta between the `top` best-connected features; white is no edge.

    All groups share the order of features and the colour scale. `group` is chosen as in `network`.
    """
    from matplotlib.colors import LinearSegmentedColormap

    group = compared_group(net, group)
    if top < 2:
        raise InputError(f"`top=` must be at least 2, not {top}.")
    ax = style.axes(ax, (6.6, 5.4))
    shown = f": {top} of {len(net.hubs):,} features with edges" if len(net.hubs) > top else ""
    style.title(ax, legend.contrast(net, group) + shown)
    if not net.n_edges:
        return style.nothing(ax, "No edges")

    hubs = net.hubs["feature"].head(top)
    among = net.edges.loc[net.edges[PAIR].isin(set(hubs)).all(axis="columns")]
    names = _neighbours_together(pd.Index(hubs), among)
    edges = changed_in(among, group)
    rows, cols = (names.get_indexer(pd.Index(edges[end])) for end in PAIR)
    matrix = np.full((len(names), len(names)), np.nan)
    matrix[rows, cols] = matrix[cols, rows] = edges["delta"].to_numpy()

    # The scale jumps at zero, so that the weakest edge still stands out from no edge.
    stops = [legend.NEGATIVE, "#C4DFEF", "#F8D9C2", legend.POSITIVE][:: net.method.direction]
    scale = list(zip((0, 0.499, 0.501, 1), stops, strict=True))
    colours = LinearSegmentedColormap.from_list("delta", scale).with_extremes(bad="white")
    limit = (among if len(among) else net.edges)["delta"].abs().max()
    image = ax.imshow(matrix, cmap=colours, vmin=-limit, vmax=limit, interpolation="nearest")
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.7)
    bar.set_label(f"Δ; orange: {legend.meanings(net)[0].split(' (')[0]}", fontsize="small")
    size = "small" if len(names) <= 20 else "x-small"
    ax.set_xticks(range(len(names)), names, rotation=90, fontsize=size)
    ax.set_yticks(range(len(names)), names, fontsize=size)
    style.as_written([*ax.get_xticklabels(), *ax.get_yticklabels()])
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(np.arange(len(names) + 1) - 0.5, minor=True)
    ax.grid(which="minor", color="#E4E7EB", linewidth=0.5)
    ax.axline((0, 0), slope=1, color=legend.FAINT, linewidth=0.6)
    ax.tick_params(which="both", length=0)
    ax.spines[:].set(visible=True, color=legend.FAINT)
    return ax


def _neighbours_together(names: pd.Index, edges: pd.DataFrame) -> pd.Index:
    """An order that gathers the entries near the diagonal, a block for each component."""
    from scipy.sparse import coo_array, csgraph

    ends = tuple(names.get_indexer(pd.Index(edges[end])) for end in PAIR)
    graph = coo_array((np.ones(len(edges)), ends), shape=(len(names), len(names)))
    return names[csgraph.reverse_cuthill_mckee(graph.tocsr())]
