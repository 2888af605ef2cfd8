"""The exact path beside the NumPy baseline on a grid, and its cost per knot."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import diffnet_jax as dn
from bench import baseline, common

TURNS = 5


def beside_the_baseline(p: int, edges: int, seed: int) -> dict[str, Any]:
    x1, x2 = dn.simulate.tang(p, seed=seed).samples

    def ours() -> dn.ExactPath:
        return dn.exact_path(dn.dtrace(x1, x2), max_edges=edges)

    cold, path = common.timed(ours)
    knots = np.asarray(path.knots)[: int(path.n_knots)]
    lams = np.linspace(knots[0], knots[-1], 50)
    theirs = partial(baseline.fista_path, x1, x2, lams)
    deltas = theirs()
    # Both are short, so they take turns: a slow spell of the machine then falls on both.
    turns = [
        (common.cold_and_warm(ours, 15)[1], common.cold_and_warm(theirs, 1)[1])
        for _ in range(TURNS)
    ]
    warm, seconds = np.median(turns, axis=0)
    return {
        "seed": seed,
        "knots": len(knots),
        "first call, s": cold,
        "warm, s": warm,
        "KKT": baseline.worst_kkt(x1, x2, knots, [np.asarray(path.at(lam)) for lam in knots]),
        "baseline, s": seconds,
        "baseline KKT": baseline.worst_kkt(x1, x2, lams, deltas),
        "ratio": seconds / warm,
    }


def per_knot(p: int, edges: int) -> dict[str, Any]:
    problem = dn.dtrace(*dn.simulate.tang(p).samples)
    cold, warm, path = common.cold_and_warm(lambda: dn.exact_path(problem, max_edges=edges), 5)
    return {
        "p": p,
        "edges": int(np.max(path.n_edges)),
        "knots": int(path.n_knots),
        "first call, s": cold,
        "warm, s": warm,
        "ms per knot": 1e3 * warm / int(path.n_knots),
        "KKT": float(np.nanmax(path.kkt)),
    }


def transformed(p: int, edges: int, members: int) -> list[dict[str, Any]]:
    """Paths of several tables from Python, under `jit` and under `vmap`, taking turns."""
    x1, x2 = np.swapaxes([dn.simulate.tang(p, seed=k).samples for k in range(members)], 0, 1)

    def path(x1: Any, x2: Any) -> Any:
        return jnp.nanmax(dn.exact_path(dn.dtrace(x1, x2), max_edges=edges).kkt)

    compiled, batched = jax.jit(path), jax.jit(jax.vmap(path))
    ways = {
        "from Python": lambda: list(map(path, x1, x2)),
        "jit": lambda: list(map(compiled, x1, x2)),
        "jit(vmap)": lambda: batched(x1, x2),
    }
    first = {name: common.timed(way) for name, way in ways.items()}
    turns = [[common.timed(way)[0] for way in ways.values()] for _ in range(2 * TURNS)]
    warm = np.min(turns, axis=0)
    return [
        {
            "p": p,
            "call": name,
            "first call, s": cold,
            "warm, s": seconds,
            "ratio": seconds / warm[0],
            "KKT": float(np.max(kkt)),
        }
        for (name, (cold, kkt)), seconds in zip(first.items(), warm, strict=True)
    ]


def main() -> None:
    quick = common.start(common.parser(__doc__)).quick
    p, edges, seeds = (12, 10, 1) if quick else (100, 100, 5)
    rows = [beside_the_baseline(p, edges, seed) for seed in range(seeds)]
    common.show(f"To {edges} edges at p = {p}, beside a 50-point grid over the same range", rows)
    print(
        f"\nGeometric mean of the ratios: {np.exp(np.log([r['ratio'] for r in rows]).mean()):.1f}"
    )
    sizes = [(p, edges)] if quick else [(100, 100), (100, 1000), (800, 100)]
    common.show("Cost per knot", [per_knot(*size) for size in sizes])
    sizes = [(p, edges, 2)] if quick else [(100, 100, 8), (400, 100, 4)]
    common.show("Under jit and vmap", [row for size in sizes for row in transformed(*size)])


if __name__ == "__main__":
    main()
