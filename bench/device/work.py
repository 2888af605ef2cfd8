"""The programs that are checked and timed, and their data."""

from functools import partial

import jax
import numpy as np
from jaxtyping import Array, Float, Int

import diffnet_jax as dn
from bench.device import oracles
from bench.device.oracles import Samples

LAMS = 16
MAX_EDGES = 200


def chains(p: int, n: int, dtype: str) -> tuple[Samples, Samples, Float[np.ndarray, " lams"]]:
    """Two groups, and values of λ that end at some dozens of edges."""
    x1, x2 = (x.astype(dtype) for x in dn.simulate.changed_entries(p, n, edges=3).samples)
    return x1, x2, lams_for(x1, x2)


def lams_for(x1: Samples, x2: Samples) -> Float[np.ndarray, " lams"]:
    sizes = np.sort(np.abs(np.triu(oracles.difference(x1, x2))), axis=None)[::-1]
    return np.geomspace(sizes[0], sizes[min(x1.shape[1], MAX_EDGES // 2)], LAMS).astype(x1.dtype)


def planted(p: int, n: int) -> tuple[Samples, Samples]:
    """Independent features, of which the first six form three pairs in the second group."""
    x1, x2 = np.random.default_rng(0).normal(size=(2, n, p))
    x2[:, 1:6:2] = 0.95 * x2[:, 0:6:2] + (1 - 0.95**2) ** 0.5 * x2[:, 1:6:2]
    return x1, x2


def draws(count: int, n: int) -> Int[np.ndarray, "count 2 n"]:
    """Each group's rows in `count` bootstrap samples."""
    return np.random.default_rng(0).integers(n, size=(count, 2, n), dtype=np.int32)


@partial(jax.jit, static_argnames="max_edges")
def sweep(x1: Array, x2: Array, lams: Array, max_edges: int | None = None) -> dn.Solution:
    problem = dn.dtrace(x1, x2)
    return jax.vmap(lambda lam: dn.solve(problem, lam, max_edges=max_edges))(lams)


@partial(jax.jit, static_argnames="at_once")
def bootstraps(x1: Array, x2: Array, lams: Array, rows: Array, at_once: int) -> dn.Solution:
    def path(rows: Array) -> dn.Solution:
        return dn.solve_path(dn.dtrace(x1[rows[0]], x2[rows[1]]), lams, max_edges=MAX_EDGES)

    return jax.lax.map(path, rows, batch_size=at_once)


@jax.jit
@partial(jax.grad, argnums=(1, 2), has_aux=True)
def gradient(x1: Array, x2: Array, lam: Array, probe: Array) -> tuple[Array, dn.Solution]:
    solution = dn.solve(dn.dtrace(x1, x2), lam)
    return (probe * solution.delta).sum(), solution


def fit(x1: Samples, x2: Samples, dtype: str | None = None) -> dn.Network:
    groups = np.repeat(["a", "b"], [len(x1), len(x2)])
    return dn.fit(np.r_[x1, x2], groups, dtype=dtype, progress=False)
