"""Studies whose design misleads: subjects, time, failed samples, batches and several groups."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from bench.false_findings.case import Arguments, Case

N, P = 100, 20
PLANTED = (("x0", "x1"), ("x2", "x3"), ("x4", "x5"))
CHANGE = 0.6

Generator = np.random.Generator


def normal(rng: Generator, n: int, change: float = 0.0) -> np.ndarray:
    """Independent features, except that each planted pair has the correlation `change`."""
    x = rng.normal(size=(n, P))
    x[:, 1:6:2] = change * x[:, 0:6:2] + np.sqrt(1 - change**2) * x[:, 1:6:2]
    return x


def both(rng: Generator, n: int, change: float) -> np.ndarray:
    """Two groups of n rows, of which the second has the change."""
    return np.vstack([normal(rng, n), normal(rng, n, change)])


def halves(x: Any, **options: Any) -> Arguments:
    return {"data": x, "groups": np.repeat(["a", "b"], len(x) // 2), **options}


def clean(rng: Generator, rewired: bool) -> Arguments:
    return halves(both(rng, N, CHANGE * rewired))


def skewed(rng: Generator, rewired: bool) -> Arguments:
    """Correlated and unlogged, with an annotation that means nothing."""
    x = np.exp(both(rng, N, CHANGE * rewired) + 0.7 * rng.normal(size=(2 * N, 1)))
    return halves(pd.DataFrame(x).add_prefix("x").assign(box=_names(np.arange(2 * N) // 20)))


def donors(rng: Generator, rewired: bool, *, between: float = 1.0, shift: float = 0.0) -> Arguments:
    """The change is both between and within donors, and large, as it must be to be seen."""
    each, cells = 5, 20
    donor = np.arange(2 * each * cells) // cells
    x = between * both(rng, each, 0.9 * rewired)[donor] + both(rng, each * cells, 0.9 * rewired)
    x[each * cells :] += shift * rng.normal(size=P)
    return halves(x, subjects=donor)


def undeclared(rng: Generator, rewired: bool) -> Arguments:
    arguments = donors(rng, rewired)
    mouse = _names(arguments.pop("subjects"))
    return arguments | {"data": pd.DataFrame(arguments["data"]).add_prefix("x").assign(mouse=mouse)}


def within(rng: Generator, rewired: bool) -> Arguments:
    donor = np.arange(1600) // 100
    x = both(rng, 8, 0.0)[donor] + both(rng, 800, 0.4 * rewired)
    return halves(x, subjects=donor, within_subjects=True)


def copies(rng: Generator, rewired: bool, *, times: int) -> Arguments:
    x = np.repeat(both(rng, 30, 0.9 * rewired), times, axis=0)
    return halves(x + 0.2 * rng.normal(size=x.shape))


def series(rng: Generator, rewired: bool) -> Arguments:
    steps = normal(rng, N + 50), normal(rng, N + 50, CHANGE * rewired)
    return halves(np.vstack([np.asarray(lfilter([1], [1, -0.8], e, axis=0))[50:] for e in steps]))


def failed(rng: Generator, rewired: bool) -> Arguments:
    x = both(rng, 60, 0.8 * rewired)
    x[60 + rng.choice(60, 6, replace=False)] -= 8
    return halves(x)


def batches(rng: Generator, rewired: bool) -> Arguments:
    batch = np.concatenate([rng.permutation(np.repeat([1, 2, 3], n)) for n in _BATCH_SIZES])
    effects = 1.5 * rng.normal(size=(4, P))
    return halves(both(rng, N, CHANGE * rewired) + effects[batch], covariates=batch)


_BATCH_SIZES = (70, 20, 10), (25, 35, 40)


def hidden(rng: Generator, rewired: bool) -> Arguments:
    """A factor, such as the samples' quality, that varies twice as much in one group."""
    factor = rng.normal(size=(2 * N, 1)) * np.repeat([1, 2], N)[:, None]
    return halves(both(rng, N, CHANGE * rewired) + factor, hidden_factors=1)


def several(rng: Generator, rewired: bool, *, other: float) -> Arguments:
    """Groups b and c against a. Group d has a change of its own, if `other` says so."""
    apart = np.roll(normal(rng, N, other), 10, axis=1)
    x = np.vstack([normal(rng, N), normal(rng, N, CHANGE * rewired), normal(rng, N), apart])
    return {"data": x, "groups": np.repeat(list("abcd"), N)}


def _names(codes: np.ndarray) -> list[str]:
    return [f"m{code}" for code in codes]


def cases(folder: Path | None) -> Iterator[Case]:
    case = partial(Case, planted=PLANTED)
    yield case("Clean, 100 + 100 samples", clean)
    yield case("Clean, correlated and unlogged", skewed)
    yield case("5 + 5 donors of 20 cells, `subjects=`", donors, codes=("subjects",))
    apart = partial(donors, between=3.0, shift=6.0)
    yield case(
        "The same, donors three times as far apart, means shifted", apart, codes=("subjects",)
    )
    yield case("5 + 5 donors in an undeclared column", undeclared, codes=("found-subjects",))
    yield case("8 + 8 donors of 100 cells, `within_subjects=True`", within)
    yield case("30 + 30 samples measured twice", partial(copies, times=2), codes=("copies",))
    yield case("30 + 30 samples measured three times", partial(copies, times=3), codes=("copies",))
    yield case("Two time series, lag-one correlation 0.8", series, codes=("time-order",))
    yield case("Six of one group's 60 samples failed", failed, codes=("failed",))
    yield case("Unbalanced batches numbered 1, 2, 3", batches, codes=("covariates",))
    yield case("A factor stronger in one group, `hidden_factors=1`", hidden)
    yield case("Four groups", partial(several, other=0.0))
    yield case("Four groups, one with its own change", partial(several, other=0.9), changed=("d",))
