"""From data and a relabelling to a problem: one route for the observed data and every resample."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Real

from diffnet_jax._linalg import divide, matmul
from diffnet_jax.covariance.psd import psd_factor
from diffnet_jax.covariance.rank import from_tau, tau_b
from diffnet_jax.errors import InputError
from diffnet_jax.penalties import GroupLasso, Lasso, Penalty
from diffnet_jax.problem import Problem, from_factors
from diffnet_jax.resampling.design import Design
from diffnet_jax.resampling.draws import Labels, observed
from diffnet_jax.resampling.ranks import Ranks, quantiles

Transform = Literal["normal-scores", "scale", "none", "kendall"]
TRANSFORMS: tuple[Transform, ...] = get_args(Transform)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Cohort:
    """Data, its design, and how a problem is made from them. Build it with `Cohort.of`.

    The methods take `Labels`, by default the observed ones, and transform afresh within each
    group and source. Sources are then pooled in proportion to their rows.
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
        return jax.tree.leaves(self.data)[0].shape[1]

    @jax.jit
    def scores(self, labels: Labels | None = None) -> tuple[Float[Array, "_rows p"], ...]:
        """Each group's transformed, centred rows, in the order of `labels.rows`. Padding is 0."""
        groups = self._groups(labels)
        if isinstance(self.data, Ranks):
            return tuple(_normal_scores(self.data, group) for group in groups)
        centred = [group.centre(self.data[group.rows]) for group in groups]
        if self.transform == "none":
            return tuple(centred)
        squares = sum(group.sums(z * z) for group, z in zip(groups, centred, strict=True))
        counts = sum(group.counts for group in groups)
        scale = _inverse_root(divide(squares, jnp.asarray(counts, self.dtype)[:, None]))
        return tuple(z * group.spread(scale) for group, z in zip(groups, centred, strict=True))

    @jax.jit
    def factors(self, labels: Labels | None = None) -> tuple[Float[Array, "_rows p"], ...]:
        """For each group, f with `f.T @ f` its covariance or latent correlation matrix."""
        groups = self._groups(labels)
        if self.transform == "kendall" and isinstance(self.data, Ranks):
            return tuple(_kendall_factor(self.data, group) for group in groups)
        scores = self.scores(labels)
        return tuple(z * _inverse_root(g.size) for g, z in zip(groups, scores, strict=True))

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

    def merge_sources(self, merged: Bool[np.ndarray, " sources"]) -> "Cohort":
        """The cohort with those sources, each already on its own scale, treated as one."""
        group, source = np.asarray(self.design.group), np.asarray(self.design.source)
        sources = np.where(merged[source], -1, source)
        design = Design.of(group, sources=sources, subjects=self.design.subject)
        if not isinstance(self.data, Ranks):
            return replace(self, design=design)
        places = np.asarray(self.data.below)
        values = np.where(merged[source, None], quantiles(places, source), places)
        return replace(self, data=Ranks.of(values, design), design=design)

    def _groups(self, labels: Labels | None) -> list["_Group"]:
        labels = observed(self.design) if labels is None else labels
        sources = jnp.arange(self.design.n_sources, dtype=jnp.int32)
        groups = []
        for k in range(self.design.n_groups):
            rows, present = labels.rows(k)
            cells = (sources[:, None] == self.design.source[rows][None, :]) & present[None, :]
            groups.append(_Group(jnp.asarray(labels.group) == k, rows, cells.astype(self.dtype)))
        return groups


class _Group(NamedTuple):
    """One group of a resample. `cells` has a 1 where a row is present and from that source."""

    member: Bool[Array, " n"]
    rows: Int[Array, " m"]
    cells: Float[Array, "sources m"]

    @property
    def counts(self) -> Int[Array, " sources"]:
        return self.cells.sum(axis=1).astype(jnp.int32)

    @property
    def size(self) -> Float[Array, ""]:
        return self.cells.sum()

    def sums(self, z: Float[Array, "m p"]) -> Float[Array, "sources p"]:
        return matmul(self.cells, z)

    def means(self, z: Float[Array, "m p"]) -> Float[Array, "sources p"]:
        return divide(self.sums(z), self.cells.sum(axis=1, keepdims=True))

    def spread(self, per_source: Float[Array, "sources p"]) -> Float[Array, "m p"]:
        return per_source[jnp.argmax(self.cells, axis=0)]

    def centre(self, z: Float[Array, "m p"]) -> Float[Array, "m p"]:
        return (z - self.spread(self.means(z))) * self.cells.sum(axis=0)[:, None]


def _normal_scores(ranks: Ranks, group: _Group) -> Float[Array, "m p"]:
    z = group.centre(ranks.normal_scores(group.member, group.rows, group.counts, group.cells.dtype))
    variance = group.means(z * z)
    # Where a feature is constant in one source, the others make up its unit variance.
    varying = jnp.where(variance > 0, group.counts[:, None], 0).sum(axis=0, keepdims=True)
    return z * group.spread(_inverse_root(variance * divide(varying.astype(z.dtype), group.size)))


def _kendall_factor(ranks: Ranks, group: _Group) -> Float[Array, "p p"]:
    """Eigenvalues are clipped, since a max-norm projection is too slow to repeat in every draw."""
    dtype, counts = group.cells.dtype, group.counts
    places = jnp.asarray(ranks.below)[group.rows]
    starts = jnp.cumsum(counts, dtype=jnp.int32) - counts

    def add_source(source: Int[Array, ""], total: Float[Array, "p p"]) -> Float[Array, "p p"]:
        weight = divide(counts[source].astype(dtype), group.size)
        return total + weight * tau_b(places, starts[source], counts[source], dtype)

    p = places.shape[1]
    tau = jax.lax.fori_loop(0, len(counts), add_source, jnp.zeros((p, p), dtype))
    factor = psd_factor(from_tau(tau))
    # Clipping inflates the diagonal, and more so in the smaller group.
    return factor * _inverse_root(jnp.sum(factor * factor, axis=0, keepdims=True))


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
    if not np.isfinite(x).all():
        row, column = np.argwhere(~np.isfinite(x))[0]
        raise InputError(
            f"The value in row {row}, column {column} is {x[row, column]}. Drop or impute it."
        )
