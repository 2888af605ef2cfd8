"""What a fit did and noticed along the way."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from diffnet_jax.study.records import Step


@dataclass
class Journal:
    """Collects the steps and warnings that end up in the `Network`."""

    steps: list[Step] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def step(self, name: str, text: str, affected: Iterable[object] = ()) -> None:
        self.steps.append(Step(name, text, tuple(map(str, affected))))

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
