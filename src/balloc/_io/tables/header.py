"""A table's column names, which match in any case and spacing."""

from __future__ import annotations

import re
from collections.abc import Sequence
from difflib import SequenceMatcher

from balloc._base.errors import InputError, listing, suggestion, warn
from balloc._io.values import header_key

_ALIKE = 0.8  # the share of letters that a misspelt name has in common with the right one
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_ENDINGS = "s", "date", "time", "datetime", "dt"
_SHORT_NAME = 5  # up to this length, a name that is alike is another word: count and county


class Headed:
    """Something with a name for messages, and named columns."""

    def __init__(self, name: str, header: Sequence[str]) -> None:
        self.name, self.header = name, list(header)
        self._keys = [header_key(text) for text in header]

    def __contains__(self, name: str) -> bool:
        return header_key(name) in self._keys

    def expect(self, *names: str, used: Sequence[str] = ()) -> None:
        """Warn of a column that is not `used`, but looks as if it were meant as one of these."""
        known = set(map(header_key, (*names, *used)))
        for name in names:
            for text in () if name in self else self.header:
                if header_key(text) not in known and resembles(text, name):
                    warn(f"{self.name}: the column {text!r} is ignored; did you mean {name!r}?")


def missing_column(place: str, name: str, header: Sequence[str]) -> InputError:
    named = [text for text in header if text]
    has = f"its columns are {listing(map(repr, named), len(named), 8)}" if named else "it is empty"
    return InputError(f"{place}: there is no column {name!r}; {has}{suggestion(name, named)}")


def resembles(text: str, name: str) -> bool:
    """Whether a text is a name misspelt, in the plural, or with other words: StartDate."""
    words = re.findall(r"[^\W\d_]+", _CAMEL_HUMP.sub(" ", text).casefold())
    runs = {"".join(words[k : k + length]) for k in range(len(words)) for length in (1, 2)}
    key, wanted = header_key(text), header_key(name)
    if runs & {wanted, wanted.removesuffix("s"), *(wanted + ending for ending in _ENDINGS)}:
        return True
    comparable = len(wanted) > _SHORT_NAME and key[:1] == wanted[0]
    return comparable and SequenceMatcher(None, key, wanted).ratio() >= _ALIKE
