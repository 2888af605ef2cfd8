"""`python -m bench.device`. It needs no optional package and no data, and exits 1 if wrong."""

import argparse
import os
import sys
import time
from collections.abc import Sequence
from typing import Any

import jax

from bench import common
from bench import device as package
from bench.device import checks
from bench.device.checks import Check
from bench.device.timings import Sizes, timings

FULL = Sizes(n=400, sweeps=(), bootstrap_p=400, bootstraps=1000, wide=20_000)
SCALED_DOWN = FULL._replace(sweeps=(100, 400, 1000), bootstraps=40, wide=4_000)
QUICK = Sizes(n=200, sweeps=(12,), bootstrap_p=12, bootstraps=checks.RESAMPLES, wide=12)


def main(arguments: Sequence[str] | None = None) -> int:
    options = argparse.ArgumentParser(description=package.__doc__)
    options.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    quick, began = options.parse_args(arguments).quick, time.perf_counter()
    device = jax.numpy.zeros(()).device
    print(f"{device.device_kind}, beside {os.cpu_count()} host cores; JAX {jax.__version__}")

    with jax.enable_x64(False):
        results = _check(device, quick) + _time(device, quick)
    wrong = [check.name for check in results if not check.passed]
    print(f"\n{len(results)} answers checked in {time.perf_counter() - began:.0f} s.", end=" ")
    print(f"Wrong: {'; '.join(wrong)}." if wrong else "All are right.")
    return int(bool(wrong))


def _check(device: Any, quick: bool) -> list[Check]:
    p, n = (QUICK.wide, QUICK.n) if quick else (100, FULL.n)
    results = []
    for dtype in checks.TOLERANCES:
        if (dtype, device.platform) == ("float64", "tpu"):
            print("\nA TPU has no float64, so that is not checked.")
            continue
        with jax.enable_x64(dtype == "float64"):
            found = [*checks.core(p, n, dtype), *checks.study(p, n // 4, dtype)]
        common.show(f"Against NumPy, {dtype}, p = {p}", [_row(check) for check in found])
        results += [check._replace(name=f"{check.name} in {dtype}") for check in found]
    return results


def _time(device: Any, quick: bool) -> list[Check]:
    shared = QUICK if quick else SCALED_DOWN
    found = list(timings(shared, device))
    columns: list[dict[str, float]] = [{} for _ in found]
    on_host = []
    host = jax.devices("cpu")[0]
    if device == host:
        print(
            f"\nThere is no accelerator, so {FULL.bootstraps:,} bootstrap paths and a fit of "
            f"{FULL.wide:,} features are scaled down to {shared.bootstraps} and {shared.wide:,}."
        )
    else:
        with jax.default_device(host):
            on_host = list(timings(shared, host))
        columns = [
            {"CPU warm, s": theirs.warm, "CPU / device": theirs.warm / ours.warm}
            for ours, theirs in zip(found, on_host, strict=True)
        ]
        # The CPU would take many minutes over these.
        larger = [] if quick else list(timings(FULL, device))
        found, columns = found + larger, columns + [{} for _ in larger]
    rows = [
        {**_row(timing.check), "cold, s": timing.cold, "warm, s": timing.warm, **more}
        for timing, more in zip(found, columns, strict=True)
    ]
    common.show("Times", rows)
    beside = [timing.check._replace(name=f"{timing.check.name} on the CPU") for timing in on_host]
    return [timing.check for timing in found] + beside


def _row(check: Check) -> dict[str, Any]:
    verdict = "right" if check.passed else "WRONG"
    return {"work": check.name, "answer": verdict, "error": check.error, "limit": check.limit}


if __name__ == "__main__":
    sys.exit(main())
