"""One pass over a log, in memory that does not grow with it."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np

from balloc._base.errors import warn
from balloc._base.validate import Floats
from balloc._delivery.forecast.days import HISTORY, HOURS, LONGEST_ROW, usual_days
from balloc._delivery.forecast.margins import DailyCounts, Rules, Values
from balloc._delivery.forecast.sample import Audiences
from balloc._io.logs import LogTable
from balloc._io.logs.hashes import cell_hashes, mixed, numbered
from balloc._io.logs.layout import RATE_NAMES
from balloc._io.values import header_key
from balloc._io.values.clock import FOREVER, TICKS_PER_HOUR, Ticks

# A column with this many values, most of them in a single row, is an id and no attribute.
_MANY_VALUES = 1000
_KEY_FACTOR = np.uint64(0x9E3779B97F4A7C15)  # odd, so that it loses nothing of the earlier columns


class Census:
    """An audience is one combination of the attributes' values."""

    def __init__(
        self,
        first: LogTable,
        by: Sequence[str],
        rules: Rules | None,
        most: int | None,
        by_hour: bool,
        sampler: Executor,
    ) -> None:
        """The `sampler` adds each batch to the audiences while the next one is counted."""
        self.rules, self.by_hour, self._sampler = rules, by_hour, sampler
        self._sampling: Future[None] | None = None
        self.values = {name: Values() for name in by}
        self.hours, self.on_the_hour = DailyCounts(), True
        kept = set(map(header_key, by))
        self.rates = [
            name for name in RATE_NAMES if name in first.table and header_key(name) not in kept
        ]
        # A count, and for each rate its sum and the count of the rows that have it.
        self.audiences = Audiences(most, 1 + 2 * len(self.rates))
        self.rows, self._since = 0, -FOREVER
        if rules is not None:
            rules.prepare({name: first.attribute(name) for name in by})

    def add(self, log: LogTable, local: Ticks, before: int) -> None:
        """Count the rows whose `local` times, which are on the clock, lie `before` a time."""
        count = log.counts()
        if not (is_past := (local < before) & (count > 0)).all():
            if not len(rows := np.flatnonzero(is_past)):
                return
            log, local, count = log.take(rows), local[rows], count[rows]
        hour = local // TICKS_PER_HOUR
        self.on_the_hour = self.on_the_hour and not (local - hour * TICKS_PER_HOUR).any()
        day, days = _numbered_days(hour)
        cell = (day - np.array(days)[day]) * HOURS + hour
        by_hour: Any = np.bincount(cell, count, len(days) * HOURS)
        self.hours.add(days, by_hour.reshape(-1, HOURS))
        self._forget_the_old()
        if min(days) < self._since:
            recent = np.flatnonzero(hour >= self._since * HOURS)
            if not len(recent):
                return
            log, hour, count = log.take(recent), hour[recent], count[recent]
            day, days = _numbered_days(hour)
        columns = {name: log.attribute(name) for name in self.values}
        key = np.zeros(len(count), np.uint64)
        for name, values in self.values.items():
            hashes = cell_hashes(columns[name])
            values.add(hashes, day, days, count)
            key *= _KEY_FACTOR
            key += hashes.cell
            if not self.rows and hashes.lengths is None and len(values) > _MANY_VALUES:
                _warn_of_ids(name, len(numbered(hashes.cell)[1]), len(count))
        importance = (
            self.rules.add(columns, day, days, count) if self.rules else np.ones(len(count))
        )
        period, since = (
            (hour, self._since * HOURS) if self.by_hour else (hour // HOURS, self._since)
        )
        batch = columns, key, importance, period, self._amounts(log, count), since
        self.wait()
        self._sampling = self._sampler.submit(self.audiences.add, *batch)
        self.rows += len(count)

    def wait(self) -> None:
        """Until the audiences have all that was added."""
        if self._sampling is not None:
            self._sampling.result()

    def _amounts(self, log: LogTable, count: Floats) -> Floats:
        amounts = [count]
        for name in self.rates:
            rates = log.rates(name)
            rates = np.full(len(count), np.nan) if rates is None else rates
            amounts += [count * np.nan_to_num(rates), count * ~np.isnan(rates)]
        return np.array(amounts)

    def _forget_the_old(self) -> None:
        """It counts the days that have rows, so that no stray time can make it drop others."""
        days = usual_days(np.array(sorted(self.hours.by_day)))
        if len(days) >= HISTORY:
            self._since = max(self._since, int(days[-HISTORY]) - LONGEST_ROW)
            rules = [self.rules.counts, self.rules.sets.counts] if self.rules else []
            for counts in *rules, *(values.counts for values in self.values.values()):
                counts.forget(self._since)


def _numbered_days(hour: Any) -> tuple[Any, list[int]]:
    """Each row's place among the distinct days, and those."""
    day = hour // HOURS
    number, first = numbered(mixed(day))
    return number.astype(np.int64), day[first].tolist()


def _warn_of_ids(name: str, values: int, rows: int) -> None:
    if values > rows / 2:
        warn(
            f"the column {name!r} has {values:,} values in {rows:,} rows, which is too many to"
            " forecast by; name the attributes with by= or --by"
        )
