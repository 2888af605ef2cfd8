"""A one-line progress bar for terminals and notebooks, and notice of work that takes minutes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

_WIDTH = 24
_LONG_SECONDS = 90


def _is_watched() -> bool:
    """Whether a person sees standard error as it is written."""
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def bar(
    title: str, shown: bool | None, expected: float = 0.0
) -> Iterator[Callable[[int, int], None] | None]:
    """Yields `update(done, total)`, or None if `shown` is False. The bar is wiped at the end.

    With `shown=None` the bar is drawn only where it is watched. Work that takes minutes says so in
    a line that stays, also in a pipe: at once if its `expected` seconds are known, and otherwise
    from the pace of its first steps.
    """
    # Notebooks show standard error in red, like a warning.
    stream = sys.stdout if _in_notebook() else sys.stderr
    if shown is False or stream is None:
        yield None
        return
    drawn = shown or _is_watched()
    longest, began, promised = 0, monotonic(), 0.0

    def draw(line: str) -> None:
        nonlocal longest
        if drawn:
            longest = max(longest, len(line))
            stream.write(f"\r{line:<{longest}}" if line else f"\r{'':<{longest}}\r")
            stream.flush()

    def announce(seconds: float) -> None:
        nonlocal promised
        if seconds > max(_LONG_SECONDS, 2 * promised):
            promised = seconds
            draw("")
            print(f"{title} will take up to about {_duration(seconds)}.", file=stream, flush=True)

    def update(done: int, total: int) -> None:
        nonlocal began
        if done == 0:
            began = monotonic()
        else:
            announce((monotonic() - began) * (total - done) / done)
        draw(f"{title} [{'#' * (_WIDTH * done // max(total, 1)):.<{_WIDTH}}] {done}/{total}")

    announce(expected)
    draw(f"{title} ...")
    try:
        yield update
    finally:
        draw("")


def _duration(seconds: float) -> str:
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")
