"""Gaussian samples together with the truth that they were drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from diffnet_jax.errors import InputError

Seed: TypeAlias = int | np.random.Generator
Sizes: TypeAlias = int | Sequence[int]


@dataclass(frozen=True, eq=False)
class Simulation:
    """Samples of each group, the covariances behind them, and the difference to recover.

    `delta` is each later group minus the first: `(p, p)` for two groups, else `(K - 1, p, p)`.
    """

    samples: tuple[Float[np.ndarray, "_ p"], ...]
    covariances: Float[np.ndarray, "K p p"]
    delta: Float[np.ndarray, "*blocks p p"]

    @property
    def x1(self) -> Float[np.ndarray, "n1 p"]:
        """The samples of the reference group."""
        return self.samples[0]

    @property
    def x2(self) -> Float[np.ndarray, "n2 p"]:
        """The samples of the second group."""
        return self.samples[1]

    def resample(self, n: Sizes, *, seed: Seed) -> "Simulation":
        """Fresh samples of the same truth."""
        # A stream of its own, or the seed that made this simulation would repeat its samples.
        (stream,) = np.random.default_rng(seed).spawn(1)
        return replace(self, samples=draw(self.covariances, n, stream))


def draw(
    covariances: Float[np.ndarray, "K p p"], n: Sizes, seed: Seed
) -> tuple[Float[np.ndarray, "_ p"], ...]:
    """Zero-mean Gaussian samples for each covariance."""
    groups, p, _ = covariances.shape
    sizes = np.full(groups, n) if np.ndim(n) == 0 else np.asarray(n)
    if sizes.shape != (groups,) or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise InputError(f"n must be a positive integer, or {groups} of them; got {n!r}.")
    rng = np.random.default_rng(seed)
    roots = np.linalg.cholesky(covariances)
    return tuple(
        rng.standard_normal((size, p)) @ root.T for size, root in zip(sizes, roots, strict=True)
    )


def from_precisions(precisions: Float[np.ndarray, "K p p"], n: Sizes, seed: Seed) -> Simulation:
    """Simulate groups with these precision matrices."""
    covariances = np.linalg.inv(precisions)
    covariances = (covariances + covariances.mT) / 2
    delta = precisions[1:] - precisions[0]
    return Simulation(
        draw(covariances, n, seed), covariances, delta[0] if len(delta) == 1 else delta
    )


def lags(p: int) -> Float[np.ndarray, "p p"]:
    """The distance |i - j| of each entry from the diagonal."""
    index = np.arange(p, dtype=float)
    return np.abs(index[:, None] - index)


def autoregressive(p: int, rho: float) -> Float[np.ndarray, "p p"]:
    """The matrix with entries `rho ** |i - j|`."""
    return rho ** lags(p)


def mirror(matrix: Float[np.ndarray, "*batch p p"]) -> Float[np.ndarray, "*batch p p"]:
    """The strict upper triangle and its mirror image, with a zero diagonal."""
    upper = np.triu(matrix, 1)
    return upper + upper.mT


def require_features(p: int, least: int) -> None:
    if p < least:
        raise InputError(f"This model needs p of at least {least}; got {p}.")
