"""Dates, timestamps and times of day, as whole nanoseconds."""

from __future__ import annotations

import calendar
import datetime
import re
from typing import NamedTuple

import numpy as np

MICROSECOND = 1000
SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
NANOSECONDS = {"s": SECOND, "ms": 10**6, "us": MICROSECOND, "ns": 1}  # in NumPy's and Arrow's units

DAY_FIRST, MONTH_FIRST = "day", "month"

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_CENTURY_PIVOT = 69  # as in POSIX, a two-digit year from here on is in the 1900s
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_CLOCK = (
    r"(?P<hour>\d\d?)(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r"(?:\s?(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    r"(?P<zone>z|utc|gmt"
    r"|(?:utc|gmt)?(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)"
)
_FLAGS = re.ASCII | re.IGNORECASE
_DATES = [
    re.compile(rf"{date}(?:(?:T|,? +){_CLOCK} ?{_ZONE}?)?", _FLAGS)
    for date in (
        r"(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)",
        r"(?P<first>\d\d?)/(?P<next>\d\d?)/(?P<year>\d{4}|\d\d)",
        r"(?P<first>\d\d?)-(?P<next>\d\d?)-(?P<year>\d{4})",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>(?:19|20)\d\d)",
        r"(?P<year>(?:19|20)\d\d)\.(?P<month>\d\d)\.(?P<day>\d\d)",
        r"(?P<year>\d{4})年(?P<month>\d\d?)月(?P<day>\d\d?)日",
        r"(?P<day>\d\d?)(?:st|nd|rd|th)?[- ](?P<name>[a-z]{3,9})\.?,?[- ](?P<year>\d{4}|\d\d)",
        r"(?P<name>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})",
    )
]
_IS_ISO = re.compile(
    # An empty alternative is matched in about half the time of an optional group.
    r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:|\.\d{3}|\.\d{6})|)(?:|Z|[-+][01]\d:[0-5]\d)|)",
    re.ASCII,
).fullmatch
_MONTH = re.compile(r"((?:19|20)\d\d)-(0[1-9]|1[0-2])", _FLAGS)
_TIME_OF_DAY = re.compile(_CLOCK, _FLAGS)


class Moment(NamedTuple):
    """A timestamp, or the start of a day or a month."""

    local: int  # since 1970, on the clock that it was written by
    offset: int | None = None  # of that clock from UTC, if it is known
    span: int = 0  # the length of the day or the month; 0 for a timestamp
    order: str | None = None  # DAY_FIRST or MONTH_FIRST, if the spelling shows one

    @property
    def instant(self) -> int:
        """Since 1970 in UTC. A clock without a zone counts as UTC."""
        return self.local - (self.offset or 0)

    def __str__(self) -> str:
        """As Python prints a date or a datetime."""
        seconds, fraction = divmod(self.local, SECOND)
        date, _, clock = str(np.datetime64(seconds, "s")).partition("T")
        if self.span:
            return date
        digits = f".{fraction:09}".removesuffix("000") if fraction else ""
        if self.offset is None:
            return f"{date} {clock}{digits}"
        hours, minutes = divmod(abs(self.offset) // MINUTE, 60)
        return f"{date} {clock}{digits}{'-' if self.offset < 0 else '+'}{hours:02}:{minutes:02}"


class UndecidedDate(NamedTuple):
    """A date such as 03/04/2026, under each order."""

    day_first: Moment
    month_first: Moment


class TimeOfDay(NamedTuple):
    since_midnight: int


def read_time(text: str, order: str | None = None) -> Moment | UndecidedDate | TimeOfDay | None:
    """The time that a text spells, if any. `order` decides only where a date reads both ways."""
    if (parsed := iso_datetime(text)) is not None:
        return typed_time(parsed if ":" in text else parsed.date())
    text = text.replace("\u202f", " ").replace("\u00a0", " ")
    for pattern in _DATES:
        if found := pattern.fullmatch(text):
            return _date(found.groupdict(""), order)
    if found := _MONTH.fullmatch(text):
        year, month = int(found[1]), int(found[2])
        days = calendar.monthrange(year, month)[1]
        return Moment(_midnight(datetime.date(year, month, 1)), None, days * DAY)
    found = _TIME_OF_DAY.fullmatch(text)
    if found and (found["minute"] or found["half"]):
        clock = _clock(found.groupdict(""))
        return None if clock is None else TimeOfDay(clock)
    return None


def iso_datetime(text: str) -> datetime.datetime | None:
    """A quick way to read the most usual spellings, which every supported Python parses."""
    try:
        return (
            datetime.datetime.fromisoformat(text.replace("Z", "+00:00")) if _IS_ISO(text) else None
        )
    except ValueError:
        return None


def typed_time(cell: datetime.date | datetime.time | np.datetime64) -> Moment | TimeOfDay:
    """The meaning of a date or a time from Python, pandas or NumPy, which must not be NaT."""
    if isinstance(cell, datetime.datetime):
        local = _midnight(cell) + _since_midnight(cell) + getattr(cell, "nanosecond", 0)
        offset = cell.utcoffset()
        return Moment(local, None if offset is None else round(offset.total_seconds()) * SECOND)
    if isinstance(cell, np.datetime64):
        unit, multiple = np.datetime_data(cell.dtype)
        if unit in NANOSECONDS:
            return Moment(int(cell.astype(np.int64)) * multiple * NANOSECONDS[unit])
        seconds = int(cell.astype("datetime64[s]").astype(np.int64))
        return Moment(seconds * SECOND, None, DAY if unit == "D" else 0)
    if isinstance(cell, datetime.time):
        return TimeOfDay(_since_midnight(cell))
    return Moment(_midnight(cell), None, DAY)


def month_start(local: int) -> int:
    """The first moment of the month that holds this one."""
    day = np.datetime64(local // DAY, "D").astype("datetime64[M]").astype("datetime64[D]")
    return int(day.astype(np.int64)) * DAY


def _date(parts: dict[str, str], order: str | None) -> Moment | UndecidedDate | None:
    if "first" not in parts:
        month = _MONTHS.get(parts["name"].lower(), 0) if "name" in parts else int(parts["month"])
        return _moment(parts, month, int(parts["day"]))
    first, second = int(parts["first"]), int(parts["next"])
    day_first, month_first = _moment(parts, second, first), _moment(parts, first, second)
    if day_first and month_first:
        if order is None and first != second:
            return UndecidedDate(day_first, month_first)
        return day_first if order == DAY_FIRST else month_first
    if day_first:
        return day_first._replace(order=DAY_FIRST)
    return month_first._replace(order=MONTH_FIRST) if month_first else None


def _moment(parts: dict[str, str], month: int, day: int) -> Moment | None:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= _CENTURY_PIVOT else 2000
    try:
        midnight = _midnight(datetime.date(year, month, day))
    except ValueError:
        return None
    if not parts["hour"]:
        return Moment(midnight, None, DAY)
    clock = _clock(parts)
    if clock is None or clock > DAY:
        return None
    offset = int(parts["hours"] or 0) * HOUR + int(parts["minutes"] or 0) * MINUTE
    signed = -offset if parts["sign"] == "-" else offset
    return Moment(midnight + clock, signed if parts["zone"] else None)


def _clock(parts: dict[str, str]) -> int | None:
    hour = int(parts["hour"])
    if parts["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if parts["half"] in "pP" else 0)
    fraction = int(parts["fraction"][:9].ljust(9, "0"))
    minute, second = int(parts["minute"] or 0), int(parts["second"] or 0)
    return hour * HOUR + minute * MINUTE + second * SECOND + fraction


def _midnight(date: datetime.date) -> int:
    return (date.toordinal() - _EPOCH) * DAY


def _since_midnight(time: datetime.time | datetime.datetime) -> int:
    seconds = (time.hour * 60 + time.minute) * 60 + time.second
    return seconds * SECOND + time.microsecond * MICROSECOND
