"""`forecast`: a supply table from a log."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from balloc._base.errors import InputError, warn
from balloc._base.run import ProgressOption, Run
from balloc._base.validate import choice, whole
from balloc._delivery.forecast import days
from balloc._delivery.forecast.census import Census
from balloc._delivery.forecast.margins import Rules
from balloc._delivery.forecast.outlook import Outlook
from balloc._delivery.forecast.supply import supply_table
from balloc._io.files.reading import Options
from balloc._io.logs import LogTable, instants, log_tables
from balloc._io.tables import Table, frame_table
from balloc._io.values import Times, header_key
from balloc._io.values.clock import TICKS_PER_DAY, TICKS_PER_HOUR, Clock, Ticks, one_time
from balloc._model.book.flights import one_flight

MAX_AUDIENCES = 20_000
_PERIODS = {"day": TICKS_PER_DAY, "hour": TICKS_PER_HOUR, "week": TICKS_PER_DAY}  # that are counted
_OWN_COLUMNS = "id", "time", "supply", "count"
_NOT_ATTRIBUTES = *_OWN_COLUMNS, "server", "userid", "pageviewid"  # as header keys
_LONGEST_DAYS = 3660


def forecast(
    log: Any,
    start: object,
    end: object,
    *,
    by: str | Sequence[str] | None = None,
    period: str = "day",
    max_audiences: int | None = MAX_AUDIENCES,
    contracts: Any = None,
    special_days: Any = None,
    timezone: str | None = None,
    progress: ProgressOption = False,
) -> Any:
    """Forecast each audience's traffic from the last eight weeks of a log, by the day of the week.

    Outages and spikes in the history are left out, while lasting changes and a damped trend are
    followed. A file is read in batches, so it need not fit in memory. Rows from `start` on are
    ignored.

    Parameters
    ----------
    log : table, the path of one, or a list or a stream of those
        With ``time``, the attributes, and optionally ``count``.
    start, end : date or timestamp
        The time to forecast. As for a flight, a date as `end` is the last day.
    by : str or sequence of str, optional
        The attributes. By default they are all columns but ``time``, ``count``, ``id``, ``supply``,
        ``contract``, ``server``, ``user_id``, ``page_view_id``, ``impression_id``, ``spot_price``
        and ``users_per_impression``.
    period : {"day", "hour", "week"}, optional
        The length of time that each node covers.
    max_audiences : int or None, optional
        Beyond so many combinations of values, the forecast is a weighted sample. None keeps all.
    contracts : table, optional
        With ``targeting``. The audiences of these rules are counted in the whole log, and the
        sample is made to fit them. The columns that they test are kept, whatever `by` says.
    special_days : table or dict, optional
        With ``time`` and ``factor``, or from dates to factors. A day's traffic is its usual traffic
        times its factor. Days of the log may be listed too.
    timezone : str, optional
        The zone of the days, and of every time that has none. By default it is the log's.
    progress : bool or callable, optional
        True draws a bar. A function gets a `Progress`.

    Returns
    -------
    pyarrow.Table
        A supply table with ``id``, ``time``, the attributes and ``supply``. If the log has
        ``spot_price`` or ``users_per_impression``, each audience's mean gives the column
        ``spot_price`` or ``users``. If the log has two weeks, ``schema.metadata`` has
        ``backtest_error``, ``backtest_total_error`` and ``weekday_mean_error``. For a sample it has
        ``drawn_audiences``.

    Raises
    ------
    InputError
        If a time cannot be read, or the log has no row from before `start`.

    Warns
    -----
    BallocWarning
        If the back-test misses the totals by over 20%, or the contracts' audiences by over 30%.

    Examples
    --------
    The outage on 10 March does not lower the forecast for Wednesday:

    >>> days = [f"2027-03-{day:02}" for day in range(1, 22)]
    >>> log = {"time": days, "count": [5 if day == "2027-03-10" else 100 for day in days]}
    >>> forecast(log, "2027-03-22", "2027-03-24")["supply"].to_pylist()
    [100.0, 100.0, 100.0]
    """
    with Run(1, None, progress) as run:
        return forecast_of(
            log, start, end, by, period, max_audiences, contracts, special_days, timezone, run
        )


def forecast_of(
    log: Any,
    start: object,
    end: object,
    by: str | Sequence[str] | None,
    period: str,
    most: int | None,
    contracts: Any,
    special_days: Any,
    timezone: str | None,
    run: Run,
    options: Options | None = None,
) -> Any:
    """The work of `forecast`. Contracts and special days may be `Table`s."""
    length, named = _PERIODS[choice("period", period, list(_PERIODS))], _named(by)
    most = None if most is None else whole("max_audiences", most, 1)
    for name, value in ("start", start), ("end", end):
        one_time(name, value)
    rules = None
    if contracts is not None:
        rules = Rules(
            contracts if isinstance(contracts, Table) else frame_table("contracts", contracts)
        )
    zone = _Zone(timezone)
    tested = [] if rules is None else rules.columns
    census = None
    with ThreadPoolExecutor(1, "balloc-sample") as sampler:
        for part in log_tables(log, options, [*(named or ()), *tested]):
            local = zone.local(part.times, part.table)
            if census is None:
                attributes = _attributes(part, named, tested)
                census = Census(part, attributes, rules, most, period == "hour", sampler)
            first = zone.clock.local(one_flight(start, end, zone.clock).start[0])
            census.add(part, local, first // length * length)
            run.report(f"{census.rows:,} rows", 0.0)
    if census is None:
        raise InputError("the log has no rows")
    if not census.rows:
        raise InputError("the log has no row from before the start of the forecast")
    census.wait()
    times, factors = (
        _period_starts(start, end, length, zone.clock),
        days.special_days(special_days, zone.clock),
    )
    history = days.History.of(census.hours.by_day, census.on_the_hour)
    if period == "hour" and not history.has_hours:
        warn("the log has one time for each day, so its traffic is spread evenly over the hours")
    past = np.array([factors.get(history.first + day, 1.0) for day in range(len(history))])
    outlook = Outlook.of(census, history, past, most)
    facts = {name: f"{error:.6f}" for name, error in outlook.errors.items()}
    if outlook.is_drawn.any():
        facts["drawn_audiences"] = str(outlook.is_drawn.sum())
    return supply_table(
        census, outlook, times, period, zone.clock, factors
    ).replace_schema_metadata(facts)


class _Zone:
    """The clock of a log: a given one, that of its type, or the one that its latest row shows."""

    def __init__(self, name: str | None) -> None:
        self._is_given = name is not None
        self._clock = None if name is None else Clock.named(name)
        self._latest: int | None = None

    @property
    def clock(self) -> Clock:
        assert self._clock is not None
        return self._clock

    def local(self, times: Times, table: Table) -> Ticks:
        """A batch's times on the clock."""
        if self._is_given or times.zone is not None or not times.zoned:
            self._clock = self._clock or Clock.of(times)
            return np.asarray(self.clock.local(instants(times, self.clock, table.place)))
        found, local = instants(times, Clock.named("UTC"), table.place), times.local.view(np.int64)
        if self._latest is None or found.max() > self._latest:
            row = int(np.argmax(found))
            self._latest, self._clock = int(found[row]), Clock.fixed(int(local[row] - found[row]))
        return local


def _named(by: str | Sequence[str] | None) -> list[str] | None:
    if by is None:
        return None
    names = [by] if isinstance(by, str) else list(by) if isinstance(by, Iterable) else [by]
    for name in names:
        if not isinstance(name, str) or header_key(name) in _OWN_COLUMNS:
            raise InputError(f"by must name attributes of the log, and {name!r} cannot be one")
    return names


def _attributes(log: LogTable, named: list[str] | None, tested: list[str]) -> list[str]:
    wanted = set(map(header_key, tested)) - set(_OWN_COLUMNS)
    names = {header_key(name): name for name in named or ()}
    for name in log.layout.attributes:
        key = header_key(name)
        if key in wanted or (named is None and key not in _NOT_ATTRIBUTES):
            names.setdefault(key, name)
    return list(names.values())


def _period_starts(start: object, end: object, length: int, clock: Clock) -> Ticks:
    """The instants at which the days or hours start that the span touches."""
    span = one_flight(start, end, clock)
    first, after = int(span.start[0]), int(span.end[0])
    if after - first > _LONGEST_DAYS * TICKS_PER_DAY:
        raise InputError("a forecast may cover ten years at most")
    if length == TICKS_PER_HOUR:
        return np.arange(first - clock.local(first) % length, after, length)
    days = np.arange(clock.local(first) // length, clock.local(after - 1) // length + 1)
    return np.asarray(clock.instant(days * length))
