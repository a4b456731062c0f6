"""How each term of a line item is spelled in a cell.

Each reader takes a value that is not empty. It raises `Unclear`, with the remedy, if it cannot tell
what the value means.
"""

from __future__ import annotations

import math
import re

from balloc._io.values import Value
from balloc._io.values.numbers import Number, read_number
from balloc._io.values.value import Members
from balloc._model.book.pacing import Pacing
from balloc._model.book.terms import MOST_PRIORITY, WINDOWS, event_name

_NO_LIMIT = ("unlimited", "none", "no cap", "no limit", "uncapped", "inf", "infinity", "∞")
_NOTHING = ("-", "\u2013", "\u2014", "n/a", "null")
# Beside the English words stand those that Excel writes in German, French, Spanish and Italian.
_TRUE = ("true", "yes", "y", "t", "x", "1", "paused", "wahr", "vrai", "verdadero", "vero")
_FALSE = ("false", "no", "n", "f", "0", "active", "falsch", "faux", "falso")
_PACING_OF = {  # by the letters alone, with the words of Google Ad Manager
    "even": "even",
    "evenly": "even",
    "asap": "asap",
    "asfastaspossible": "asap",
    "frontloaded": "front_loaded",
    "daily": "daily",
}
_WINDOW_OF = {
    **dict.fromkeys(("hour", "hourly", "hr", "h"), "hour"),
    **dict.fromkeys(("day", "daily", "d"), "day"),
    **dict.fromkeys(("week", "weekly", "wk", "w"), "week"),
    **dict.fromkeys(("flight", "lifetime", "campaign"), "flight"),
}
_USER_CAP = re.compile(
    r"([0-9]{1,9})\s*(?:x|impressions?|imps?)?\s*(?:/|per\s|an?\s)\s*(?:1\s*)?([a-z]+)"
)
_EVENT = re.compile(r"[^\W\d][\w .:-]*")


class Unclear(Exception):
    """Its text completes "but ...", and says what to write."""


def is_blank(value: Value | None) -> bool:
    """Whether a cell is empty, or holds what people put in an empty cell."""
    return value is None or value.text.casefold() in _NOTHING or not value.members


def is_unlimited(value: Value | None) -> bool:
    return value is not None and value.text.casefold() == "unlimited"


def priority(value: Value) -> int:
    size = _size(value)
    if size is None or abs(size) > MOST_PRIORITY or size != int(size):
        raise Unclear("must be a whole number, such as 4 to go before the usual 8")
    return int(size)


def share(value: Value) -> float:
    size = _size(value)
    if size is None or not 0 <= size <= 1:
        raise Unclear("must be at most 100%, and be written like 25% or 0.25")
    return size


def paused(value: Value) -> bool:
    word = value.text.casefold().removesuffix(".0")
    if word not in _TRUE + _FALSE:
        raise Unclear("must be true or false")
    return word in _TRUE


def pacing(value: Value) -> Pacing:
    if kind := _PACING_OF.get(re.sub(r"[\s_-]", "", value.text.casefold())):
        return Pacing(kind)
    is_list = isinstance(value.meaning, Members)
    parts = [_size(part) for part in value.members] if is_list else _spelled_parts(value.text)
    sizes = [size for size in parts if size is not None and size >= 0]
    if len(sizes) < len(parts) or not 0 < sum(sizes) < math.inf:
        raise Unclear(
            "must be even or asap, front_loaded, daily, or proportions such as [50, 30, 20]"
        )
    return Pacing("parts", tuple(sizes))


def daily_cap(value: Value) -> float:
    return math.inf if value.text.casefold() in _NO_LIMIT else _count(value)


def delivered(value: Value) -> float:
    return _count(value)


def user_cap(value: Value) -> tuple[float, ...]:
    """The limit in each of `WINDOWS`."""
    limits = dict.fromkeys(WINDOWS, math.inf)
    listed = ",".join(cap.text for cap in value.members).casefold()
    for text in [] if listed in _NO_LIMIT else re.split(r"[,;]|\band\b", listed):
        found = _USER_CAP.fullmatch(text.strip())
        if found is None or found[2] not in _WINDOW_OF or int(found[1]) == 0:
            raise Unclear(
                "must be a count from 1 for an hour, day, week or flight, such as 3/day or"
                " [1/hour, 10/week]"
            )
        window = _WINDOW_OF[found[2]]
        limits[window] = min(limits[window], float(found[1]))
    return tuple(limits.values())


def category(value: Value) -> tuple[str, ...]:
    """Rivals exclude each other however their category is capitalised."""
    return tuple(dict.fromkeys(" ".join(name.text.casefold().split()) for name in value.members))


def goal(value: Value) -> str:
    if not _EVENT.fullmatch(value.text):
        raise Unclear("must name what the demand counts: impressions, or an event such as click")
    return event_name(value.text)


def _size(value: Value) -> float | None:
    """A finite number without a currency."""
    number = value.meaning
    if not isinstance(number, Number) or number.currency:
        return None
    size = float(str(number.size))  # by way of text, a huge whole number becomes infinite
    return size if math.isfinite(size) else None


def _count(value: Value) -> float:
    size = _size(value)
    if size is None or size < 0 or "%" in value.text:
        raise Unclear("must be a number of 0 or more, with no unit")
    return size


def _spelled_parts(text: str) -> list[float | None]:
    """Proportions without brackets: 50/30/20, or 50, 30, 20. One number alone is no curve."""
    texts = re.split("[;/|]" if re.search("[;/|]", text) else ",", text)
    numbers = [read_number(part.strip()) for part in texts]
    return [_size(Value(text, number)) for number in numbers] if len(texts) > 1 else [None]
