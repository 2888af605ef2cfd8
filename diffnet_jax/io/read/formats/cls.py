"""The Broad Institute's CLS files of labels."""

import re
from typing import NoReturn

from diffnet_jax._text import listing
from diffnet_jax.data.column import Column
from diffnet_jax.data.names import Roles
from diffnet_jax.errors import InputError
from diffnet_jax.io.read.file import File, damaged
from diffnet_jax.io.read.formats.base import Format
from diffnet_jax.io.read.sample_sheet import SampleSheet


class Cls(Format):
    """Labels in the order of the table's samples."""

    def matches(self, file: File) -> bool:
        first, second, *_ = [line.strip() for line in file.lines[:10] if line.strip()] + ["", ""]
        return first == "#numeric" or (
            bool(re.fullmatch(r"\d+\s+\d+\s+1", first)) and second[:1] in "#"
        )

    def read(self, file: File, roles: Roles) -> NoReturn:
        raise InputError(
            f"{file.name!r} is a CLS file of labels, not a table. Give it as `samples=`."
        )

    def read_samples(self, file: File, roles: Roles) -> SampleSheet:
        sizes, *rest = [line.split() for line in file.lines if line.strip()]
        if sizes == ["#numeric"]:
            raise InputError(
                f"{file.name!r} holds a continuous trait. Use a CLS file with classes."
            )
        names = " ".join(rest[0]).removeprefix("#").split() if rest else []
        marks = [mark for line in rest[1:] for mark in line]
        seen = list(dict.fromkeys(marks))
        if len(marks) != int(sizes[0]) or not len(set(names)) == len(seen) == int(sizes[1]):
            raise damaged(
                file.name,
                f"line 1 announces {sizes[0]} samples in {sizes[1]} classes, but there are "
                f"{len(marks)} labels of {len(seen)} kinds and {len(names)} class names",
            )
        meaning = _meaning(file.name, seen, names)
        note = f"In {file.name!r}, {listing(meaning)} stand for {listing(meaning.values())}."
        labels = Column("class", [meaning[mark] for mark in marks])
        return SampleSheet(file.name, [labels], True, () if set(seen) == set(names) else (note,))


def _meaning(file: str, marks: list[str], names: list[str]) -> dict[str, str]:
    """The class of each mark: the one of that name, or else by the order of first appearance."""
    for spell in (str, str.casefold):
        classes = {spell(name): name for name in names}
        if len(classes) == len(names) and classes.keys() == set(map(spell, marks)):
            return {mark: classes[spell(mark)] for mark in marks}
    meaning = dict(zip(marks, names, strict=True))

    def resembles(mark: str, name: str) -> bool:
        return name.casefold().startswith(mark.casefold()) or name.casefold() in mark.casefold()

    # Some programs read 0 as the first name, and others the first label to appear.
    numbered = all(map(str.isdecimal, marks)) and marks != sorted(marks, key=int)
    crossed = (m for m in marks if not resembles(m, meaning[m]) or m in set(names) - {meaning[m]})
    if numbered or any(resembles(mark, name) for mark in crossed for name in names):
        raise InputError(
            f"{file!r} is ambiguous: its first label {marks[0]!r} may or may not stand for the "
            f"first of the classes {listing(names)}. Write the class names on line 3."
        )
    return meaning
