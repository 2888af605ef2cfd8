"""Remove from a result's record what must not reach other people."""

from dataclasses import replace
from pathlib import PureWindowsPath

from diffnet_jax.notes import Note
from diffnet_jax.preprocess.design import MIN_SUBJECTS
from diffnet_jax.study.network import Network


def without_folders(net: Network) -> Network:
    """The same result, with each input file named without its folders."""
    # This class splits at both / and \, and the result may come from another system.
    return _renamed(net, [PureWindowsPath(item.name).name for item in net.inputs])


def shareable(net: Network) -> Network:
    """The same result, with no folder and no sample's id in its inputs and notes."""
    net = without_folders(net)
    files = net.inputs[:-1]  # The last input is the table as it reached `fit`.
    if len(files) >= 2 * MIN_SUBJECTS:  # Enough for each to be one subject's, and named after it.
        net = _renamed(net, [*(f"file {k + 1}" for k in range(len(files))), net.inputs[-1].name])
    return replace(
        net,
        steps=tuple(note.shareable() for note in net.steps),
        warnings=tuple(note.shareable() for note in net.warnings),
    )


def _renamed(net: Network, names: list[str]) -> Network:
    """The result with these names for its inputs, also where a note quotes them."""
    pairs = list(zip(net.inputs, names, strict=True))

    def reworded(text: str) -> str:
        for item, name in pairs:
            text = text.replace(repr(item.name), repr(name))
        return text

    def note_of(note: Note) -> Note:
        safe = note.without_ids and reworded(note.without_ids)
        return Note(
            note.code, reworded(note), note.affected, warning=note.warning, without_ids=safe
        )

    return replace(
        net,
        inputs=tuple(replace(item, name=name) for item, name in pairs),
        steps=tuple(map(note_of, net.steps)),
        warnings=tuple(map(note_of, net.warnings)),
    )
