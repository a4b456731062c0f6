"""`forecast`: a supply table from a log."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array, vstack

from balloc._base.errors import InputError, warn
from balloc._base.run import ProgressOption, Run
from balloc._base.validate import choice
from balloc._delivery.forecast.census import Census
from balloc._delivery.forecast.seasonal import next_week
from balloc._delivery.hourly import WEEK
from balloc._delivery.logs.batches import instants, log_tables, timestamps
from balloc._delivery.logs.old_ledger import ID_COLUMN
from balloc._delivery.rates import RATE_COLUMNS
from balloc._io.tables import Table
from balloc._io.values import Times, header_key
from balloc._io.values.clock import TICKS_PER_DAY, TICKS_PER_HOUR, Clock, Ticks, one_time
from balloc._model.book.flights import one_flight

PERIODS = {"day": TICKS_PER_DAY, "hour": TICKS_PER_HOUR, "week": TICKS_PER_DAY}  # that are counted

_OWN_COLUMNS = ("id", "time", "supply", "count")
_NOT_ATTRIBUTES = ("", "contract", "server", ID_COLUMN, *RATE_COLUMNS, *_OWN_COLUMNS)
_DECIMALS = 3  # of a supply
_LONGEST_DAYS = 3660
_MOST_NODES = 2**28


def forecast(
    log: Any,
    start: object,
    end: object,
    *,
    by: str | Sequence[str] | None = None,
    period: str = "day",
    timezone: str | None = None,
    progress: ProgressOption = False,
) -> Any:
    """Forecast each audience's traffic from the last eight weeks of a log, by the day of the week.

    Outages and spikes in the history are left out. A file is read in batches, so it need not fit in
    memory. Rows from `start` on are ignored.

    Parameters
    ----------
    log : table, the path of one, or a list or a stream of those
        With ``time``, the attributes, and optionally ``count``.
    start, end : date or timestamp
        The time to forecast. As for a flight, a date as `end` is the last day.
    by : str or sequence of str, optional
        The attributes. By default they are all columns but ``time``, ``count``, ``id``, ``supply``,
        ``contract``, ``server``, ``impression_id``, ``spot_price`` and ``users_per_impression``.
    period : {"day", "hour", "week"}, optional
        The length of time that each node covers.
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
        ``backtest_error``: the sum of the absolute errors in forecasting its last week from those
        before, as a share of that week's traffic. ``weekday_mean_error`` is the same for a plain
        mean by weekday.

    Raises
    ------
    InputError
        If a time cannot be read, or the log has no row from before `start`.

    Examples
    --------
    The outage on 10 March does not lower the forecast for Wednesday:

    >>> days = [f"2027-03-{day:02}" for day in range(1, 22)]
    >>> log = {"time": days, "count": [5 if day == "2027-03-10" else 100 for day in days]}
    >>> forecast(log, "2027-03-22", "2027-03-24")["supply"].to_pylist()
    [100.0, 100.0, 100.0]
    """
    with Run(1, None, progress) as run:
        return forecast_of(log_tables(log), start, end, by, period, timezone, run)


def forecast_of(
    tables: Iterable[Table],
    start: object,
    end: object,
    by: str | Sequence[str] | None,
    period: str,
    timezone: str | None,
    run: Run,
) -> Any:
    """The work of `forecast`, on a log's batches."""
    length = PERIODS[choice("period", period, list(PERIODS))]
    for name, value in ("start", start), ("end", end):
        one_time(name, value)
    census, zone = None, _Zone(timezone)
    for table in tables:
        table.expect("count")
        census = census or Census(_attributes(table, by), length)
        local = zone.local(table.times("time"), table)
        first = zone.clock.local(one_flight(start, end, zone.clock).start[0])
        census.add(table, local, table.numbers("count", 1.0), local < first // length * length)
        run.report(f"{census.rows:,} rows", 0.0)
    if census is None:
        raise InputError("the log has no rows")
    census.warn_of_ids()
    weeks, origin = census.weeks()
    if not weeks.covered[-1].all():
        warn("the log covers less than a week, so the days that it lacks get the mean of the rest")
    blocks, backtest = next_week(weeks)
    by_slot = vstack(
        [csr_array(block.round(_DECIMALS)) for block in blocks], format="csr"
    ).T.tocsr()

    times = _period_starts(start, end, length, zone.clock)
    slots = (zone.clock.local(times) // length - origin) % by_slot.shape[0]
    if np.diff(by_slot.indptr)[slots].sum() > _MOST_NODES:
        raise InputError("the forecast would have over 2^28 rows; use fewer attributes or periods")
    row = np.arange(len(times)) // (WEEK if period == "week" else 1)
    supply = csr_array((np.ones(len(row)), (row, slots)), (row[-1] + 1, by_slot.shape[0])) @ by_slot
    supply.sort_indices()
    table = _supply_table(supply.tocoo(), times[np.diff(row, prepend=-1) > 0], census, zone.clock)
    errors = (
        {}
        if backtest is None
        else {"backtest_error": backtest.error, "weekday_mean_error": backtest.weekday_mean_error}
    )
    return table.replace_schema_metadata({name: f"{share:.6f}" for name, share in errors.items()})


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


def _attributes(table: Table, by: str | Sequence[str] | None) -> list[str]:
    if by is None:
        others = set(map(header_key, _NOT_ATTRIBUTES))
        return [name for name in table.header if header_key(name) not in others]
    names = [by] if isinstance(by, str) else list(by) if isinstance(by, Iterable) else [by]
    for name in names:
        if not isinstance(name, str) or header_key(name) in _OWN_COLUMNS:
            raise InputError(f"by must name attributes of the log, and {name!r} cannot be one")
    return list({header_key(name): name for name in names}.values())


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


def _supply_table(cells: Any, times: Ticks, census: Census, clock: Clock) -> Any:
    """From a sparse matrix of periods x audiences. An id names one of each."""
    offsets = clock.local(times) - times
    shown = np.datetime_as_string((times + offsets).astype("datetime64[us]"), "h")
    if not ((times + offsets) % TICKS_PER_DAY).any():
        shown = shown.astype("U10")
    # The hour that a clock repeats needs an id of its own.
    again = np.append(False, shown[1:] == shown[:-1])
    names = pa.array(np.char.add(shown, np.where(again, "b", "")).tolist(), pa.string())
    numbers = pa.array(cells.col).cast(pa.string())
    supply, rates = cells.data.round(_DECIMALS), census.mean_rates(cells.col)
    users = rates.get("users_per_impression")
    return pa.table(
        {
            "id": pc.binary_join_element_wise(names.take(cells.row), numbers, "#"),
            "time": timestamps(times[cells.row], clock),
            **census.attributes(cells.col),
            "supply": supply,
            **({"spot_price": rates["spot_price"]} if "spot_price" in rates else {}),
            **({} if users is None else {"users": users * supply}),
        }
    )
