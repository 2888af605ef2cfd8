"""What was done or noticed on the way to a result, as sentences."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from diffnet_jax._text import listing


class Note(str):
    """A sentence about a run. It is a `str`, so it prints and compares as its text.

    Reports and `run.json` are sent to other people. So a note names a file without its folders,
    and names samples or subjects only through `Note.of_samples`.

    Attributes:
        code: A stable word for this kind of note, such as "grid-end".
        affected: Every name that the note concerns; the text lists the first few.
        warning: Whether the reader must attend to it.
        without_ids: The text with no ids; None if it names no sample.
    """

    code: str
    affected: tuple[str, ...]
    warning: bool
    without_ids: str | None

    def __new__(
        cls,
        code: str,
        text: str,
        affected: Iterable[object] = (),
        *,
        warning: bool = False,
        without_ids: str | None = None,
    ) -> Self:
        note = super().__new__(cls, text)
        note.code, note.affected = code, tuple(map(str, affected))
        note.warning, note.without_ids = warning, without_ids
        return note

    @classmethod
    def of_samples(
        cls,
        code: str,
        finding: str,
        ids: Iterable[object],
        advice: str = "",
        *,
        warning: bool = False,
    ) -> Self:
        """The note "finding: ids. advice". `finding` counts the samples, and has no full stop."""
        ids = tuple(ids)
        text = f"{finding}: {listing(ids)}. {advice}".rstrip()
        return cls(code, text, ids, warning=warning, without_ids=f"{finding}. {advice}".rstrip())

    @property
    def text(self) -> str:
        """The note as a plain `str`."""
        return str(self)

    message = text

    def shareable(self) -> "Note":
        """The note with no sample's id."""
        if self.without_ids is None:
            return self
        return Note(self.code, self.without_ids, warning=self.warning)

    def __getnewargs__(self) -> tuple[str, str]:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.code, self.text

    def __repr__(self) -> str:
        return f"Note({self.code!r}, {self.text!r})"


@dataclass
class RunLog:
    """Collects the notes of one run, each once."""

    notes: list[Note] = field(default_factory=list)

    def add(self, *notes: Note) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)

    def step(self, code: str, text: str, affected: Iterable[object] = ()) -> None:
        self.add(Note(code, text, affected))

    def warn(self, code: str, text: str, affected: Iterable[object] = ()) -> None:
        self.add(Note(code, text, affected, warning=True))

    @property
    def steps(self) -> tuple[Note, ...]:
        return tuple(note for note in self.notes if not note.warning)

    @property
    def warnings(self) -> tuple[Note, ...]:
        return tuple(note for note in self.notes if note.warning)
