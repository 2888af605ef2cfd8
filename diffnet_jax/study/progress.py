"""A progress bar for terminals and notebooks, and notice of work that takes minutes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from tqdm import tqdm

Update = Callable[[int, int], None]

_LONG_SECONDS = 90


@contextmanager
def bar(title: str, shown: bool | None, expected: float = 0.0) -> Iterator[Update | None]:
    """Yields `update(done, total)`, or None if `shown` is False. The bar is wiped at the end.

    If it is None, the bar is drawn only in a terminal or notebook. Work that takes minutes says
    so in a line that stays, also in a pipe: at once if its `expected` seconds are known, and
    otherwise from the pace of its first steps.
    """
    # Notebooks show standard error in red, like a warning.
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    stream = sys.stdout if in_notebook else sys.stderr
    if shown is False or stream is None:
        yield None
        return
    drawn = shown or in_notebook or stream.isatty()
    # Even a disabled bar would start tqdm's thread and lock.
    line = tqdm(desc=title, file=stream, leave=False, bar_format="{desc} ...") if drawn else None
    began, promised = monotonic(), 0.0

    def announce(seconds: float) -> None:
        nonlocal promised
        if seconds > max(_LONG_SECONDS, 2 * promised):
            promised = seconds
            tqdm.write(f"{title} will take up to about {_duration(seconds)}.", file=stream)

    def update(done: int, total: int) -> None:
        nonlocal began
        if done == 0:
            began = monotonic()
        else:
            announce((monotonic() - began) * (total - done) / done)
        if line is not None:
            line.n, line.total, line.bar_format = done, total, "{desc} |{bar:24}| {n}/{total}"
            line.refresh()

    try:
        announce(expected)
        yield update
    finally:
        if line is not None:
            line.close()


def _duration(seconds: float) -> str:
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
