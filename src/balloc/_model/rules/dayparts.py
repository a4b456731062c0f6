"""Rules on the time of day and the weekday, which are read in the book's time zone."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from balloc._base.errors import InputError, warn
from balloc._io.values import Reading, Times, Value, header_key, times_of
from balloc._io.values.clock import MISSING, TICKS_PER_DAY, Clock
from balloc._io.values.columns import column_of
from balloc._io.values.times import MICROSECOND, Moment, TimeOfDay
from balloc._io.values.value import scalar_of
from balloc._model.rules.parser import ORDERS, Condition

WEEKDAY = "weekday"
NO_HOURS = (
    "tests the time of day, but the nodes' times are whole days, so each counts as its midnight;"
    " give the supply by hour, or use a Pacer, which gives such a rule its part of each day"
)

_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_SHORT = 3  # letters, which is the least that names a day
_FIRST_DAY = _DAYS.index("Thursday")  # of 1970


class Timeline:
    """The column ``time`` of some attributes, which is read only if a rule needs it."""

    def __init__(self, attributes: Mapping[str, Any], clock: Clock | None) -> None:
        self._attributes, self._given_clock = attributes, clock
        self._name = next((name for name in attributes if header_key(name) == "time"), None)

    @cached_property
    def times(self) -> Times | None:
        """None unless there is such a column, and it holds dates or timestamps."""
        if self._name is None:
            return None
        table = getattr(self._attributes, "table", None)  # which knows the name of a column's zone
        try:
            if table is not None:
                return table.times(self._name)  # type: ignore[no-any-return]
            return times_of(self._name, self._attributes[self._name])
        except InputError:
            return None

    @cached_property
    def clock(self) -> Clock | None:
        """None if the book has no zone, so that each time is read on its own clock."""
        if self._given_clock is not None:
            return self._given_clock if self._given_clock.zoned else None
        if self.times is None or not self.times.zoned:
            return None
        clock = Clock.of(self.times)
        instants = clock.read(self.times)
        known = instants != MISSING
        # Times in many zones, such as each user's own, fit no one clock.
        fits = clock.local(instants[known]) == self.times.local[known].view(np.int64)
        return clock if clock.zone is not None or fits.all() else None

    def clock_for(self, tests: Mapping[Condition, int]) -> Clock | None:
        """The clock, if these conditions on the time depend on one."""
        meanings = (scalar_of(test.value).meaning for test in tests if test.operator != "like")
        return self.clock if any(meanings) else None

    def hours_lacking(self, tests: Mapping[Condition, int]) -> dict[Condition, int]:
        """Those that name a time of day, if the nodes have only days."""
        hourly = {
            test: rule
            for test, rule in tests.items()
            if test.operator != "like" and isinstance(scalar_of(test.value).meaning, TimeOfDay)
        }
        lacks_hours = hourly and len(self._local) and not (self._local % TICKS_PER_DAY).any()
        return hourly if lacks_hours else {}

    def weekday_reading(
        self, tests: Mapping[Condition, int], place: Callable[[int], str], every_value: bool
    ) -> Reading:
        """Refuse a value that is no day of the week, and warn of a day that no node has."""
        present = set(np.unique((self._local // TICKS_PER_DAY + _FIRST_DAY) % 7).tolist())
        unmet: dict[int, int] = {}
        for test, rule in tests.items():
            if test.operator not in ("=", *ORDERS):
                continue
            if (day := _day_named(test.value)) is None:
                raise InputError(
                    f"{place(rule)} has the weekday {test.value!r}; write it as one of"
                    f" {', '.join(name[:_SHORT] for name in _DAYS)}"
                )
            if every_value and test.operator == "=" and day not in present:
                unmet.setdefault(day, rule)
        for day, rule in unmet.items():
            warn(f"{place(rule)} names {_DAYS[day]}, but no node's time is on one")
        column = column_of("time", self._attributes[self._name or ""])
        return Reading(
            date_order=column.notation(column.values()).date_order,
            levels=tuple(name[:_SHORT] for name in _DAYS),
            clock=None if self.clock is None else as_table(self.clock),
            weekday=True,
        )

    @cached_property
    def _local(self) -> Any:
        """The times that are not missing, in ticks on the clock."""
        if self.times is None:
            return np.zeros(0, np.int64)
        known = ~np.isnat(self.times.local)
        if self.clock is None:
            return self.times.local[known].view(np.int64)
        return self.clock.local(self.clock.read(self.times)[known])


def as_table(clock: Clock) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """A clock as a `Reading` holds it."""
    return tuple(clock.changes.tolist()), tuple(clock.offsets.tolist())


def shown_on(clock: Clock, value: Value) -> Value:
    """The same instant as a clock shows it. A time without a zone is taken to be on that clock."""
    if not isinstance(moment := value.meaning, Moment):
        return value
    ticks = moment.instant // MICROSECOND
    if moment.offset is None:
        offset = int(ticks - clock.instant(ticks)) * MICROSECOND
        return Value(value.text, moment._replace(offset=offset))
    offset = int(clock.local(ticks) - ticks) * MICROSECOND
    return Value(value.text, moment._replace(local=moment.instant + offset, offset=offset))


def _day_named(text: str) -> int | None:
    named = (day for day, name in enumerate(_DAYS) if name.lower().startswith(text.lower()))
    return next(named, None) if len(text) >= _SHORT else None
