"""Sweeps, bootstraps and a wide `fit`, on whichever device is the default."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax

from bench import common
from bench.device import checks, work
from bench.device.checks import Check


class Sizes(NamedTuple):
    n: int  # samples in each group; the wide table has a quarter as many
    sweeps: tuple[int, ...]
    bootstrap_p: int
    bootstraps: int
    wide: int


class Timing(NamedTuple):
    check: Check
    cold: float
    warm: float


def timings(sizes: Sizes, device: Any) -> Iterator[Timing]:
    """The core in float32, JAX's default, with its data on the device; `fit` as users call it."""
    put = partial(jax.device_put, device=device)
    for p in sizes.sweeps:
        x1, x2, lams = work.chains(p, sizes.n, "float32")
        limit = work.MAX_EDGES if p >= 1000 else None
        sweep = partial(work.sweep, *put((x1, x2, lams)), max_edges=limit)
        yield _timed(sweep, partial(checks.certified, f"sweep, p = {p:,}", x1, x2))

    p, count = sizes.bootstrap_p, sizes.bootstraps
    x1, x2, _ = work.chains(p, sizes.n, "float32")
    rows = work.draws(count, sizes.n)
    lams = work.lams_for(x1[rows[0, 0]], x2[rows[0, 1]]) * 1.1  # room for the other resamples
    paths = partial(work.bootstraps, *put((x1, x2, lams, rows)), _at_once(count, p, device))
    name = f"{count:,} bootstrap paths, p = {p:,}"
    yield _timed(paths, partial(checks.resampled, name, x1, x2, rows))

    x1, x2 = work.planted(sizes.wide, sizes.n // 4)
    name = f"fit, {2 * len(x1)} x {sizes.wide:,}"
    dtype = "float32" if device.platform == "tpu" else "float64"
    yield _timed(partial(work.fit, x1, x2), partial(checks.fitted, name, x1, x2, dtype=dtype))


def _timed(run: Callable[[], Any], check: Callable[[Any], Check]) -> Timing:
    cold, warm, result = common.cold_and_warm(run, repeats=3)
    return Timing(check(result), cold, warm)


def _at_once(count: int, p: int, device: Any) -> int:
    """The largest equal share of the paths that leaves each room for 40 p x p arrays."""
    room = (device.memory_stats() or {}).get("bytes_limit", 2**32) // (40 * 4 * p * p)
    return max(
        share for share in range(1, count + 1) if count % share == 0 and share <= max(room, 1)
    )
