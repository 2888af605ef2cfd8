"""Simulated and real studies whose truth is known, for checking error rates."""

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import stats

from bench.common import real_table
from diffnet_jax.resampling import Design
from diffnet_jax.simulate import changed_entries
from diffnet_jax.simulate.simulation import autoregressive, draw

TAILS = 6
CHANGES, STRENGTH = 5, 0.4
REAL_GROUPS = [
    ("aml_gse13159", "cancer"),
    ("tcga_brca", "Luminal_A"),
    ("tcga_gbm", "Mesenchymal"),
    ("spambase", "spam"),
]


class Study(NamedTuple):
    """`covariances` is None where the groups are random parts of one real group."""

    x: Float[np.ndarray, "n p"]
    design: Design
    changed: Bool[np.ndarray, "p p"]
    covariances: Float[np.ndarray, "2 p p"] | None = None
    heavy: bool = False

    def estimand(self, method: str, transform: str) -> Float[np.ndarray, "p p"]:
        """The difference that this method estimates after this transform."""
        if self.covariances is None:
            return np.zeros(self.changed.shape)
        matrices, variances = self.covariances, np.einsum("kii->ki", self.covariances)
        if method == "precision" and transform == "scale":
            variances = np.average(variances, axis=0, weights=self.design.n_rows)
        matrices = matrices / np.sqrt(variances[..., :, None] * variances[..., None, :])
        if self.heavy and transform == "normal-scores":
            matrices = np.interp(matrices, *_normal_score_correlations())
        first, second = np.linalg.inv(matrices) if method == "precision" else matrices
        return second - first


Maker = Callable[[int], Study]


def simulated(
    model: str, p: int, sizes: tuple[int, int], *, changes: int, heavy: bool, paired: bool = False
) -> Maker:
    """Gaussian or t₆ groups in which `changes` entries move by ±0.4, new ones for every seed.

    The "chain" and "AR(0.5)" models change the precision matrix, "AR(0.3)" the correlations.
    A `paired` subject is in both groups, and its two rows correlate at 0.8.
    """
    group = np.repeat([0, 1], sizes)
    design = Design.of(group, subjects=np.tile(np.arange(sizes[0]), 2) if paired else None)

    def make(seed: int) -> Study:
        rng = np.random.default_rng(seed)
        covariances, delta = _model(model, p, changes, rng)
        x1, x2 = draw(covariances, sizes, rng)
        if paired:
            roots = np.linalg.cholesky(covariances)
            x2 = 0.8 * x1 @ np.linalg.solve(roots[0].T, roots[1].T) + 0.6 * x2
        x = np.concatenate([x1, x2])
        if heavy:
            x *= np.sqrt((TAILS - 2) / rng.chisquare(TAILS, (len(x), 1)))
        return Study(x, design, delta != 0, covariances, heavy)

    return make


def real_parts(
    folder: Path | None,
    *,
    share: float = 0.5,
    features: int | None = None,
    subjects: int | None = None,
) -> Iterator[tuple[str, Maker]]:
    """For each real group, random splits of at most `subjects` subjects into two groups.

    The first group gets `share` of them. A patient's platforms stay together.
    """
    for name, label in REAL_GROUPS:
        if (table := real_table(folder, name)) is None:
            continue
        table = table[table["group"] == label].sort_values("sample", kind="stable")
        values = table.select_dtypes("number").to_numpy(dtype=float)[:, :features]
        # Every patient is on every platform, so one design serves all splits.
        sources = table["source"].nunique() if "source" in table else 1
        values = values.reshape(-1, sources, values.shape[1])
        count = min(subjects or len(values), len(values))
        yield f"{name}, {label}", _splits(values, count, round(share * count))


def _splits(values: Float[np.ndarray, "subjects sources p"], count: int, first: int) -> Maker:
    _, sources, p = values.shape
    subject, source = np.divmod(np.arange(count * sources), sources)
    design = Design.of(subject >= first, sources=source, subjects=subject)

    def make(seed: int) -> Study:
        chosen = np.random.default_rng(seed).permutation(len(values))[:count]
        return Study(values[chosen].reshape(-1, p), design, np.zeros((p, p), bool))

    return make


def _model(
    model: str, p: int, changes: int, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "2 p p"], Float[np.ndarray, "p p"]]:
    if model == "chain":
        truth = changed_entries(p, 1, edges=changes, strength=STRENGTH, seed=rng)
        return truth.covariances, truth.delta
    inverse = model == "AR(0.5)"
    first = np.linalg.inv(autoregressive(p, 0.5)) if inverse else autoregressive(p, 0.3)
    while True:
        delta = np.zeros((p, p))
        rows, cols = rng.choice(p, (2, changes), replace=False)
        delta[rows, cols] = delta[cols, rows] = rng.choice([-STRENGTH, STRENGTH], changes)
        matrices = np.stack([first, first + delta])
        if np.linalg.eigvalsh(matrices).min() > 0.05:
            return np.linalg.inv(matrices) if inverse else matrices, delta


@cache
def _normal_score_correlations() -> tuple[np.ndarray, np.ndarray]:
    """Correlations of a t₆ pair, and those of its normal scores, by quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    tail = stats.norm.sf(np.abs(nodes))
    squares = np.where(nodes < 0, stats.chi2.ppf(tail, TAILS), stats.chi2.isf(tail, TAILS))
    radii = np.sqrt(TAILS / squares)
    radius, u, v = np.meshgrid(radii, nodes, nodes, indexing="ij", sparse=True)
    weight = np.einsum("a,b,c->abc", weights, weights, weights) / weights.sum() ** 3

    def score(t: np.ndarray) -> np.ndarray:
        return np.sign(t) * stats.norm.isf(stats.t.sf(np.abs(t), TAILS))

    grid = np.linspace(-1, 1, 41)
    others = (radius * (r * u + np.sqrt(1 - r * r) * v) for r in grid)
    moments = np.array([np.sum(weight * score(radius * u) * score(other)) for other in others])
    return grid, moments / moments[-1]
