"""From bytes to lines of text."""

import codecs
import re

from diffnet_jax.errors import InputError
from diffnet_jax.io.unpack import File
from diffnet_jax.notes import Note

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Western text has its accents one or two at a time; other scripts fill whole words.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
_NAME_IT = 'name its encoding, as in `encoding="cp1251"`, `encoding="gbk"` or `encoding="cp932"`'


def text_lines(file: File, encoding: str | None) -> tuple[list[str], tuple[str, ...]]:
    """The lines of a text file without their ends, and a note if the encoding was a guess."""
    text, notes = _decoded(file, encoding)
    if "\0" in text:
        raise _not_text(file)
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    return text.lstrip("\ufeff").rstrip("\x1a").split("\n"), notes


def _decoded(file: File, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    content = file.content
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content)
    try:
        return content.decode(known or "utf-8"), ()
    except LookupError:
        raise InputError(
            f"There is no encoding {known!r}. For {file.name!r}, {_NAME_IT}."
        ) from None
    except UnicodeDecodeError as error:
        if not known and b"\0" in content:
            raise _not_text(file) from None
        if not known and not _OTHER_SCRIPT.search(content):
            note = f"{file.name!r} is not UTF-8 and was read as Windows-1252; see `encoding=`."
            return content.decode("cp1252"), (Note("read", note, warning=True),)
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{file.name!r}, line {line}, is not valid {(known or 'utf-8').upper()} text. "
            f"Save it again as UTF-8, or {_NAME_IT}."
        ) from None


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[0:4096:2], content[1:4096:2]
    for name, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if high.count(0) > 0.5 * len(high) and low.count(0) < 0.05 * len(low):
            return name
    return None


def _not_text(file: File) -> InputError:
    return InputError(
        f"{file.name!r} holds NUL bytes, so it is damaged or in a format that cannot be read "
        "(such as xls or RDS). Export it as CSV, TSV, xlsx, Parquet, GCT or h5ad."
    )
