"""The bytes of a file: unpacked, within limits, with a checksum."""

import bz2
import gzip
import hashlib
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from diffnet_jax.errors import InputError

MAX_BYTES = 1_000_000_000
MAX_CELLS = 100_000_000

_MEMORY_PER_CELL = 60
_MEMORY_PER_BYTE = 8
_CHUNK = 1 << 24
_SMALLER = "Keep fewer features or samples, or load it in Python and call `diffnet_jax.fit`."
_CODECS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
# Archives raise RuntimeError for a password and for an unknown compression method.
_DAMAGE = (EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class File:
    """A file's unpacked content, and the checksum of what is on disk."""

    name: str
    content: bytes
    sha256: str


def unpack(path: str | Path) -> File:
    """Read a file or a pipe. Compression is recognised by content, whatever the name says."""
    name = str(path)
    stored = _stored(Path(path).expanduser())
    try:
        content = _unpacked(stored, name)
    except _DAMAGE as error:
        raise damaged(name, error) from error
    if not content or content.isspace():
        raise InputError(f"{name!r} is empty. Export or download it again.")
    return File(name, content, hashlib.sha256(stored).hexdigest())


def damaged(name: str, cause: object) -> InputError:
    """The error for a file that breaks the rules of its own format."""
    return InputError(f"{name!r} is cut short or damaged ({cause}). Export or download it again.")


def check_cells(name: str, rows: int, columns: int) -> None:
    """Refuse a table too large to read, before it is built."""
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{name!r} has {rows:,} rows of {columns:,} cells, above the limit of {MAX_CELLS:,} "
            f"cells. Reading it would need about {rows * columns * _MEMORY_PER_CELL / 1e9:,.1f} GB "
            f"of memory. {_SMALLER}"
        )


def _check_bytes(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name!r} holds at least {size / 1e9:,.2f} GB when unpacked, above the limit of "
            f"{MAX_BYTES / 1e9:g} GB. Reading it would need about "
            f"{size * _MEMORY_PER_BYTE / 1e9:,.1f} GB of memory or more. {_SMALLER}"
        )


def _stored(path: Path) -> bytes:
    name = str(path)
    try:
        _check_bytes(name, path.stat().st_size)
        with path.open("rb") as stream:
            chunks: list[bytes] = []
            while chunk := stream.read(_CHUNK):  # a pipe does not know its size
                chunks.append(chunk)
                _check_bytes(name, sum(map(len, chunks)))
        return b"".join(chunks)
    except FileNotFoundError:
        raise InputError(f"There is no file {name!r}. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{name!r} is a folder. Name the table inside it.") from None
    except OSError as error:
        raise InputError(f"Cannot read {name!r}: {error.strerror}. Check the path.") from error


def _unpacked(stored: bytes, name: str) -> bytes:
    for magic, codec in _CODECS.items():
        if stored.startswith(magic):
            with codec(io.BytesIO(stored)) as stream:
                stored = _within_limit(stream, name)
            break
    return _from_zip(stored, name) if stored.startswith(b"PK\x03\x04") else stored


def _within_limit(stream: IO[bytes], name: str) -> bytes:
    start = stream.read(4 * _CHUNK)
    size = len(start)
    # Measure the rest without keeping it, so that a refusal costs no memory.
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        _check_bytes(name, size)
    _check_bytes(name, size)
    if size == len(start):
        return start
    stream.seek(0)
    return stream.read()


def _from_zip(stored: bytes, name: str) -> bytes:
    """The only file of an archive. A workbook is an archive too, and stays packed."""
    with zipfile.ZipFile(io.BytesIO(stored)) as archive:
        _check_bytes(name, sum(member.file_size for member in archive.infolist()))
        members = [m for m in archive.namelist() if not m.endswith("/") and "__MACOSX" not in m]
        if "xl/workbook.xml" in members:
            return stored
        if len(members) != 1:
            raise InputError(
                f"{name!r} is an archive of {len(members)} files, not a table. Unpack it and name "
                "the table; if it is a spreadsheet, save it as xlsx or CSV."
            )
        content = archive.read(members[0])
    if content.startswith((b"PK\x03\x04", *_CODECS)):
        raise InputError(f"{name!r} holds another packed file. Unpack it and name that file.")
    return content
