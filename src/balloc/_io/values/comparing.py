"""Equality and order between a value and the operand of a condition, for checking rules.

Equality is a shared key, and order is a position on the scale that the operand calls for. The
matcher in csrc/serving/rules has the same definitions, and tests/rules holds it to these.
"""

from __future__ import annotations

import math
import re
from collections.abc import Hashable
from enum import Enum
from functools import lru_cache
from typing import Any

from balloc._io.values.numbers import Number
from balloc._io.values.times import DAY, Moment, TimeOfDay, UndecidedDate, month_start
from balloc._io.values.value import Reading, Value, Version, version_of

_ZERO_FRACTION = re.compile(r"\.0+$")


class Scale(Enum):
    """What values are ordered by. Each is named for the messages that mention it."""

    NUMBER = "number"
    VERSION = "version"
    LOCAL_TIME = "date"  # an operand without a zone is compared with the value's own clock
    INSTANT = "timestamp"
    TIME_OF_DAY = "time of day"
    LEVEL = "category"
    TEXT = "text"


def spelling(text: str) -> str:
    """A number's text, but for the zeros of 25.00, which nobody tells apart from 25."""
    return _ZERO_FRACTION.sub("", text)


def keys_of(value: Value, reading: Reading) -> list[Hashable]:
    """A value equals an operand if this shares a key with its `operand_keys`."""
    text, meaning = value
    if meaning is None:
        return [text]
    if isinstance(meaning, Number) and not meaning.is_code:
        keys: list[Hashable] = [text, meaning.size, (meaning.size, meaning.currency)]
        return [*keys, spelling(text)] if reading.versions or reading.exact else keys
    if isinstance(meaning, Moment):
        return [
            text,
            (Scale.INSTANT, meaning.instant),
            (Scale.LOCAL_TIME, meaning.local),
            (Scale.TIME_OF_DAY, meaning.local % DAY),
            ("day", meaning.local // DAY),
            ("month", _month_of_day(meaning.local // DAY)),
        ]
    if isinstance(meaning, TimeOfDay):
        return [text, (Scale.TIME_OF_DAY, meaning.since_midnight)]
    return [text]


def possible_keys(date: UndecidedDate, reading: Reading) -> list[Hashable]:
    """The keys that a date has under either order. It needs deciding if one of them is wanted."""
    return [key for moment in date for key in keys_of(Value("", moment), reading)[1:]]


def operand_keys(operand: Value, quoted: bool, reading: Reading) -> list[Hashable]:
    text, meaning = operand
    if isinstance(meaning, Number) and not meaning.is_code:
        if reading.versions or (quoted and text in reading.exact):
            return [text, spelling(text)]
        if meaning.currency:  # $5 is 5, but is not €5
            return [text, (meaning.size, meaning.currency), (meaning.size, "")]
        return [text, meaning.size]
    if isinstance(meaning, Moment) and meaning.span:
        day = meaning.local // DAY
        return [text, ("day", day) if meaning.span == DAY else ("month", _month_of_day(day))]
    if isinstance(meaning, Moment | TimeOfDay):
        scale = scale_of(operand, reading)
        return [text, (scale, position(operand, scale, reading))]
    return [text]


def scale_of(operand: Value, reading: Reading) -> Scale:
    """The scale on which values are compared with this operand."""
    meaning = operand.meaning
    if operand.text in _ranks(reading.levels):
        return Scale.LEVEL
    if isinstance(meaning, Version) or (reading.versions and version_of(operand.text)):
        return Scale.VERSION
    if isinstance(meaning, Number):
        return Scale.NUMBER
    if isinstance(meaning, Moment):
        return Scale.LOCAL_TIME if meaning.offset is None else Scale.INSTANT
    if isinstance(meaning, UndecidedDate):
        return Scale.LOCAL_TIME
    return Scale.TIME_OF_DAY if isinstance(meaning, TimeOfDay) else Scale.TEXT


def position(value: Value, scale: Scale, reading: Reading) -> Any:
    """Where a value stands on a scale, or None if it has no place there."""
    text, meaning = value
    match scale:
        case Scale.NUMBER:
            if isinstance(meaning, Version):
                return _as_number(meaning)
            return meaning.size if isinstance(meaning, Number) else None
        case Scale.LOCAL_TIME:
            return meaning.local if isinstance(meaning, Moment) else None
        case Scale.INSTANT:
            return meaning.instant if isinstance(meaning, Moment) else None
        case Scale.TIME_OF_DAY:
            if isinstance(meaning, TimeOfDay):
                return meaning.since_midnight
            return meaning.local % DAY if isinstance(meaning, Moment) else None
        case Scale.TEXT:
            return text
        case Scale.VERSION:
            return version_of(text)
        case Scale.LEVEL:
            return _ranks(reading.levels).get(text)


def is_like(text: str, pieces: list[str]) -> bool:
    """Whether a text matches a pattern, split at its stars. No pattern makes this backtrack."""
    if len(pieces) == 1:
        return text == pieces[0]
    at, end = len(pieces[0]), len(text) - len(pieces[-1])
    if at > end or not text.startswith(pieces[0]) or not text.endswith(pieces[-1]):
        return False
    for piece in pieces[1:-1]:
        at = text.find(piece, at, end)
        if at < 0:
            return False
        at += len(piece)
    return True


def _as_number(version: Version) -> float:
    """10.3.1 is just above 10.3, for a plan whose nodes had versions that look like numbers."""
    major, minor, *rest = *version.parts, 0, 0
    size = float(f"{major}.{minor}")
    return math.nextafter(size, math.inf) if any(rest) else size


@lru_cache(maxsize=4096)
def _month_of_day(day: int) -> int:
    return month_start(day * DAY)


@lru_cache(maxsize=64)
def _ranks(levels: tuple[str, ...]) -> dict[str, int]:
    return {text: rank for rank, text in enumerate(levels)}
