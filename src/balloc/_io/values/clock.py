"""A time zone as a table of its offsets, which a plan can carry to a server that knows no zones.

Times are ticks here: whole microseconds since 1970, either in UTC (an instant) or on the clock.
"""

from __future__ import annotations

import datetime
import re
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError, suggestion
from balloc._io.values.timeline import Times, times_of
from balloc._io.values.times import MICROSECOND, Moment
from balloc._io.values.zones import zone_name

Ticks: TypeAlias = NDArray[np.int64]

TICKS_PER_SECOND = 10**6
TICKS_PER_HOUR = 3600 * TICKS_PER_SECOND
TICKS_PER_DAY = 24 * TICKS_PER_HOUR
MISSING = np.iinfo(np.int64).min  # NaT
FOREVER = 2**61  # beyond any date, with room to add and subtract

_FIXED_OFFSET = re.compile(r"([-+])([01]\d):?([0-5]\d)")
_WEEK = 7 * 24 * 3600  # seconds. No zone changes its offset twice in one.
_TABULATED = range(0, 130 * 52 * _WEEK, _WEEK)  # a named zone is known from 1970 to 2099
# Clocks change in the small hours, which is about this long before the next midnight.
_CHANGE_BEFORE_MIDNIGHT = 21 * TICKS_PER_HOUR


@dataclass(frozen=True, eq=False)
class Clock:
    """``offsets[k]`` holds before the instant ``changes[k]``, and the last one without end."""

    changes: Ticks
    offsets: Ticks
    zoned: bool = True  # false for the clock of times that have no zone, which count as UTC
    zone: str | None = None  # its name, unless it is known only by the offsets of some times

    @staticmethod
    def named(zone: object) -> Clock:
        """The clock of a zone such as "Europe/Paris" or "+05:30"."""
        if not isinstance(zone, str | datetime.tzinfo):
            raise InputError(f"timezone must be a name such as 'Europe/Paris', not {zone!r}")
        if isinstance(zone, str):
            return _tabulated(zone.removeprefix("dateutil/"))  # as pandas spells those zones
        return _tabulated(name) if (name := zone_name(zone)) else _offsets_of(zone, None)

    @staticmethod
    def fixed(offset: int) -> Clock:
        """The clock that is always so many ticks ahead of UTC."""
        hours, minutes = divmod(abs(offset) // (60 * TICKS_PER_SECOND), 60)
        zone = f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"
        return Clock(np.zeros(0, np.int64), np.array([offset], np.int64), zone=zone)

    @staticmethod
    def of(times: Times) -> Clock:
        """The clock of a column: that of its zone, or else the one that its offsets show."""
        if times.zone is not None:
            return _tabulated(times.zone)
        if not times.zoned:
            return ZONELESS
        known = ~np.isnat(times.instant) & ~np.asarray(times.zoneless)
        instants, rows = np.unique(times.instant[known].view(np.int64), return_index=True)
        return Clock.showing(instants, times.local[known].view(np.int64)[rows] - instants)

    @staticmethod
    def showing(instants: Ticks, offsets: Ticks) -> Clock:
        """The clock that has these offsets at these rising instants, or UTC if no zone could."""
        after = np.flatnonzero(np.diff(offsets)) + 1
        changes = instants[after]
        changes -= _CHANGE_BEFORE_MIDNIGHT * (
            changes - instants[after - 1] > _CHANGE_BEFORE_MIDNIGHT
        )
        if not len(instants) or (np.diff(changes) < _WEEK * TICKS_PER_SECOND).any():
            return replace(ZONELESS, zoned=True)
        return Clock(changes, offsets[np.append(0, after)])

    def local(self, instants: Any) -> Any:
        """What the clock shows at these instants."""
        return instants + self.offsets[np.searchsorted(self.changes, instants, "right")]

    def instant(self, local: Any) -> Any:
        """When the clock first shows these times. One that it skips is read by the old offset."""
        passed = self.changes + np.maximum(self.offsets[:-1], self.offsets[1:])
        return local - self.offsets[np.searchsorted(passed, local, "right")]

    def read(self, times: Times) -> Ticks:
        """Each row's instant, or MISSING. A time without a zone is on this clock."""
        instants = times.instant.view(np.int64)
        if not self.zoned or times.zoneless is False:
            return instants
        return np.where(times.zoneless & (instants != MISSING), self.instant(instants), instants)

    def between(self, first: int, last: int) -> Clock:
        """A clock that agrees with this one from a day before `first` to a day after `last`."""
        low, high = np.searchsorted(self.changes, [first - TICKS_PER_DAY, last + TICKS_PER_DAY])
        return replace(self, changes=self.changes[low:high], offsets=self.offsets[low : high + 1])

    def text(self, instant: int) -> str:
        """An instant as this clock shows it, and a midnight as its date."""
        local = int(self.local(instant))
        whole_day = TICKS_PER_DAY * MICROSECOND * (local % TICKS_PER_DAY == 0)
        return str(Moment(local * MICROSECOND, None, whole_day))

    def as_json(self) -> dict[str, Any]:
        table = {"changes": self.changes.tolist(), "offsets": self.offsets.tolist()}
        return {**table, "zoned": self.zoned, "zone": self.zone}

    @staticmethod
    def from_json(stored: Any) -> Clock:
        """Raises ValueError for anything that `as_json` could not have written."""
        if not isinstance(stored, dict) or type(stored.get("zoned")) is not bool:
            raise ValueError
        changes = ticks_from_json(stored.get("changes"))
        offsets = ticks_from_json(stored.get("offsets"))
        if len(offsets) != len(changes) + 1 or abs(offsets).max() > TICKS_PER_DAY:
            raise ValueError
        if (np.diff(changes) <= 0).any() or not isinstance(stored.get("zone"), str | None):
            raise ValueError
        return Clock(changes, offsets, stored["zoned"], stored.get("zone"))


ZONELESS = Clock(np.zeros(0, np.int64), np.zeros(1, np.int64), zoned=False)


def one_time(name: str, value: object) -> Times:
    """An argument that is a date or a timestamp, as a column of one row."""
    try:
        times = times_of(name, [value], lambda _: "")
    except InputError as error:
        raise InputError(str(error).removeprefix(": ")) from None
    if np.isnat(times.instant[0]):
        raise InputError(f"{name} must be a date or a timestamp, not {value!r}")
    return times


def ticks_from_json(stored: Any) -> Ticks:
    """Raises ValueError for anything but a list of ticks."""
    if type(stored) is not list or any(type(t) is not int or abs(t) > FOREVER for t in stored):
        raise ValueError
    return np.array(stored, np.int64)


@lru_cache(maxsize=16)
def _tabulated(name: str) -> Clock:
    if name.upper() in ("UTC", "Z"):
        return Clock.fixed(0)
    if fixed := _FIXED_OFFSET.fullmatch(name.removeprefix("UTC")):
        seconds = int(fixed[1] + "1") * (3600 * int(fixed[2]) + 60 * int(fixed[3]))
        return Clock.fixed(seconds * TICKS_PER_SECOND)
    return _offsets_of(_zone(name), name)


def _offsets_of(zone: datetime.tzinfo, name: str | None) -> Clock:
    def offset(second: int) -> int:
        shift = datetime.datetime.fromtimestamp(second, zone).utcoffset()
        return round(shift.total_seconds()) if shift else 0

    def change_in_week(start: int, before: int) -> int:
        return start + bisect_left(
            range(start, start + _WEEK), True, key=lambda s: offset(s) != before
        )

    weekly = list(map(offset, _TABULATED))
    changes = [
        change_in_week(start, before)
        for start, (before, after) in zip(_TABULATED, pairwise(weekly), strict=False)
        if before != after
    ]
    offsets = [weekly[0], *map(offset, changes)]
    return Clock(
        np.array(changes, np.int64) * TICKS_PER_SECOND,
        np.array(offsets) * TICKS_PER_SECOND,
        zone=name,
    )


def _zone(name: str) -> datetime.tzinfo:
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        known = sorted(zoneinfo.available_timezones())
        hint = suggestion(name, known) if known else "; install the package tzdata"
        raise InputError(f"there is no time zone {name!r}{hint}") from None
