"""Tables whose values mislead: counts, compositions, ties and gaps."""

from collections.abc import Iterator
from pathlib import Path

from bench.false_findings.case import Case


def cases(folder: Path | None) -> Iterator[Case]:
    yield from ()
