"""A value: a cell's spelling, and what it means."""

from __future__ import annotations

import datetime
import decimal
import numbers
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from balloc._io.values.cells import is_list, members_of, text_of
from balloc._io.values.numbers import POINT, Number, is_bare_number, read_number
from balloc._io.values.times import (
    MICROSECOND,
    Moment,
    TimeOfDay,
    UndecidedDate,
    read_time,
    typed_time,
)

_LONGEST_TYPED_TEXT = 400  # a float written out in full; longer text is not worth parsing
_CACHED_MEMBERS = 1 << 14
_TEXT_TYPES = str, bytes
_NUMBER_TYPES = float, int, numbers.Real, decimal.Decimal
_TIME_TYPES = datetime.date, datetime.time, np.datetime64
_HAS_DIGIT = re.compile(r"\d").search
_CODE_OR_SEASON = re.compile(r"[0-9A-Za-z]+|[0-9]{4}-[0-9]{2}")
_VERSION = re.compile(r"[vV]?([0-9]{1,18}(?:\.[0-9]{1,18})*)")


@dataclass(frozen=True)
class Reading:
    """What a column's cells show together, and one value alone cannot.

    A plan keeps the readings of its supply table, so that an impression is read as its node was.

    Attributes
    ----------
    decimal : str
        The decimal mark of text such as 50.000.
    date_order : str or None
        Whether the day or the month comes first in 03/04/2026.
    versions : bool
        Whether 10.10 is a version, and so comes after 10.9.
    exact : tuple of str
        Quoted values that match only their own spelling, since the column has others of that size.
    levels : tuple of str
        The categories of an ordered categorical, from the lowest.
    lists : bool
        Whether every cell is a list.
    bracketed_words : bool
        Whether text in brackets, such as [none], is only text and not a list.
    codes : bool or None
        Whether all text but a bare number is only text, as 2B is beside 2A. If that is not settled,
        as in a plan of the first format, an operand that `may_be_code` is text.
    clock : pair of tuples, or None
        The changes and the offsets of the `Clock` on which times are read. Without one, each is
        read on the clock that it was written by.
    weekday : bool
        Whether this is the day of the week of the column ``time``.
    """

    decimal: str = POINT
    date_order: str | None = None
    versions: bool = False
    exact: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    lists: bool = False
    bracketed_words: bool = False
    codes: bool | None = None
    clock: tuple[tuple[int, ...], tuple[int, ...]] | None = None
    weekday: bool = False


PLAIN = Reading()


class Version(NamedTuple):
    parts: tuple[int, ...]  # without trailing zeros, so that 10 and 10.0.0 sort together


class Members(NamedTuple):
    values: tuple[Value, ...]


class Value(NamedTuple):
    text: str
    meaning: Number | Moment | UndecidedDate | TimeOfDay | Version | Members | None = None

    @property
    def members(self) -> tuple[Value, ...]:
        """The values of a list, or else just this one."""
        return self.meaning.values if isinstance(self.meaning, Members) else (self,)


def value_of(cell: Any, reading: Reading = PLAIN) -> Value | None:
    """A cell's value, or None if it is missing. Only text is parsed; a typed cell is as it is."""
    text = text_of(cell)
    if text is None:
        return None
    if isinstance(cell, _TEXT_TYPES):
        members = members_of(text)
        if members is None or reading.bracketed_words:
            return scalar_of(text, reading)
        spelled = (_of_spelled(member, reading) for member in map(text_of, members) if member)
        return Value(text, Members(tuple(spelled)))
    if isinstance(cell, _NUMBER_TYPES):
        return Value(text, _typed_number(cell, text))
    if isinstance(cell, Moment):
        return Value(text, cell)
    if isinstance(cell, _TIME_TYPES):
        return Value(text, typed_time(cell))
    if isinstance(cell, datetime.timedelta):  # which is how a sheet gives 9:00 as [h]:mm
        return Value(text, TimeOfDay(cell // datetime.timedelta(microseconds=1) * MICROSECOND))
    if is_list(cell):
        found = ((_of_member if type(m) is str else value_of)(m, reading) for m in cell)
        values = (value for value in found if value)
        return Value(text, Members(tuple(single for value in values for single in value.members)))
    return scalar_of(text, reading)


def scalar_of(text: str, reading: Reading = PLAIN) -> Value:
    """The value of a text from `text_of` that is not a list."""
    if len(text) > _LONGEST_TYPED_TEXT or not _HAS_DIGIT(text):
        return Value(text)
    if reading.codes and not is_bare_number(text):
        return Value(text)
    # No number has a dash after its first four characters, and every ISO date has.
    number = None if text[4:5] == "-" and text[:4].isdigit() else read_number(text, reading.decimal)
    meaning = number or read_time(text, reading.date_order)
    return Value(text, meaning or (version_of(text) if "." in text else None))


# The lists of a column differ, but their members repeat.
_of_member = lru_cache(_CACHED_MEMBERS)(value_of)
_of_spelled = lru_cache(_CACHED_MEMBERS)(scalar_of)


def operand_of(text: str, reading: Reading) -> Value:
    """The value that a rule names. Its decimal mark is a point, whatever the table's is."""
    if reading.codes is not False and may_be_code(text):
        return Value(text)
    if reading.codes:
        return scalar_of(text, Reading(codes=True))
    return scalar_of(text, Reading(date_order=reading.date_order) if reading.date_order else PLAIN)


def may_be_code(text: str) -> bool:
    """Whether a typed value's spelling is also that of a code: 2B, CAD101, or 2011-12."""
    return _CODE_OR_SEASON.fullmatch(text) is not None and not is_bare_number(text)


def version_of(text: str) -> Version | None:
    """A text as a version. That is also how 10 and 10.10 are read beside 10.3.1."""
    found = _VERSION.fullmatch(text)
    if found is None:
        return None
    parts = list(map(int, found[1].split(".")))
    while parts and parts[-1] == 0:
        parts.pop()
    return Version(tuple(parts))


def _typed_number(cell: Any, text: str) -> Number | None:
    if isinstance(cell, float):
        return Number(float(cell))
    if isinstance(cell, bool | np.timedelta64):
        return None
    if isinstance(cell, numbers.Integral) or text.lstrip("-").isdigit():
        return Number(int(cell))
    # A float32 stands for the shortest decimal that rounds to it: 0.1, and not 0.10000000149.
    return Number(float(text if isinstance(cell, np.floating) else cell))
