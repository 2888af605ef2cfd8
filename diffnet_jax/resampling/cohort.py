"""From data and a relabelling to a problem: one route for the observed data and every resample."""

from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Real

from diffnet_jax._linalg import divide
from diffnet_jax.covariance.psd import psd_factor
from diffnet_jax.covariance.rank import from_tau, tau_b
from diffnet_jax.errors import InputError
from diffnet_jax.penalties import GroupLasso, Lasso, Penalty
from diffnet_jax.problem import Problem, from_factors
from diffnet_jax.resampling.cells import Cells
from diffnet_jax.resampling.design import Design
from diffnet_jax.resampling.draws import Labels, observed
from diffnet_jax.resampling.ranks import Ranks, quantiles

Transform = Literal["normal-scores", "scale", "none", "kendall"]
TRANSFORMS: tuple[Transform, ...] = get_args(Transform)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Cohort:
    """Data, its design, and how a problem is made from them. Build it with `Cohort.of`.

    Every resample is transformed afresh within each group and source. Sources are then pooled in
    proportion to their rows. Only `of` and `problem()` are part of the public interface.
    """

    data: Ranks | Float[np.ndarray | Array, "n p"]
    design: Design
    ridge: Float[np.ndarray | Array, ""] | None  # None keeps its terms out of the program
    penalty: Penalty
    transform: Transform = field(metadata={"static": True})
    symmetric: bool = field(metadata={"static": True})
    dtype: np.dtype = field(metadata={"static": True})

    @classmethod
    def of(
        cls,
        x: Real[ArrayLike, "n p"],
        design: Design,
        *,
        transform: Transform = "normal-scores",
        symmetric: bool = True,
        ridge: float = 0.0,
        penalty: Penalty | None = None,
    ) -> "Cohort":
        """Prepare `x` on the host. The default penalty is the lasso; grouped, past two groups."""
        values = np.asarray(x)
        _check(values, design, transform, ridge)
        dtype = np.dtype(np.float32 if values.dtype == np.float32 else jnp.result_type(float))
        if transform in ("normal-scores", "kendall"):
            data = Ranks.of(values, design)
        else:
            data = _residuals(values, design, scale=transform == "scale").astype(dtype)
        if penalty is None:
            penalty = Lasso() if design.n_groups == 2 else GroupLasso()
        shift = np.asarray(ridge, dtype) if ridge else None
        return cls(data, design, shift, penalty, transform, symmetric, dtype)

    @property
    def n_features(self) -> int:
        return len(self.data.order) if isinstance(self.data, Ranks) else self.data.shape[1]

    @jax.jit
    def scores(self, labels: Labels | None = None) -> tuple[Float[Array, "_rows p"], ...]:
        """Each group's transformed, centred rows, in the order of `labels.rows`. Padding is 0."""
        cells = self._cells(labels)
        centred, scale = self._transformed(cells)
        return cells.split(centred * cells.spread(scale))

    @jax.jit
    def factors(self, labels: Labels | None = None) -> tuple[Float[Array, "_rows p"], ...]:
        """For each group, f with `f.T @ f` its covariance or latent correlation matrix."""
        cells = self._cells(labels)
        if self.transform == "kendall" and isinstance(self.data, Ranks):
            return _kendall_factors(self.data, cells)
        centred, scale = self._transformed(cells)
        scale *= _inverse_root(cells.sizes.sum(axis=1, keepdims=True))
        return cells.split(centred * cells.spread(scale))

    @jax.jit
    def problem(self, labels: Labels | None = None) -> Problem:
        """The D-trace problem of every other group against the first."""
        return from_factors(
            list(self.factors(labels)),
            symmetric=self.symmetric,
            ridge=0.0 if self.ridge is None else self.ridge,
            penalty=self.penalty,
            stacked=self.design.n_groups > 2,
        )

    def operations(self) -> float:
        """About what one shuffle's statistic costs, in operations of a float32 product."""
        p, n = self.n_features, len(self.design.group)
        if self.transform == "kendall":
            return (
                float(np.sum(self.design.cells() ** 2.0)) * p**2
                + 25.0 * self.design.n_groups * p**3
            )
        return n * p * (1.3 * p + 1500)

    def merge_sources(self, merged: Bool[np.ndarray, " sources"]) -> "Cohort":
        """The cohort with those sources, each already on its own scale, treated as one."""
        group, source = np.asarray(self.design.group), np.asarray(self.design.source)
        sources = np.where(merged[source], -1, source)
        design = Design.of(group, sources=sources, subjects=self.design.subject)
        if not isinstance(self.data, Ranks):
            return replace(self, design=design)
        places = np.asarray(self.data.below).T
        values = np.where(merged[source, None], quantiles(places, source), places)
        return replace(self, data=Ranks.of(values, design), design=design)

    def _cells(self, labels: Labels | None) -> Cells:
        labels = observed(self.design) if labels is None else labels
        return Cells.of(labels, self.design.n_sources, self.dtype)

    def _transformed(
        self, cells: Cells
    ) -> tuple[Float[Array, "slots p"], Float[Array, "groups sources p"]]:
        """Rows centred within their cell, and what each cell's are to be multiplied by."""
        ranked = isinstance(self.data, Ranks)
        z = (
            self.data.normal_scores(cells)
            if isinstance(self.data, Ranks)
            else self.data[cells.rows]
        )
        # Rounding that depends on a row's place would give equal ranks unequal scores.
        means = cells.exact_means if ranked else cells.means
        centred = z - cells.spread(means(jnp.asarray(z)))
        variance, sizes = means(centred * centred), cells.sizes
        if ranked:
            # Where a feature is constant in one source, the others make up its unit variance.
            varying = jnp.where(variance > 0, sizes, 0).sum(axis=1, keepdims=True)
            variance *= divide(varying, sizes.sum(axis=1, keepdims=True))
        elif self.transform == "scale":
            pooled = divide(jnp.sum(variance * sizes, axis=0), sizes.sum(axis=0))
            variance = jnp.broadcast_to(pooled, variance.shape)
        else:
            variance = jnp.ones_like(variance)
        return centred, _inverse_root(variance)


def _kendall_factors(ranks: Ranks, cells: Cells) -> tuple[Float[Array, "p p"], ...]:
    """Eigenvalues are clipped, since a max-norm projection is too slow to repeat in every draw."""
    dtype, places = cells.member.dtype, jnp.asarray(ranks.below).T[cells.rows]
    first_slots = np.cumsum((0, *cells.labels.capacity[:-1]), dtype=np.int32)
    starts = cells.starts - cells.starts[:, :1] + first_slots[:, None]

    def add_source(total: Array, cell: tuple[Array, Array]) -> tuple[Array, None]:
        start, count = cell
        return total + count.astype(dtype) * tau_b(places, start, count, dtype), None

    def factor(group: tuple[Array, Array]) -> Float[Array, "p p"]:
        total, _ = jax.lax.scan(add_source, jnp.zeros(places.shape[1:] * 2, dtype), group)
        root = psd_factor(from_tau(divide(total, group[1].sum().astype(dtype))))
        # Clipping inflates the diagonal, and more so in the smaller group.
        return root * _inverse_root(jnp.sum(root * root, axis=0, keepdims=True))

    return tuple(jax.lax.map(factor, (starts, cells.counts)))


def _inverse_root(x: Float[Array, "..."]) -> Float[Array, "..."]:
    return divide(1.0, jnp.sqrt(x))


def _residuals(x: Real[np.ndarray, "n p"], design: Design, scale: bool) -> Float[np.ndarray, "n p"]:
    """Rows less their own group's mean, so that no shuffle takes a shift for a covariance."""
    residuals = x.astype(np.float64)
    group, source = np.asarray(design.group), np.asarray(design.source)
    for s, k in zip(*np.nonzero(design.cells()), strict=True):
        rows = (source == s) & (group == k)
        # Taking one row off first leaves a constant feature exactly zero.
        shifted = residuals[rows] - residuals[rows.argmax()]
        residuals[rows] = shifted - shifted.mean(axis=0)
    if scale:
        for s in range(design.n_sources):
            deviation = residuals[source == s].std(axis=0)
            residuals[source == s] /= np.where(deviation > 0, deviation, 1)
    return residuals


def _check(x: np.ndarray, design: Design, transform: str, ridge: float) -> None:
    if transform not in TRANSFORMS:
        raise InputError(f"`transform=` must be one of {TRANSFORMS}, not {transform!r}.")
    if not 0 <= ridge < np.inf:
        raise InputError(f"`ridge=` must be zero or positive, not {ridge!r}.")
    if x.ndim != 2 or len(x) != len(design.group) or x.dtype.kind not in "biuf":
        raise InputError(
            f"The data must be a real matrix with one row for each of the design's "
            f"{len(design.group)} labels, but it has shape {x.shape} and type {x.dtype}."
        )
    if (x.size + 32 * x.shape[1]) * design.n_groups >= 2**31:
        raise InputError(f"Data of shape {x.shape} is too large to resample. Keep fewer features.")
    if not np.isfinite(x).all():
        row, column = np.argwhere(~np.isfinite(x))[0]
        raise InputError(
            f"The value in row {row}, column {column} is {x[row, column]}. Drop or impute it."
        )
