"""What the report's scripts draw from, as JSON values."""

import base64
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from diffnet_jax.plot import style
from diffnet_jax.plot.positions import label_angles, positions_of
from diffnet_jax.plot.rows import PAIR
from diffnet_jax.plot.tuning import null_histogram, path_curves
from diffnet_jax.study import wording
from diffnet_jax.study.network import Network

# These keep the file small enough to mail: at most 4 MB of sample values.
_MOST_POINTS = 1000
_MOST_VALUES = 1_500_000
_LEVELS = 2**16 - 1


def page_data(net: Network, edges: pd.DataFrame) -> dict[str, Any]:
    """`edges` are the rows of `net.edges` that the page shows; the scripts keep their order."""
    positions = positions_of(edges)
    angles = label_angles(edges, positions)
    node = {name: k for k, name in enumerate(positions)}
    labels = [group.label for group in net.groups]
    members = _drawn_samples(net, len(positions))
    values = net.values[list(positions)].to_numpy()[np.concatenate(members)]
    return {
        "groups": [
            {
                "label": group.label,
                "samples": group.samples,
                "drawn": len(members[k]),
                "colour": style.GROUPS[k % len(style.GROUPS)],
                "title": style.contrast(net, group.label),
            }
            for k, group in enumerate(net.groups)
        ],
        "nodes": [
            {"name": name, "x": round(x, 3), "y": round(y, 3), "angle": round(angles[name], 2)}
            | _quantised(column)
            for (name, (x, y)), column in zip(positions.items(), values.T, strict=True)
        ],
        "edges": [
            {"a": node[a], "b": node[b], "group": labels.index(group), "delta": delta, "r": r}
            for a, b, group, delta, r in zip(
                edges["feature_a"],
                edges["feature_b"],
                edges["group"],
                _numbers(edges["delta"]),
                _numbers(edges[["correlation_reference", "correlation_group"]]),
                strict=True,
            )
        ],
        "direction": style.direction(net),
        "legend": style.legend(net),
        "units": style.units(net),
        "colours": {
            "positive": style.POSITIVE,
            "negative": style.NEGATIVE,
            "ink": style.INK,
            "muted": style.MUTED,
            "faint": style.FAINT,
        },
        "penalty": {"name": wording.penalty_name(net), "value": _numbers(net.lam)},
        "shuffles": _shuffles(net),
        "curve": _curve(net),
        "paths": [_path(net, label) for label in labels[1:]],
    }


def _drawn_samples(net: Network, features: int) -> list[np.ndarray]:
    """Each group's rows; a random part of them where there are too many to tell apart."""
    most = min(_MOST_POINTS, _MOST_VALUES // (max(features, 1) * len(net.groups)))
    rng = np.random.default_rng(0)
    rows = [np.flatnonzero(net.samples["group"] == group.label) for group in net.groups]
    return [each if len(each) <= most else rng.choice(each, most, replace=False) for each in rows]


def _quantised(column: Float[np.ndarray, " n"]) -> dict[str, Any]:
    low, step = float(column.min()), float(np.ptp(column)) / _LEVELS
    levels = np.rint((column.astype(float) - low) / (step or 1.0)).clip(0, _LEVELS).astype("<u2")
    return {"low": low, "step": step, "levels": base64.b64encode(levels.tobytes()).decode()}


def _shuffles(net: Network) -> dict[str, Any] | None:
    if net.test is None:
        return None
    counts, bins = null_histogram(net)
    return {
        "counts": counts.tolist(),
        "bins": _numbers(bins),
        "observed": _numbers(net.test.statistic),
        "name": net.test.name,
        "setsPenalty": net.choice.by == "permutation",
    }


def _curve(net: Network) -> dict[str, Any] | None:
    usable = net.curve.loc[np.isfinite(net.curve["score"])]
    if usable.empty:
        return None
    return {
        "lams": _numbers(usable["lam"]),
        "scores": _numbers(usable["score"]),
        "name": net.choice.score,
        "threshold": net.choice.threshold,
    }


def _path(net: Network, group: str) -> dict[str, Any]:
    curves = path_curves(net, group)
    chosen = set(map(tuple, net.edges[PAIR].to_numpy()))
    return {
        "lams": _numbers(curves.columns),
        "curves": [
            {"name": " – ".join(pair), "chosen": pair in chosen, "deltas": deltas}
            for pair, deltas in zip(curves.index, _numbers(curves), strict=True)
        ],
    }


def _numbers(values: ArrayLike) -> Any:
    """Nested lists with null for what JSON cannot hold."""
    values = np.asarray(values, dtype=float)
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
