"""Remove from a result's record what must not reach other people."""

from dataclasses import replace
from pathlib import PureWindowsPath

from diffnet_jax.notes import Note
from diffnet_jax.study.network import Network


def without_folders(net: Network) -> Network:
    """The same result, with each input file named without its folders."""
    # This class splits at both / and \, and the result may come from another system.
    names = {item.name: PureWindowsPath(item.name).name for item in net.inputs}

    def shortened(text: str) -> str:
        for path, name in names.items():
            text = text.replace(repr(path), repr(name))
        return text

    def note_of(note: Note) -> Note:
        return Note(
            note.code,
            shortened(note),
            note.affected,
            warning=note.warning,
            without_ids=note.without_ids and shortened(note.without_ids),
        )

    return replace(
        net,
        inputs=tuple(replace(item, name=names[item.name]) for item in net.inputs),
        steps=tuple(map(note_of, net.steps)),
        warnings=tuple(map(note_of, net.warnings)),
    )


def shareable(net: Network) -> Network:
    """The same result, with no folder and no sample's id in its inputs and notes."""
    net = without_folders(net)
    return replace(
        net,
        steps=tuple(note.shareable() for note in net.steps),
        warnings=tuple(note.shareable() for note in net.warnings),
    )
