"""From a table and its labels to a tuned classifier."""

import warnings
from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import DTypeLike

from diffnet_jax import _options
from diffnet_jax._device import default_device
from diffnet_jax.data import as_dataset
from diffnet_jax.data.names import texts
from diffnet_jax.data.select import finite_values, has_names
from diffnet_jax.errors import DiffnetWarning, InputError
from diffnet_jax.notes import RunLog
from diffnet_jax.qda.classes import classes_of, labels_of, subjects_of
from diffnet_jax.qda.classifier import Classifier
from diffnet_jax.qda.equations import Method
from diffnet_jax.qda.fitting import checked_intercept
from diffnet_jax.qda.intercepts import Intercept
from diffnet_jax.qda.learning import Rows, Rule, confusion, learn
from diffnet_jax.qda.model import on_columns
from diffnet_jax.qda.training_fold import Criterion, TrainingOptions
from diffnet_jax.solvers.solve import Solver

_FEW_SAMPLES = 5


def train(
    data: Any,
    labels: Any = None,
    *,
    reference: Hashable | None = None,
    subjects: Any = None,
    sources: Any = None,
    ignore: Collection[object] = (),
    known_features: Collection[object] = (),
    features: Collection[object] | None = None,
    layer: str | None = None,
    method: Method = "smore",
    intercept: Intercept | None = None,
    lam_quadratic: float | None = None,
    lam_linear: float | None = None,
    ridge: float | None = None,
    validation: tuple[Any, Any] | None = None,
    folds: int = 5,
    criterion: Criterion = "brier",
    assess: bool = False,
    max_features: int = 200,
    solver: Solver | None = None,
    tol: float | None = None,
    dtype: DTypeLike | None = None,
    seed: int = 0,
) -> Classifier:
    """Fit sparse QDA to a table, tuning whichever penalty is not given.

    `data`, `ignore`, `known_features`, `features` and `layer` are as in `diffnet_jax.fit`.

    Args:
        labels: A column of `data`, or one label for each row, unless `data` was read with them.
        reference: The class that the others are compared with; the first in sorted order if None.
        subjects: Like `labels`. The rows of one subject stay in one fold.
        sources: Like `labels`: the platform, where ids repeat. It is not adjusted for.
        ridge: Added to each class's covariance of the standardised features. None means
            p / (40 × the smallest class), kept between 0.01 and 1.
        validation: `(data, labels)` to tune on, instead of `folds`-fold cross-validation.
        criterion: What tuning minimises: the Brier score, preferring the sparsest of near-ties,
            or the noisier error rate.
        assess: Also estimate the error, by repeating everything in each of `folds` outer folds.
        max_features: Beyond this many, features are screened, again in every fold.
    """
    literal = [] if reference is None else [reference]
    naming = {"ignore": ignore, "known_features": known_features, "layer": layer}
    dataset = as_dataset(
        data,
        labels,
        subjects=subjects,
        sources=sources,
        features=features,
        labels=literal,
        **naming,
    )
    if len(dataset.covariates.columns):
        raise InputError(
            "A classifier cannot adjust for `covariates=`. Read the table without them."
        )
    log = RunLog(list(dataset.notes))
    given, ids = labels_of(dataset, log), subjects_of(dataset)
    offered = list(dict.fromkeys(dataset.features))
    names = offered if features is None else list(dict.fromkeys(texts(features)))
    x = finite_values(dataset, names, offered)
    classes, order = classes_of(given, reference)
    ordered = [classes[k] for k in order]
    y = _codes(given, ordered)
    cautions = _check_classes(y, ids, ordered)

    _options.one_of("criterion", criterion, Criterion)
    max_features = _options.whole("max_features", max_features, 1)
    if ridge is None:
        ridge = np.clip(min(len(names), max_features) / (40 * np.bincount(y).min()), 0.01, 1)
    options = TrainingOptions(
        n_classes=len(classes),
        method=method,
        intercept=checked_intercept(method, intercept, len(classes)),
        ridge=_options.non_negative("ridge", ridge),
        lam_quadratic=_penalty("lam_quadratic", lam_quadratic),
        lam_linear=_penalty("lam_linear", lam_linear),
        criterion=criterion,
        max_features=max_features,
        folds=_options.whole("folds", folds, 2),
        seed=_options.seed(seed),
        solver=solver,
        tol=None if tol is None else _options.fraction("tol", tol),
        dtype=np.dtype(_options.float_type(dtype, default_device().platform)),
    )
    if options.ridge == 0:
        _refuse_flat_features(x, y, names, ordered)
    held_out = (
        None if validation is None else _validation_rows(validation, names, offered, ordered, layer)
    )

    with jax.enable_x64(options.dtype == np.float64):
        rule = learn(x, y, ids, held_out, options)
        counts = confusion(x, y, ids, held_out, options) if assess else None

    back, model = np.argsort(order), rule.model
    used = np.flatnonzero(np.any(model.linear, axis=0) | np.any(model.quadratic, axis=(0, 1)))
    model = replace(
        model,
        quadratic=model.quadratic[back],
        linear=model.linear[back],
        intercept=model.intercept[back],
    )
    for caution in (*cautions, *log.warnings):
        warnings.warn(caution, DiffnetWarning, stacklevel=2)
    return Classifier(
        classes=tuple(classes),
        reference=ordered[0],
        features=tuple(names),
        selected=tuple(names[j] for j in rule.columns[used]),
        model=on_columns(model, used),
        method=method,
        intercept=options.intercept,
        ridge=options.ridge,
        lam_quadratic=rule.penalties[0],
        lam_linear=rule.penalties[1],
        trials=tuple(rule.trials),
        confusion=None if counts is None else tuple(map(tuple, counts[back][:, back].tolist())),
        notes=(
            *cautions,
            *(note.shareable().text for note in log.notes),
            *_remarks(rule, len(names), len(used), len(dataset.features) - len(offered)),
        ),
    )


def _codes(labels: np.ndarray, classes: list[Any]) -> Int[np.ndarray, " n"]:
    code = {label: k for k, label in enumerate(classes)}
    if unknown := [label for label in labels.tolist() if label not in code]:
        raise InputError(f"The label {unknown[0]!r} is not among the training classes {classes}.")
    return np.array([code[label] for label in labels.tolist()], int)


def _validation_rows(
    validation: Any, names: list[str], offered: list[str], classes: list[Any], layer: str | None
) -> Rows:
    if not isinstance(validation, tuple | list) or len(validation) != 2:
        raise InputError("`validation=` must be a pair: the data and its labels.")
    dataset = as_dataset(*validation, features=names, labels=classes, layer=layer)
    x = finite_values(dataset if has_names(validation[0]) else dataset.matrix, names, offered)
    return x, _codes(labels_of(dataset, RunLog()), classes)


def _check_classes(y: Int[np.ndarray, " n"], ids: np.ndarray, classes: list[Any]) -> list[str]:
    cautions = []
    for k, label in enumerate(classes):
        size = len(set(ids[y == k].tolist()))
        if size < 2:
            raise InputError(
                f"Class {label!r} has 1 independent sample, and a covariance needs at least 2. "
                "Drop that class, or merge it with another."
            )
        if size < _FEW_SAMPLES:
            cautions.append(
                f"Class {label!r} has only {size} independent samples, so its part of the rule "
                "is unreliable."
                + (" A larger class would make a better `reference=`." if k == 0 else "")
            )
    return cautions


def _penalty(option: str, value: float | None) -> float | None:
    return None if value is None else _options.non_negative(option, value)


def _refuse_flat_features(
    x: Float[np.ndarray, "n p"], y: Int[np.ndarray, " n"], features: list[str], classes: list[Any]
) -> None:
    for k, label in enumerate(classes):
        if len(flat := np.flatnonzero((np.ptp(x[y == k], axis=0) == 0) & (np.ptp(x, axis=0) > 0))):
            raise InputError(
                f"Feature {features[flat[0]]!r} is constant in class {label!r}, which has no "
                "Gaussian density then. Use a ridge such as `ridge=0.01`, or drop the feature."
            )


def _remarks(rule: Rule, offered: int, used: int, repeats: int) -> list[str]:
    remarks = []
    if repeats:
        remarks.append(f"Columns that share a name were averaged, which left {repeats} fewer.")
    if len(rule.columns) < offered:
        remarks.append(
            f"Screening kept {len(rule.columns)} of {offered} features; see `max_features=`."
        )
    if rule.passed_over:
        remarks.append(
            f"The best {rule.passed_over} of the trials gave no certified rule on all samples, "
            "so the next was taken."
        )
    if not used:
        remarks.append("No feature was selected: every sample gets the same prediction.")
    return remarks
