"""Which columns of a log hold its time and its count, and which are attributes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from balloc._base.errors import warn
from balloc._io.tables.header import Headed
from balloc._io.values import header_key

# The first of these that a log has is its time.
TIME_NAMES = (
    *("time", "timestamp", "datetime", "event_time", "event_timestamp", "request_time", "ts"),
    *("date", "day", "hour", "week"),
)
RATE_NAMES = "spot_price", "users_per_impression"
ID_NAMES = "impression_id", "event_id"
# What programs write for an empty cell, in lower case.
MISSING_MARKS = "", "null", "\\n", "-", "n/a", "na", "nan", "none", "<na>", "#n/a"

# These three match header keys.
_IS_COUNT = re.compile(
    r"(total|num|n|ad|adserver|totalad)?(impressions|imps|requests)|(impression|request)s?count"
).fullmatch
_MAY_BE_COUNT = re.compile(
    r"(total|num|n)?(views|pageviews|hits|events|rows|visits)|.*impressions|count\(.*|sum\(.*"
    r"|n|cnt|num|number|total|sum|volume|quantity|qty|amount|traffic|supply|inventory|avails"
    r"|anzahl|impressionen|impresiones|nombre|cantidad"
).fullmatch
_IS_FRAME_INDEX = re.compile(r"|unnamed:\d+|indexlevel\d+|nulldaskindex").fullmatch


@dataclass(frozen=True)
class Layout:
    """Names as the log spells them."""

    time: str  # "time" if the log has none, so that the error names that
    date: str | None  # beside a time that may be only a time of day, or an hour
    count: str | None
    attributes: tuple[str, ...]

    @classmethod
    def of(cls, log: Headed, used: Sequence[str] = ()) -> Layout:
        """Columns that are `used` as attributes are never taken for the count."""
        names = {header_key(name): name for name in log.header}
        times = [names[key] for key in map(header_key, TIME_NAMES) if key in names] or ["time"]
        time, date = times[0], names.get("date", names.get("day"))
        if time == date:
            time, date = (names["hour"], date) if "hour" in names else (time, None)
        kept = set(map(header_key, used))
        free = {key: name for key, name in names.items() if key not in kept}
        count = names.get("count") or _other_count(log, free, used)
        own = {"time", "count", "contract", *map(header_key, (*RATE_NAMES, *ID_NAMES, time, count))}
        if "time" not in names and date is not None and header_key(time) == "hour":
            own.add(header_key(date))
        attributes = (
            name
            for key, name in names.items()
            if (key in kept and key != "time") or not (key in own or _IS_FRAME_INDEX(key))
        )
        return cls(time, date, count, tuple(attributes))


def _other_count(log: Headed, free: dict[str, str], used: Sequence[str]) -> str | None:
    """The column that plainly stands for ``count``. One that only may is warned of."""
    plain = [name for key, name in free.items() if _IS_COUNT(key)]
    if len(plain) == 1:
        return plain[0]
    for name in plain or [name for key, name in free.items() if _MAY_BE_COUNT(key)]:
        warn(
            f"{log.name}: each row counts as one impression, whatever its {name!r} is; if that"
            " column counts impressions, name it 'count'"
        )
        return None
    log.expect("count", used=used)
    return None
