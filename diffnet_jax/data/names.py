"""The one rule for names: how they become text, how they match, and what a heading says."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from diffnet_jax._text import listing
from diffnet_jax.errors import InputError

INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))

# What pandas, readr and Arrow call a column that had no name.
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__")
_ID_NAME = re.compile(
    r"(sample|subject|patient|participant|donor|case|cell|row)s?(id|name|no|number|barcode)s?"
    r"|id|index|barcode|sample|subject|patient|participant|donor"
)
_FEATURE_TITLE = re.compile(
    r"(gene|probe|probeset|feature|protein|transcript|metabolite|analyte)(id|name|symbol)?s?"
    r"|idref|hugosymbol|m/?z"
)


@dataclass(frozen=True)
class Roles:
    """What the user said about names. The fields are options of `as_dataset` and `read_table`."""

    groups: str | None = None
    subjects: str | None = None
    sources: str | None = None
    covariates: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    known_features: frozenset[str] = frozenset()
    features: frozenset[str] | None = None
    layer: str | None = None
    sheet: str | None = None

    @property
    def used(self) -> tuple[str, ...]:
        """The names whose columns the analysis needs."""
        names = (self.groups, self.subjects, self.sources, *self.covariates)
        return tuple(name for name in names if name is not None)

    def is_feature(self, name: str) -> bool:
        return name in self.known_features or name in (self.features or ())

    def is_unlisted(self, name: str) -> bool:
        return self.features is not None and name not in self.features


def label_text(label: Any) -> str:
    """A name as text. Whole floats lose their ".0", which one missing label would have added."""
    if type(label) is str:
        return label
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    if isinstance(label, datetime.datetime):
        return str(label).removesuffix(" 00:00:00")
    return str(label)


def texts(names: Any) -> tuple[str, ...]:
    """One name or several, as text."""
    if names is None:
        return ()
    return tuple(map(label_text, names if is_list_like(names) else [names]))


def loosely(name: str) -> str:
    """A name without its case, spaces and word separators."""
    visible = unicodedata.normalize("NFKC", name).translate(INVISIBLE)
    return re.sub(r"[\s_.-]+", "", visible).casefold()


def matches(name: str, names: Sequence[str]) -> list[int]:
    """The positions of `name`; where it is spelled nowhere exactly, of its other spellings."""
    exact = [j for j, other in enumerate(names) if other == name]
    key = loosely(name)
    return exact or [j for j, other in enumerate(names) if key and loosely(other) == key]


def locate(name: str, option: str, names: Sequence[str], table: str) -> list[int]:
    """The positions of the column that an option names, or an error with likely names."""
    if found := matches(name, names):
        return found
    if close := get_close_matches(name, list(names), n=3):
        hint = f"Did you mean {listing(close)}?"
    else:
        hint = f"It has {listing(filter(None, names), 8) or 'only features'}."
        hint += " If the labels are in another file, name it with `samples=`." * (
            option == "groups"
        )
    raise InputError(f"`{option}=` names {name!r}, but {table} has no such column. {hint}")


def is_unnamed(name: str) -> bool:
    """Whether a column was written without a name, as row names are."""
    return _UNNAMED.fullmatch(name) is not None


def is_id_name(name: str) -> bool:
    """Whether a heading says that its column identifies samples or subjects."""
    return _ID_NAME.fullmatch(loosely(name)) is not None


def is_feature_title(name: str) -> bool:
    """Whether a heading says that its column holds the names of features."""
    return _FEATURE_TITLE.fullmatch(loosely(name)) is not None
