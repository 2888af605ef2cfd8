"""Each answer of the default device beside NumPy's."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from scipy.stats import ks_2samp

import diffnet_jax as dn
from bench.device import oracles, work
from bench.device.oracles import Samples

TOLERANCES = {"float32": 1e-4, "float64": 1e-6}
RESAMPLES = 4


class Check(NamedTuple):
    name: str
    error: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.error <= self.limit


def certified(name: str, x1: Samples, x2: Samples, solutions: dn.Solution) -> Check:
    """One solution or a stack of them. One that has not converged is infinitely wrong."""
    solutions = jax.device_get(solutions)
    lams = np.atleast_1d(solutions.lam).tolist()
    parts = (np.reshape(part, (len(lams), -1)) for part in solutions.entries)
    errors = [
        oracles.violation(x1, x2, lam, delta) for lam, *delta in zip(lams, *parts, strict=True)
    ]
    converged = np.all(solutions.status == dn.Status.CONVERGED)
    return Check(name, float(np.max(errors)) if converged else np.inf, TOLERANCES[x1.dtype.name])


def resampled(name: str, x1: Samples, x2: Samples, rows: np.ndarray, paths: dn.Solution) -> Check:
    """Every path's status, and the certificates of some from the first to the last."""
    paths = jax.device_get(paths)
    errors = [
        certified(name, x1[rows[k, 0]], x2[rows[k, 1]], jax.tree.map(lambda x, k=k: x[k], paths))
        for k in np.linspace(0, len(rows) - 1, RESAMPLES, dtype=int)
    ]
    converged = np.all(paths.status == dn.Status.CONVERGED)
    worst = float(np.max([check.error for check in errors]))
    return errors[0]._replace(error=worst if converged else np.inf)


def fitted(name: str, x1: Samples, x2: Samples, net: dn.Network, dtype: str) -> Check:
    """The certificate of a network on NumPy's own normal scores. It must have an edge."""
    ends = [[int(name[1:]) for name in net.edges[end]] for end in ("feature_a", "feature_b")]
    diagonal = np.arange(x1.shape[1])
    rows, cols = (np.append(end, diagonal).astype(int) for end in np.sort(ends, axis=0))
    delta = rows, cols, np.append(net.edges["delta"], net.diagonal[0])
    error = oracles.violation(oracles.normal_scores(x1), oracles.normal_scores(x2), net.lam, delta)
    return Check(name, error if net.n_edges else np.inf, TOLERANCES[dtype])


def core(p: int, n: int, dtype: str) -> Iterator[Check]:
    x1, x2, lams = work.chains(p, n, dtype)
    problem = dn.dtrace(x1, x2)
    yield certified("solve_path", x1, x2, dn.solve_path(problem, lams))
    yield certified("jit(vmap(solve))", x1, x2, work.sweep(x1, x2, lams, max_edges=None))
    yield certified("FISTA", x1, x2, dn.solve(problem, lams[-1], solver=dn.FISTA()))
    exact = dn.exact_path(problem, max_edges=p)
    yield certified("exact_path", x1, x2, exact.solution(exact.lam_for(p)))

    rows = work.draws(RESAMPLES, n)
    paths = work.bootstraps(x1, x2, work.lams_for(x1[rows[0, 0]], x2[rows[0, 1]]), rows, RESAMPLES)
    yield resampled("bootstrap paths", x1, x2, rows, paths)

    probe = np.random.default_rng(0).normal(size=(p, p)).astype(dtype)
    found, solution = work.gradient(x1, x2, lams[-1], probe)
    yield certified("solve under grad", x1, x2, solution)
    signs = np.sign(np.asarray(solution.delta, np.float64))
    expected = oracles.derivatives(x1, x2, float(lams[-1]), signs, probe)
    for name, ours, theirs in zip(("the data", "λ"), found, expected, strict=True):
        error = np.abs(np.asarray(ours) - theirs).max() / np.abs(theirs).max()
        # A solution is off by its violation times the condition number, which is below 100 here.
        yield Check(f"gradient by {name}", float(error), 100 * TOLERANCES[dtype])


def study(p: int, n: int, dtype: str) -> Iterator[Check]:
    x1, x2 = work.planted(p, n)
    net = work.fit(x1, x2, dtype)
    yield fitted("fit", x1, x2, net, dtype)
    observed = np.abs(oracles.difference(*map(oracles.normal_scores, (x1, x2)))).max()
    pvalue = (1 + np.sum(net.null >= observed)) / (1 + len(net.null))
    yield Check("fit's p-value", abs(net.pvalue - pvalue), TOLERANCES[dtype])
    # Samples of 199 and 999 from one law are this far apart once in 10,000 times.
    distance = ks_2samp(net.null, oracles.shuffled_maxima(x1, x2, 999)).statistic
    yield Check("fit's shuffles, Kolmogorov distance", float(distance), 0.173)
