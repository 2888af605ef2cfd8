"""Thresholding rules, and the choice of their level by cross-validation."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, get_args

import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from diffnet_jax._batching import map_batch
from diffnet_jax.correlation.tiles import PairTile, Tiling
from diffnet_jax.errors import InputError
from diffnet_jax.resampling import Labels, OnProgress, collect, fold

Rule = Literal["hard", "soft", "adaptive-lasso"]

_ADAPTIVE_POWER = 4


class Scored(NamedTuple):
    """Raw estimates, and the level at which each would be set to zero."""

    value: Float[Array | np.ndarray, "*entries"]
    score: Float[Array | np.ndarray, "*entries"]

    def shrink(self, level: Float[ArrayLike, ""], rule: Rule) -> Float[Array, "*entries"]:
        # On the host, NumPy spares a compilation for each number of edges.
        xp: Any = np if isinstance(self.value, np.ndarray) else jnp
        dropped = self.score <= level
        ratio = level / xp.where(dropped, 1, self.score)
        kept = {"hard": 1, "soft": 1 - ratio, "adaptive-lasso": 1 - ratio**_ADAPTIVE_POWER}[rule]
        return xp.where(dropped, 0, self.value * kept)


class Estimand(Protocol):
    """A matrix to be thresholded. It is a static argument of `jit`, so it must be hashable."""

    @property
    def tiling(self) -> Tiling: ...

    def prepare(self, data: Any, labels: Labels) -> Any:
        """What all tiles share, from the rows that `labels` picks."""
        ...

    def scored(self, prepared: Any, tile: PairTile) -> Scored: ...


def check_rule(rule: str) -> None:
    if rule not in get_args(Rule):
        raise InputError(f"`rule=` must be one of {get_args(Rule)}, not {rule!r}.")


def tau_grid() -> Float[np.ndarray, " levels"]:
    """The paper's interval [0, 5], in steps of 0.05."""
    return np.linspace(0, 5, 101)


def held_out_losses(
    estimand: Estimand,
    key: PRNGKeyArray,
    data: Any,
    levels: Float[ArrayLike, " levels"],
    *,
    rule: Rule,
    folds: int,
    repeats: int,
    mesh: Mesh | None = None,
    progress: OnProgress | None = None,
) -> Float[Array, " levels"]:
    """Each level's squared Frobenius distance from the raw estimate of a held-out fold.

    `data.design` says which rows are held out together.
    """
    statistic, count = _ThresholdLoss(estimand, rule, folds), folds * repeats
    losses = collect(
        statistic, key, count, (data, levels), per_key=folds, mesh=mesh, progress=progress
    )
    return losses.mean(axis=0)


@dataclass(frozen=True)
class _ThresholdLoss:
    estimand: Estimand
    rule: Rule
    folds: int

    def __call__(
        self, inputs: tuple[Any, Array], key: PRNGKeyArray, index: Int[Array, ""]
    ) -> Float[Array, " levels"]:
        (data, levels), estimand = inputs, self.estimand
        parts = fold(key, data.design, self.folds, index % self.folds)
        train, test = (estimand.prepare(data, labels) for labels in parts)
        copies = 2 if estimand.tiling.split is None else 1

        def on_tile(tile: PairTile) -> Float[Array, " levels"]:
            fitted, target = estimand.scored(train, tile), estimand.scored(test, tile).value
            weight = jnp.where(tile.diagonal, 1, copies).astype(target.dtype)
            weight = jnp.broadcast_to(jnp.where(tile.inside, weight, 0), target.shape)

            def loss(level: Float[Array, ""]) -> Float[Array, ""]:
                return jnp.sum(weight * (fitted.shrink(level, self.rule) - target) ** 2)

            return map_batch(loss, levels)

        return estimand.tiling.map(on_tile).sum(axis=0)
