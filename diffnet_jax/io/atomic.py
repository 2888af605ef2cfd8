"""Outputs appear whole or not at all, and replace nothing unasked.

Everything is written in a hidden folder on the target's file system and then renamed, so an
interrupt or a full disk leaves the earlier state in place.
"""

import os
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from diffnet_jax.errors import InputError

PathLike = str | os.PathLike[str]


def check_file(path: PathLike, *, force: bool = False) -> None:
    """Refuse a file that could not be written; worth calling before long work."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file. Choose another name.")
    if path.exists() and not force:
        raise InputError(
            f"{path} already exists. Choose another name, or replace it with `force=True`."
        )
    _check_writable(path.resolve().parent)


def check_folder(path: PathLike, *, force: bool = False, owned: Collection[str]) -> None:
    """Refuse a folder in which the files named in `owned` could not be written."""
    path = Path(path).expanduser()
    _check_writable(path.resolve())
    taken = [name for name in owned if os.path.lexists(path / name)]
    for name in taken:
        if (path / name).is_dir():
            raise InputError(f"{path / name} is a folder. Move it, or choose another output.")
    if taken and not force:
        raise InputError(
            f"{path} already holds {', '.join(taken)}. Choose another folder, or replace "
            f"{'it' if len(taken) == 1 else 'them'} with `force=True`."
        )


@contextmanager
def atomic_file(path: PathLike, *, force: bool = False) -> Iterator[Path]:
    """Yield a path to write; it becomes `path` if the block ends without an exception."""
    check_file(path, force=force)
    target = Path(path).expanduser().resolve()
    with _staging(target.parent) as staging:
        draft = staging / Path(path).name
        yield draft
        _flush(draft)
        check_file(path, force=force)  # another run may have finished in the meantime
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.replace(target)


@contextmanager
def atomic_folder(path: PathLike, *, force: bool = False, owned: Collection[str]) -> Iterator[Path]:
    """Yield an empty folder to fill with files named in `owned`; they then appear in `path`.

    With `force`, earlier files of those names go, and every other file stays.
    """
    check_folder(path, force=force, owned=owned)
    target = Path(path).expanduser().resolve()
    with _staging(target) as staging:
        draft = staging / "new"
        draft.mkdir()
        yield draft
        for file in draft.iterdir():
            if file.name not in owned:
                raise ValueError(f"{file.name} was written but is not listed in `owned`")
            _flush(file)
        check_folder(path, force=force, owned=owned)
        if target.exists():
            _exchange(draft, target, staging / "old", owned)
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            draft.rename(target)


def _exchange(draft: Path, target: Path, backup: Path, owned: Collection[str]) -> None:
    """Swap files one by one: the folder may be the working directory, or hold other files.

    All old files leave before any new one arrives, so two runs are never mixed.
    """
    backup.mkdir()
    moves = [(target / name, backup / name) for name in owned if os.path.lexists(target / name)]
    moves += [(draft / name, target / name) for name in owned if (draft / name).exists()]
    try:
        for source, destination in moves:
            source.rename(destination)
    except BaseException:
        # Ask the disk what has moved: an interrupt can fall between a rename and its record.
        for source, destination in reversed(moves):
            if os.path.lexists(destination) and not os.path.lexists(source):
                destination.rename(source)
        raise


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=".diffnet-partial-", dir=_nearest(folder)) as name:
        yield Path(name)


def _nearest(folder: Path) -> Path:
    """The folder itself or, if it has yet to be made, its closest existing ancestor."""
    return next(candidate for candidate in (folder, *folder.parents) if candidate.exists())


def _check_writable(folder: Path) -> None:
    nearest = _nearest(folder)
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder. Choose another place to write.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"You may not write in {nearest}. Choose another place to write.")


def _flush(file: Path) -> None:
    """Some file systems report a full disk only here."""
    with file.open("rb+") as stream:
        os.fsync(stream.fileno())
