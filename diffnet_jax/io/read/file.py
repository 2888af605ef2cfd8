"""A file's bytes and text: unpacked, within limits, with a checksum."""

import bz2
import gzip
import hashlib
import io
import json
import lzma
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from bs4 import UnicodeDammit

from diffnet_jax.errors import InputError
from diffnet_jax.notes import Note

MAX_BYTES = 1_000_000_000
MAX_CELLS = 100_000_000
MAX_LINES = 20_000_000

_MEMORY_PER_CELL = 60
_CHUNK = 1 << 24
_SMALLER = "Keep fewer features or samples, or load it in Python and call `diffnet_jax.fit`."
_CODECS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
# Archives raise RuntimeError for a password and for an unknown compression method.
_DAMAGE = (EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_NAME_IT = 'name its encoding, as in `encoding="cp1251"`, `encoding="gbk"` or `encoding="cp932"`'


@dataclass
class File:
    """A file, pipe or folder, which is read when its `content`, `text` or `lines` is first used.

    Reading adds to `checksums` and `notes`.
    """

    path: Path
    encoding: str | None = None
    checksums: dict[str, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    line_limit: bool = True

    @property
    def name(self) -> str:
        return self.path.absolute().name

    @property
    def stem(self) -> str:
        """The name without the ending of a packed file, and without one more ending."""
        return Path(re.sub(r"(?i)\.(gz|bz2|xz|zip)$", "", self.name)).stem

    @cached_property
    def content(self) -> bytes:
        """The unpacked bytes. Compression is recognised by content, whatever the name says."""
        where = str(self.path)
        try:
            with self.path.expanduser().open("rb") as stream:
                stored = _bounded(stream, self)
        except FileNotFoundError:
            raise InputError(f"There is no file {where!r}. Check the path.") from None
        except IsADirectoryError:
            raise InputError(f"{where!r} is a folder. Name the table or tables in it.") from None
        except OSError as error:
            raise InputError(f"Cannot read {where!r}: {error.strerror}. Check the path.") from error
        self.checksums[where] = hashlib.sha256(stored).hexdigest()
        try:
            content = _unpacked(stored, self)
        except _DAMAGE as error:
            raise damaged(self.name, error) from error
        if not content or content.isspace():
            raise InputError(f"{self.name!r} is empty. Export or download it again.")
        return content

    @cached_property
    def text(self) -> str:
        """Decoded by its byte-order mark, else as `encoding`, else as Unicode or Windows-1252."""
        # A table has too few words to tell other code pages apart.
        allowed = (
            [self.encoding] if self.encoding else [json.detect_encoding(self.content), "cp1252"]
        )
        # Latin-1 takes any bytes, which keeps the library from guessing further.
        decoded = UnicodeDammit(self.content, user_encodings=[*allowed, "latin-1"])
        text, used = decoded.unicode_markup or "", decoded.original_encoding
        valid = used in (*map(str.lower, allowed), decoded.detector.sniffed_encoding)
        guessed = used == "cp1252" and not self.encoding
        # Western text has its accents one or two at a time; other scripts fill whole words.
        if not valid or "\0" in text or (guessed and re.search(r"[^\0-\x7f]{3}", text)):
            raise self._not_text(allowed[0])
        if guessed:
            note = f"{self.name!r} is not UTF-8 and was read as Windows-1252; see `encoding=`."
            self.notes.append(Note("encoding", note, warning=True))
        return text.lstrip("\ufeff").rstrip("\x1a")

    def _not_text(self, encoding: str) -> InputError:
        if b"\0" in self.content:
            return InputError(
                f"{self.name!r} holds NUL bytes, so it is damaged or in a format that cannot be "
                "read (such as xls or RDS). Export it as CSV, TSV, xlsx, Parquet, GCT or h5ad."
            )
        return InputError(
            f"{self.name!r} is not valid {encoding} text. Save it again as UTF-8, or {_NAME_IT}."
        )

    @cached_property
    def lines(self) -> list[str]:
        """The text's lines, without their ends."""
        return (re.sub(r"\r+\n|\r", "\n", self.text) if "\r" in self.text else self.text).split(
            "\n"
        )

    def release(self) -> None:
        """Free what was read, so that hundreds of files fit in memory."""
        for name in ("content", "text", "lines"):
            vars(self).pop(name, None)


def damaged(name: str, cause: object) -> InputError:
    """The error for a file that breaks the rules of its own format."""
    return InputError(f"{name!r} is cut short or damaged ({cause}). Export or download it again.")


def check_cells(name: str, cells: int) -> None:
    """Refuse a table too large to read, before it is built."""
    if cells > MAX_CELLS:
        raise InputError(
            f"{name!r} has at least {cells:,} cells, above the limit of {MAX_CELLS:,} cells. "
            f"It would need about {cells * _MEMORY_PER_CELL / 1e9:,.1f} GB of memory. {_SMALLER}"
        )


@contextmanager
def reading_with(package: str, file: str) -> Iterator[None]:
    """Turn a missing package, and whatever it raises on a bad file, into `InputError`."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and old layouts, not values
            yield
    except ImportError as error:
        raise InputError(
            f"Reading {file!r} needs {package}. Install it with: pip install {package}"
        ) from error
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise damaged(file, str(error).partition("\n")[0] or type(error).__name__) from error


def _bounded(stream: IO[bytes], file: File) -> bytes:
    """Stop at the first limit, which a packed file may exceed a thousandfold."""
    content, tally = io.BytesIO(), Counter[bytes]()
    while chunk := stream.read(_CHUNK):
        _check_bytes(file.name, content.tell() + len(chunk))
        content.write(chunk)
        tally.update({mark: chunk.count(mark) for mark in (b"\n", b"\r")})
        if file.line_limit and max(tally.values()) > MAX_LINES:
            raise InputError(
                f"{file.name!r} has more than the limit of {MAX_LINES:,} lines. {_SMALLER}"
            )
    return content.getvalue()


def _check_bytes(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name!r} holds more than the limit of {MAX_BYTES / 1e9:g} GB when unpacked. Reading "
            f"it would need at least {8 * MAX_BYTES / 1e9:g} GB of memory. {_SMALLER}"
        )


def _unpacked(stored: bytes, file: File) -> bytes:
    name = file.name
    for magic, codec in _CODECS.items():
        if stored.startswith(magic):
            with codec(io.BytesIO(stored)) as stream:
                stored = _bounded(stream, file)
            break
    if not stored.startswith(b"PK\x03\x04"):
        return stored
    with zipfile.ZipFile(io.BytesIO(stored)) as archive:
        _check_bytes(name, sum(member.file_size for member in archive.infolist()))
        members = [m for m in archive.namelist() if not m.endswith("/") and "__MACOSX" not in m]
        if "xl/workbook.xml" in members:
            return stored  # a workbook is an archive too, and stays packed
        if len(members) != 1:
            raise InputError(
                f"{name!r} is an archive of {len(members)} files, not a table. Unpack it and name "
                "the table; if it is a spreadsheet, save it as xlsx or CSV."
            )
        content = _bounded(archive.open(members[0]), file)
    if content.startswith((b"PK\x03\x04", *_CODECS)):
        raise InputError(f"{name!r} holds another packed file. Unpack it and name that file.")
    return content
