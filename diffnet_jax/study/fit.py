"""`fit`: from a table and its group labels to a `Network`."""

import platform
import warnings
from collections.abc import Collection
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax.sharding import Mesh
from jaxtyping import Array, Float

from diffnet_jax import _options
from diffnet_jax._device import default_device
from diffnet_jax._version import __version__
from diffnet_jax.data import as_dataset
from diffnet_jax.data.names import label_text
from diffnet_jax.errors import DiffnetWarning, InputError
from diffnet_jax.notes import RunLog
from diffnet_jax.problem import Problem
from diffnet_jax.resampling import Cohort
from diffnet_jax.solvers.solve import Solver, check_solver
from diffnet_jax.solvers.working_set import WorkingSet
from diffnet_jax.study import options as checked
from diffnet_jax.study import tabulate
from diffnet_jax.study.arrange import arrange
from diffnet_jax.study.estimate import Estimate, Scores
from diffnet_jax.study.limits import check_input
from diffnet_jax.study.near_copies import warn_if_near_copies
from diffnet_jax.study.network import Network
from diffnet_jax.study.outliers import warn_if_outliers
from diffnet_jax.study.precision import Precision
from diffnet_jax.study.preprocess import preprocess
from diffnet_jax.study.records import (
    Duplicates,
    Input,
    Method,
    Missing,
    Options,
    Rule,
    Selector,
    Transform,
    Version,
)
from diffnet_jax.study.samples import describe_groups
from diffnet_jax.study.ties import warn_if_unevenly_tied
from diffnet_jax.study.wording import RANK_TRANSFORMS


def fit(
    data: Any,
    groups: Any = None,
    *,
    reference: object = None,
    compare: Collection[object] | None = None,
    sources: Any = None,
    subjects: Any = None,
    covariates: Any = None,
    ignore: Collection[object] = (),
    known_features: Collection[object] = (),
    layer: str | None = None,
    features: Collection[object] | None = None,
    most_variable: int | None = None,
    missing: Missing = "refuse",
    duplicates: Duplicates = "mean",
    library_size: bool = False,
    method: Method = "precision",
    transform: Transform = "normal-scores",
    ridge: float = 0.0,
    rule: Rule = "hard",
    solver: Solver = WorkingSet(),
    tol: float | None = None,
    select: Selector = "permutation",
    permutations: int = 199,
    alpha: float = 0.05,
    lam: float | None = None,
    n_edges: int | None = None,
    confidence: bool = False,
    dtype: Any = None,
    mesh: Mesh | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Network:
    """Find which relations between features differ between groups of samples.

    Every difference is a group minus the reference. `groups`, `sources`, `subjects` and
    `covariates` are column names or a value per sample; a Series is joined by its index.

    Args:
        data: A DataFrame, array, sparse matrix or AnnData, with samples in rows, or what
            `io.read_table` returns.
        groups: The group of each sample, unless `data` was read with its groups.
        reference: The group to compare with; by default the first label in sorted order.
        compare: The groups to keep, beside any `reference`; by default all.
        sources: The platform or study of each sample. Each is transformed on its own.
        subjects: Who each sample came from. A subject in several groups is paired.
        covariates: What to regress out. Text and categories are batches.
        ignore: Columns, features or samples to leave out, by name.
        known_features: Columns that are features, whatever their names or values suggest.
        layer: An AnnData's layer or "raw.X", or the column of values in a long table.
        features: The names of the features to keep.
        most_variable: How many features of largest variance to keep.
        missing: "refuse" missing values, "drop-features", "drop-samples" or "impute".
        duplicates: For features that share a name: "mean", "sum", "most-variable", "rename" or
            "refuse".
        library_size: Scale counts to the median total per sample, then take log(1 + x).
        method: Changes in conditional dependence ("precision") or in plain "correlation".
        transform: Ranks ("normal-scores", "kendall") ignore units, outliers and variances;
            "scale" divides by the pooled deviation, and "none" only centres.
        ridge: Added to the diagonal of each covariance, so that every λ has a solution.
        rule: How `method="correlation"` shrinks the changes that pass its threshold: "hard" (not
            at all), "soft" or "adaptive-lasso".
        solver: The algorithm that solves for a precision difference.
        tol: The certificate's tolerance: by default 1e-6, or 1e-4 in float32.
        select: How to choose λ, unless `lam` or `n_edges` is given: "permutation", "ebic", "bic",
            "aic", "stars", "stability" or "cv".
        permutations: Shuffles for the global test; 0 skips it. They end early once p cannot reach
            `alpha`.
        alpha: The level of that test, and the default selector's chance of any false network.
        lam: The penalty to use.
        n_edges: The number of pairs to return.
        confidence: Add an estimate, standard error, 95% interval, p-value and q-value per edge.
        dtype: "float64", the default except on a TPU, or "float32".
        mesh: Devices to spread the work over.
        seed: Fixes every random choice.
        progress: Show progress bars; by default only in a terminal or notebook. Unless it is
            False, work that will take minutes says how long.

    Raises:
        InputError: The data or an option cannot be used.
        SolverError: No certified answer was reached.
    """
    if mesh is not None and not isinstance(mesh, Mesh):
        raise InputError("`mesh=` must be a `jax.sharding.Mesh`, as `jax.make_mesh` returns.")
    check_solver(solver)
    device = default_device() if mesh is None else mesh.devices.flat[0]
    options = Options(
        groups="",
        reference=None if reference is None else label_text(reference),
        compare=None if compare is None else checked.names("compare", compare),
        sources=None,
        subjects=None,
        covariates=(),
        layer=layer,
        features=None if features is None else checked.names("features", features),
        most_variable=(
            None if most_variable is None else _options.whole("most_variable", most_variable, 2)
        ),
        missing=missing,
        duplicates=duplicates,
        library_size=_options.switch("library_size", library_size),
        method=method,
        transform=transform,
        ridge=_options.non_negative("ridge", ridge),
        rule=rule,
        solver=repr(solver),
        tol=None if tol is None else _options.fraction("tol", tol),
        select=select,
        permutations=_options.whole("permutations", permutations, 0),
        alpha=_options.fraction("alpha", alpha),
        lam=None if lam is None else _options.non_negative("lam", lam),
        n_edges=None if n_edges is None else _options.whole("n_edges", n_edges, 0),
        confidence=_options.switch("confidence", confidence),
        dtype=_options.float_type(dtype, device.platform),
        seed=_options.seed(seed),
    )
    _check_together(options)

    check_input(data, options)
    table = as_dataset(
        data,
        groups,
        sources=sources,
        subjects=subjects,
        covariates=covariates,
        ignore=ignore,
        known_features=known_features,
        features=options.features,
        labels=[*(options.compare or ()), options.reference],
        layer=layer,
    )
    options = checked.with_columns(options, table)
    log = RunLog(list(table.notes))
    inputs = (*(Input(*item) for item in table.checksums.items()), Input("table", table.checksum()))
    table = preprocess(table, options, log)
    compared = describe_groups(table, options)

    shown = False if progress is None and jax.process_index() else progress
    # A caller's `jax.set_mesh` would type every array by its axes, which the solvers cannot take.
    with jax.enable_x64(options.dtype == "float64"), jax.set_mesh(None):
        cohort, rows = arrange(table, compared, options)
        estimate, scores = _estimate(cohort, options, solver, mesh, log, shown)
        factors = jax.device_get(cohort.factors()) if transform == "kendall" else scores

    names, others = table.features, np.array([group.label for group in compared[1:]], dtype=object)
    edges = tabulate.edge_table(estimate, factors, names, others, method)
    if transform in RANK_TRANSFORMS:
        warn_if_unevenly_tied(table, estimate.rows, estimate.cols, log)
    elif method == "precision" and estimate.test and estimate.test.pvalue > options.alpha:
        warn_if_outliers(scores, names, log)
    if method == "correlation":
        warn_if_near_copies(edges, log)
    for note in log.warnings:
        warnings.warn(note.text, DiffnetWarning, stacklevel=2)
    return Network(
        edges=edges,
        hubs=tabulate.hub_table(estimate, names),
        features=tuple(names),
        diagonal=estimate.diagonal,
        groups=compared,
        lam=estimate.lam,
        choice=estimate.choice,
        test=estimate.test,
        null=estimate.null.astype(np.float64),
        curve=tabulate.curve_table(estimate),
        path=tabulate.path_table(estimate.trace, names, others),
        samples=table.samples,
        values=tabulate.value_table(estimate, scores, rows, names),
        certificate=estimate.certificate,
        options=options,
        steps=log.steps,
        warnings=log.warnings,
        inputs=inputs,
        versions=_versions(),
        device=f"{1 if mesh is None else mesh.size} x {device.device_kind}",
    )


def _check_together(options: Options) -> None:
    checked.check(options)
    # These modules load only where they are used, to keep the default's start quick.
    if options.method == "correlation":
        from diffnet_jax.correlation.network import check_options

        check_options(options.transform, options.select)
    elif options.confidence:
        from diffnet_jax.inference.confidence import check_transform

        check_transform(options.transform)


def _estimate(
    cohort: Cohort,
    options: Options,
    solver: Solver,
    mesh: Mesh | None,
    log: RunLog,
    shown: bool | None,
) -> tuple[Estimate, Scores]:
    # The same as `jax.random.key(seed)`, with nothing to compile.
    bits = jax.device_put(np.array([0, options.seed], np.uint32))
    key = jax.random.wrap_key_data(bits, impl="threefry2x32")
    if options.method == "correlation":
        from diffnet_jax.study.correlation import estimate_correlation

        return estimate_correlation(key, cohort, options, mesh, log, shown)
    problem, scores = _observe(cohort)
    run = Precision(cohort, problem, options, solver, mesh, log, shown)
    return run.estimate(key), jax.device_get(scores)


@jax.jit
def _observe(cohort: Cohort) -> tuple[Problem, tuple[Float[Array, "_ p"], ...]]:
    """Both in one compilation."""
    return cohort.problem(), cohort.scores()


def _versions() -> tuple[Version, ...]:
    libraries = [Version(module.__name__, module.__version__) for module in (jax, np, pd)]
    ours, python = Version("diffnet-jax", __version__), Version("python", platform.python_version())
    return (ours, *libraries, python)
