"""What every benchmark shares: options, timing, real tables and printing."""

import argparse
import os
import platform
import resource
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
import pandas as pd

T = TypeVar("T")


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options that all benchmarks take."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    options.add_argument("--data", type=Path, help="folder of real tables; see bench/DATA.md")
    return options


def start(options: argparse.ArgumentParser) -> argparse.Namespace:
    """Parse the command line, switch float64 on and name the hardware."""
    arguments = options.parse_args()
    jax.config.update("jax_enable_x64", True)
    print(
        f"{jax.device_count()} x {jax.devices()[0].device_kind}, {os.cpu_count()} cores, "
        f"{platform.machine()}; JAX {jax.__version__}, NumPy {np.__version__}"
    )
    return arguments


def timed(work: Callable[[], T]) -> tuple[float, T]:
    """Seconds for one call, including the wait for the device, and its result."""
    began = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - began, result


def cold_and_warm(work: Callable[[], T], repeats: int = 5) -> tuple[float, float, T]:
    """Seconds for the first call, the median of the later ones, and the result.

    Repeats stop early once they have taken ten seconds.
    """
    # NumPy's threads spin for a while after a product, and would be charged to this work.
    time.sleep(0.3)
    cold, result = timed(work)
    warm: list[float] = []
    while len(warm) < repeats and sum(warm) < 10:
        warm.append(timed(work)[0])
    return cold, float(np.median(warm)), result


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def real_table(folder: Path | None, name: str) -> pd.DataFrame | None:
    """The table `NAME.csv.gz`, or None, with a note, where it is not at hand."""
    if folder is None or not (folder / f"{name}.csv.gz").exists():
        print(f"Skipped {name}: pass --data FOLDER. bench/DATA.md says where it is published.")
        return None
    return pd.read_csv(folder / f"{name}.csv.gz")


def show(title: str, rows: Iterable[Mapping[str, Any]]) -> None:
    """Print rows as a Markdown table."""
    rows = list(rows)
    if not rows:
        return
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns)]
    lines += [[_cell(row.get(column, "")) for column in columns] for row in rows]
    print(f"\n{title}\n")
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), flush=True)


def _cell(value: Any) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"
