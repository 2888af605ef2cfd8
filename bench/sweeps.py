"""What `jit`, `vmap` and `grad` cost, beside the same work called from Python."""

import argparse
import itertools
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import diffnet_jax as dn
from bench import baseline, common, conditions
from bench.paths import Samples, fraction_at
from bench.real_paths import normal_scores
from diffnet_jax._device import accelerator_form

LAMS = 16
SAMPLES = 400

# These use only public names, so that they can time another checkout too.
TRACE_AND_COMPILE = """
import time, jax, numpy as np
from diffnet_jax import dtrace, solve
jax.config.update("jax_enable_compilation_cache", False)
x1, x2 = np.random.default_rng(0).normal(size=(2, {n}, {p})).astype("float32")
sweep = lambda x1, x2, lams: jax.vmap(lambda lam: solve(dtrace(x1, x2), lam).delta)(lams)
jax.devices()
began = time.perf_counter()
jax.jit(sweep).lower(x1, x2, np.ones({lams}, "float32")).compile()
print(time.perf_counter() - began)
"""
EAGER_PATHS = """
import time, jax, numpy as np
import diffnet_jax as dn
jax.config.update("jax_enable_x64", True)
def seconds(samples):
    began = time.perf_counter()
    problem = dn.dtrace(*samples)
    path = dn.solve_path(problem, float(dn.lambda_max(problem)) * np.linspace(1, 0.5, 50))
    assert not np.any(jax.block_until_ready(path).status)
    return time.perf_counter() - began
for p in {sizes}:
    cases = [(case, seed) for case in ("sparse", "asymptotic") for seed in (1, 2, 3)]
    tables = [dn.simulate.tang(p, case=case, seed=seed).samples for case, seed in cases]
    time.sleep(0.3)
    warm = [np.median([seconds(table) for _ in range(8000 // p)]) for table in tables]
    print(np.exp(np.mean(np.log(warm))))
"""


def eager(x1: Array, x2: Array, lams: Array, **options: Any) -> dn.Path:
    return dn.solve_path(dn.dtrace(x1, x2), lams, **options)


def swept(x1: Array, x2: Array, lams: Array, **options: Any) -> dn.Solution:
    problem = dn.dtrace(x1, x2)
    return jax.vmap(lambda lam: dn.solve(problem, lam, **options))(lams)


def grid(groups: list[Samples], edges: int) -> Float[np.ndarray, " lams"]:
    top = float(dn.lambda_max(dn.dtrace(*groups)))
    return np.float32(top * np.geomspace(1, fraction_at(groups, edges), LAMS))


def worst_kkt(x1: Array, x2: Array, found: dn.Path | dn.Solution) -> float:
    """Recomputed in float64 from the data; infinite unless every λ is certified."""
    x1, x2, lams, deltas = (np.float64(x) for x in (x1, x2, found.lam, found.delta))
    return baseline.worst_kkt(x1, x2, lams, deltas) if np.all(found.converged) else np.inf


def in_turn(works: dict[str, Callable[[], Any]]) -> dict[str, tuple[float, float, Any]]:
    return {name: common.cold_and_warm(work, repeats=21) for name, work in works.items()}


def sweep_row(name: str, groups: list[Samples], edges: int, **options: Any) -> dict[str, Any]:
    groups = [np.float32(x) for x in groups]
    lams = grid(groups, edges)
    x1, x2 = map(jnp.asarray, groups)

    def loss(x1: Array, x2: Array, lams: Array) -> Array:
        return jnp.sum(swept(x1, x2, lams, **options).entries.values ** 2)

    functions = {
        "eager": partial(eager, **options),
        "vmap": jax.jit(partial(swept, **options)),
        "jit": jax.jit(partial(eager, **options)),
        "gradient": jax.jit(jax.grad(loss, (0, 1))),
    }
    runs = in_turn({key: partial(f, x1, x2, lams) for key, f in functions.items()})
    warm = {key: run[1] for key, run in runs.items()}
    return {
        "data": name,
        "edges": int(runs["eager"][2].n_edges[-1]),
        "eager ms": 1e3 * warm["eager"],
        "jit(vmap(solve)) / eager": warm["vmap"] / warm["eager"],
        "jit(solve_path) / eager": warm["jit"] / warm["eager"],
        "gradient / sweep": warm["gradient"] / warm["vmap"],
        "cold s: eager, sweep, gradient": ", ".join(
            f"{runs[key][0]:.1f}" for key in ("eager", "vmap", "gradient")
        ),
        "KKT": max(worst_kkt(x1, x2, runs[key][2]) for key in ("eager", "vmap", "jit")),
    }


def bootstrap_row(p: int, edges: int, count: int, **options: Any) -> dict[str, Any]:
    groups, rng = simulated(p), np.random.default_rng(0)
    xs1, xs2 = (np.float32(x[rng.integers(len(x), size=(count, len(x)))]) for x in groups)
    lams = grid([xs1[0], xs2[0]], edges)
    one = partial(eager, lams=lams, **options)
    pairs, stacks = jax.device_put((list(zip(xs1, xs2, strict=True)), (xs1, xs2)))
    runs = in_turn(
        {
            "loop": lambda: [one(*pair) for pair in pairs],
            "vmap": partial(jax.jit(jax.vmap(one)), *stacks),
        }
    )
    members = (jax.tree.map(lambda leaf, k=k: leaf[k], runs["vmap"][2]) for k in range(count))
    return {
        "p": p,
        "max_edges": options.get("max_edges"),
        "loop ms": 1e3 * runs["loop"][1],
        "jit(vmap) / loop": runs["vmap"][1] / runs["loop"][1],
        "cold s: loop, batch": f"{runs['loop'][0]:.1f}, {runs['vmap'][0]:.1f}",
        "KKT": max(map(worst_kkt, xs1, xs2, members)),
    }


def condition_rows(p: int) -> list[dict[str, Any]]:
    rows, count = [], None
    for case, lowest in itertools.product(("sparse", "asymptotic"), (0.5, 0.25)):
        x1, x2 = map(np.float32, dn.simulate.tang(p, case=case).samples)
        lams = np.float32(dn.lambda_max(dn.dtrace(x1, x2)) * np.linspace(1, lowest, 50))
        with accelerator_form(True):
            count = count or conditions.counted(eager, x1, x2, lams)
            tests, path = int(count(x1, x2, lams)), jax.jit(eager)(x1, x2, lams)
        row = {"case": case, "lowest λ / λ_max": lowest, "edges": int(path.n_edges[-1])}
        rows.append(row | {"tests": tests, "KKT": worst_kkt(x1, x2, path)})
    return rows


def seconds_in(folder: Path, python: str, script: str) -> list[float]:
    place = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder.resolve())}}
    return list(map(float, subprocess.check_output([python, "-c", script], **place).split()))


def release_rows(release: Path, its_python: str) -> list[dict[str, Any]]:
    here, sizes = Path(__file__).parents[1], (100, 400, 800)
    script = TRACE_AND_COMPILE.format(p=400, n=SAMPLES, lams=LAMS)
    now, then = (seconds_in(folder, sys.executable, script) for folder in (here, release))
    script = EAGER_PATHS.format(sizes=sizes)
    now += seconds_in(here, sys.executable, script)
    then += seconds_in(release, its_python, script)
    names = ["tracing and compiling the sweep, p = 400", *(f"eager path, p = {p}" for p in sizes)]
    return [
        {"work": name, "seconds": ours, "the release's": theirs, "ratio": ours / theirs}
        for name, ours, theirs in zip(names, now, then, strict=True)
    ]


def simulated(p: int) -> list[Samples]:
    return list(dn.simulate.tang(p, n=SAMPLES).samples)


def main(arguments: argparse.Namespace) -> None:
    if arguments.quick:
        common.show("A sweep", [sweep_row("p = 12", simulated(12), 5)])
        common.show("Bootstrap paths", [bootstrap_row(12, 5, 2)])
        return
    rows = [sweep_row(f"p = {p}", simulated(p), edges) for p in (100, 400) for edges in (20, 150)]
    rows.append(sweep_row("p = 1,000, max_edges=200", simulated(1000), 150, max_edges=200))
    if (table := common.real_table(arguments.data, "tcga_brca")) is not None:
        rows.append(sweep_row("tcga_brca", normal_scores(table), 500))
    common.show(f"{LAMS} values of λ in float32, from the data", rows)
    rows = [bootstrap_row(400, 60, 16, **options) for options in ({}, {"max_edges": 400})]
    common.show("The paths of 16 bootstrap problems", rows)
    common.show("Conditions tested by 50 values of λ, accelerator form", condition_rows(100))
    if arguments.release is not None:
        common.show("Beside the release", release_rows(arguments.release, arguments.release_python))


if __name__ == "__main__":
    options = common.parser(__doc__)
    options.add_argument("--release", type=Path, help="a checkout of an earlier release")
    options.add_argument("--release-python", default=sys.executable, help="for its eager paths")
    main(common.start(options))
