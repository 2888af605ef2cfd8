"""Tune and fit on coded samples, and cross-validate that whole procedure."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from diffnet_jax.errors import SolverError
from diffnet_jax.qda.model import Model, log_odds
from diffnet_jax.qda.training_fold import TrainingFold, TrainingOptions
from diffnet_jax.qda.tuning import Split, Trial, tune
from diffnet_jax.resampling import Design, fold
from diffnet_jax.solvers.solution import Status

Rows = tuple[Float[np.ndarray, "_ p"], Int[np.ndarray, " _"]]

# Penalties that worked in every fold can still fail on all samples; the runners-up stand in.
_ATTEMPTS = 5
_fold = jax.jit(fold, static_argnums=2)


class Rule(NamedTuple):
    model: Model
    columns: Int[np.ndarray, " m"]
    penalties: tuple[float, float]
    trials: list[Trial]
    passed_over: int


def learn(
    x: Float[np.ndarray, "n p"],
    y: Int[np.ndarray, " n"],
    subjects: np.ndarray,
    validation: Rows | None,
    options: TrainingOptions,
) -> Rule:
    """The certified rule at the given or the best penalties."""
    whole = TrainingFold(x, y, options)
    if options.lam_quadratic is not None and options.lam_linear is not None:
        trials, candidates = [], [(float(options.lam_quadratic), float(options.lam_linear))]
    else:
        if validation is None:
            splits = [
                Split(TrainingFold(x[~held], y[~held], options), x[held], y[held])
                for held in _held_out_rows(y, subjects, options)
            ]
        else:
            splits = [Split(whole, *validation)]
        trials = tune(whole, splits, options) if splits else []
        candidates = [(trial.lam_quadratic, trial.lam_linear) for trial in trials[:_ATTEMPTS]]

    cause = "No penalties gave a rule in every fold. Use larger penalties or a larger `ridge=`."
    for attempt, penalties in enumerate(candidates):
        model = whole.model(*penalties)
        if model.converged:
            return Rule(model, whole.columns, penalties, trials, attempt)
        cause = _cause(Status(int(model.status)))
    raise SolverError(f"The classifier could not be fitted. {cause}")


def confusion(
    x: Float[np.ndarray, "n p"],
    y: Int[np.ndarray, " n"],
    subjects: np.ndarray,
    validation: Rows | None,
    options: TrainingOptions,
) -> Int[np.ndarray, "k k"]:
    """True against predicted classes, each sample predicted by a rule that never saw it."""
    counts = np.zeros((options.n_classes, options.n_classes), int)
    for held in _held_out_rows(y, subjects, options):
        rule = learn(x[~held], y[~held], subjects[~held], validation, options)
        scores = log_odds(rule.model, x[held][:, rule.columns], np.matmul)
        np.add.at(counts, (y[held], scores.argmax(1)), 1)
    return counts


def _held_out_rows(
    y: Int[np.ndarray, " n"], subjects: np.ndarray, options: TrainingOptions
) -> Iterator[Bool[np.ndarray, " n"]]:
    """Each fold's test rows. A class's last subjects stay in training."""
    design, key = Design.of(y, subjects=subjects), jax.random.key(options.seed)
    for index in range(options.folds):
        held = np.asarray(_fold(key, design, options.folds, index)[1].group) >= 0
        held &= ~np.isin(design.subject, np.asarray(design.subject)[~np.isin(y, y[~held])])
        if held.any():
            yield held


def _cause(status: Status) -> str:
    if status == Status.NONFINITE:
        return "A variance overflowed. Rescale the features, or take logarithms."
    if status == Status.NOT_PSD:
        return (
            "The plug-in intercept needs every estimated precision matrix to be positive "
            'definite. Use `intercept="logistic"`, or a larger `ridge=`.'
        )
    return (
        f"The solver ended with {status.name}. Use a larger `ridge=`, `lam_quadratic=` or "
        "`lam_linear=`, or leave them to their defaults."
    )
