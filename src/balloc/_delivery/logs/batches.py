"""Logs of impressions, read in batches and matched against the contracts' rules."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from balloc._base.errors import InputError, listing, warn
from balloc._base.graph import Graph
from balloc._base.validate import Floats, Indices
from balloc._delivery.rates import RATE_COLUMNS, SPOT, USERS, ForecastRates
from balloc._io.files.reading import Options, TableFile
from balloc._io.tables import Attributes, Table, frame_table
from balloc._io.tables.counts import whole_counts
from balloc._io.values import Column, Times, column_of, header_key, table_columns, times_of
from balloc._io.values.clock import MISSING, TICKS_PER_SECOND, Clock, Ticks
from balloc._serving import Labels
from balloc._serving.yields import checked_money


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows of a log. Row i meets the rules of the contracts in row ``kind[i]`` of `sets`."""

    sets: Graph
    kind: Indices
    time: Ticks  # instants
    count: Floats | None = None  # the impressions that each row stands for, if not one
    rates: Floats | None = None  # see rates.py; NaN where they are unknown

    def __len__(self) -> int:
        return len(self.kind)

    def take(self, rows: Any) -> Batch:
        count = None if self.count is None else self.count[rows]
        rates = None if self.rates is None else self.rates[rows]
        return Batch(self.sets, self.kind[rows], self.time[rows], count, rates)

    @staticmethod
    def joined(parts: Sequence[Batch], contracts: int) -> Batch:
        """One batch from several that have counts."""
        first_kinds = np.cumsum([0, *(part.sets.rows for part in parts)])
        degrees = np.concatenate([[0], *(np.diff(part.sets.indptr) for part in parts)])
        members = np.concatenate([np.zeros(0, np.int32), *(part.sets.indices for part in parts)])
        kinds = (part.kind + first for part, first in zip(parts, first_kinds, strict=False))
        rates = [part.rates for part in parts if part.rates is not None]
        return Batch(
            Graph(np.cumsum(degrees, dtype=np.int64), members, contracts),
            np.concatenate([np.zeros(0, np.int32), *kinds], dtype=np.int32),
            np.concatenate([np.zeros(0, np.int64), *(part.time for part in parts)]),
            np.concatenate([[], *(part.count for part in parts if part.count is not None)]),
            np.concatenate(rates) if rates else None,
        )


def log_tables(log: Any, options: Options | None = None) -> Iterator[Table]:
    """The batches that have rows, from a file, a table, or a list or a stream of those."""
    is_list = isinstance(log, list | tuple) and not all(isinstance(row, Mapping) for row in log)
    if is_list or isinstance(log, Iterator | pa.RecordBatchReader):
        for part in log:
            yield from log_tables(part, options)
    elif isinstance(log, str | os.PathLike):
        yield from filter(len, TableFile(log, ["time"], options or Options()))
    elif len(table := frame_table("log", log)):
        yield table


def matched(table: Table, labels: Labels, clock: Clock, forecast: ForecastRates | None) -> Batch:
    """A batch of a log, in which a row may stand for many impressions."""
    tested = labels.rules.columns
    table.expect("count", used=tested)
    if absent := [name for name in tested if name not in table]:
        warn(
            f"{table.name} has no column {listing(absent, len(absent))}, so no condition on that"
            " is met"
        )
    time = instants(table.times("time"), clock, table.place)
    indptr, contracts, kind = labels.rules.sets(Attributes(table).only(tested), len(table))
    sets, rates = Graph(indptr, contracts, labels.contracts), None
    if forecast is not None:
        table.expect(*_wanted_rates(forecast), used=tested)
        attribute = Attributes(table).get
        rates = _rates(table, attribute, clock.local(time), forecast)
    return Batch(sets, kind, time, whole_counts(table), rates)


def live(impressions: Any, labels: Labels, clock: Clock, forecast: ForecastRates | None) -> Batch:
    """Impressions that are to be served, a row each. Only the columns that matter are read."""
    columns, rows = table_columns(impressions, "impressions")
    if rows and "time" not in columns:
        raise InputError("impressions: there is no column 'time', which a pacer needs")
    if "count" in columns and any(cell != 1 for cell in column_of("count", columns["count"]).cells):
        warn("serve takes each row for one impression, so the column 'count' is ignored")
    place = "impressions, row {}".format
    time = instants(times_of("time", columns.get("time", []), place), clock, place)
    tested = [name for name in labels.rules.columns if name in columns]
    attributes = {name: column_of(name, columns[name]) for name in tested}
    indptr, contracts, kind = labels.rules.sets(attributes, rows)
    sets = Graph(indptr, contracts, labels.contracts)
    if forecast is None or not rows:
        return Batch(sets, kind, time)

    def attribute(name: str) -> Column | None:
        if (key := header_key(name)) in attributes or key not in columns:
            return attributes.get(key)
        return column_of(name, columns[key])

    names = [name for name in _wanted_rates(forecast) if header_key(name) in columns]
    given = frame_table("impressions", {name: columns[header_key(name)] for name in names})
    return Batch(sets, kind, time, None, _rates(given, attribute, clock.local(time), forecast))


def _wanted_rates(forecast: ForecastRates) -> dict[str, int]:
    """The columns of the rates that the pacer weighs, and their places."""
    return {RATE_COLUMNS[rate]: rate for rate in (SPOT, USERS) if forecast.has[rate]}


def _rates(
    table: Table, attribute: Callable[[str], Column | None], local: Ticks, forecast: ForecastRates
) -> Floats:
    """Each row's own rates, or else its node's. An empty spot price is no bid, and so 0."""
    rates, wanted = np.zeros((len(local), 2)), _wanted_rates(forecast)
    for name, rate in wanted.items():
        rates[:, rate] = np.nan
        if name in table:
            table.notation.declare_rates(name)
            rates[:, rate] = table.numbers(name, 0.0 if rate == SPOT else np.nan)
            checked_money(name, np.nan_to_num(rates[:, rate]))
    if not (unknown := np.isnan(rates)).any():
        return rates
    columns = {
        name: coded for name in forecast.attributes if (coded := attribute(name)) is not None
    }
    return np.where(unknown, forecast.of_nodes(columns, local), rates)


def instants(times: Times, clock: Clock, place: Callable[[int], str]) -> Ticks:
    """The instants of a column that has no empty cell."""
    found = clock.read(times)
    if (empty := found == MISSING).any():
        raise InputError(f"{place(int(np.argmax(empty)))}: time is empty")
    if times.zoned and not clock.zoned and (times.local != times.instant).any():
        warn(
            "these times have a time zone and those of the forecast have none, so its days are"
            " taken for those of UTC; name its zone with timezone= or --timezone"
        )
    return np.ascontiguousarray(found)


def timestamps(ticks: Ticks, clock: Clock) -> Any:
    """Instants as an Arrow array in the clock's zone, with a null for MISSING."""
    zone = clock.zone or ("UTC" if clock.zoned else None)
    seconds = pa.array(ticks // TICKS_PER_SECOND, mask=ticks == MISSING)
    return seconds.cast(pa.timestamp("s", zone))
