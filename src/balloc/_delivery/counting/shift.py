"""A shift: the compiled core that serves one bundle, and the reading of tables for it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from balloc._base.errors import InputError, warn
from balloc._base.graph import Graph
from balloc._base.labelled import Axis, is_pandas
from balloc._base.validate import Floats, Indices, Offsets
from balloc._delivery.counting.bundle import CEILING, FLOOR, RESERVE, VALUE, Bundle, Sampling
from balloc._delivery.counting.rates import RATE_COLUMNS, own_rates
from balloc._delivery.counting.sample import DAILY_REQUESTS, DAILY_USER_REQUESTS
from balloc._delivery.counting.tally import Sheet
from balloc._io.values import column_of, header_key, table_columns, times_of
from balloc._io.values.clock import Clock, Ticks
from balloc._model.book.terms import name_keys
from balloc._model.rules import Flights, Matcher
from balloc._serve import counting
from balloc._serving import Labels
from balloc._serving.requests import entry_values
from balloc._serving.yields import one_for_each

_NEEDED_FOR_RATES = (
    "a forecast with the column 'spot_price', whose prices may all be 0 at first",
    "contracts with a 'frequency_cap' and a forecast with 'users'",
)
_QUOTA = 2  # times a day's rows; a server that has drawn so many halves its rate


class Reading:
    """Matches requests against a book's rules, whatever the flights, and reads who made them."""

    def __init__(self, labels: Labels, clock: Clock, key: bytes, sampling: Sampling) -> None:
        self.matcher = Matcher(
            labels.rules, None, ("time", "user_id", "page_view_id"), clock, labels.contract_ids
        )
        secret = np.frombuffer(key, "<u8").tolist()
        self.visits = counting.Visits(self.matcher.core, secret, sampling.salt)
        self._sampling = sampling

    def sheet(self, ids: tuple[str, ...], seed: int, requests: int) -> Sheet:
        """An empty one, whose draws go on where those of so many earlier requests ended."""
        sampling = self._sampling
        quotas = _QUOTA * DAILY_REQUESTS, _QUOTA * DAILY_USER_REQUESTS
        sizes = sampling.rate, sampling.user_rate, *quotas
        counts = counting.Counts(len(ids), sizes, seed % 2**64, requests % 2**64)
        return Sheet(ids, sampling.attributes, counts)


@dataclass(frozen=True, eq=False)
class Offer:
    """A table of requests, read and checked."""

    columns: Mapping[str, Any]
    batch: Any
    excluded: tuple[Offsets, Indices]
    rates: Floats | None  # from `NodeRates.completed`
    value: tuple[Graph, Floats] | None  # by row and contract; NaN outside the flight


class Shift:
    """Its allowances are 0 until they are set."""

    def __init__(
        self, bundle: Bundle, visitors: counting.Visitors, seed: int, portion: float, leased: bool
    ) -> None:
        self.bundle, self.labels = bundle, bundle.plan._labels
        terms, flights = bundle.terms, self.labels.flights
        assert flights is not None
        self.reading = Reading(self.labels, bundle.clock, bundle.key, bundle.sampling)
        self.has_rates = any(bundle.has_rates)
        self.has_daily_caps = bool((bundle.daily_cap < np.inf).any())
        self.scale = bundle.plan._yields.serving_scale
        paces = bundle.paces.copy()
        paces[:, [FLOOR, CEILING]] *= portion
        paces[:, [RESERVE, VALUE]] /= self.scale
        daily = np.where(leased & (bundle.daily_cap < np.inf), 0.0, np.floor(bundle.daily_cap))
        category_starts, categories = terms.category_keys()
        arrays = SimpleNamespace(
            paces=paces,
            flights=spans_of(flights),
            roles=terms.roles,
            priority=terms.priority,
            portion=np.where(terms.share > 0, terms.share, bundle.weight),
            category_starts=category_starts,
            categories=categories,
            id_keys=name_keys(bundle.ids),
            user_cap=np.ascontiguousarray(terms.user_cap),
            local_ends=bundle.clock.local(flights.end),
            daily_allowance=daily if self.has_daily_caps else np.zeros(0),
        )
        seed = (seed + bundle.serial) % 2**64
        self.core = counting.Server(
            self.reading.visits, visitors, bundle.plan, arrays, self.scale, seed
        )

    def offer(self, table: Any, exclude: Any, value: Any, *given_rates: Any) -> Offer:
        columns, size = table_columns(table, "impressions")
        if size and "time" not in columns:
            raise InputError("impressions: there is no column 'time', which a pacer needs")
        if "count" in columns and set(column_of("count", columns["count"]).cells) - {1}:
            warn("serve takes each row for one impression, so the column 'count' is ignored")
        rows = Axis("impression")
        if any(term is not None for term in (value, *given_rates)):
            rows.align("impressions", table)
        own = own_rates(columns, size, self.bundle.has_rates) if self.has_rates else None
        for rate, (name, given) in enumerate(zip(RATE_COLUMNS, given_rates, strict=True)):
            if given is None:
                continue
            if own is None or not self.bundle.has_rates[rate]:
                raise InputError(f"{name} needs {_NEEDED_FOR_RATES[rate]}")
            own[:, rate] = one_for_each(name, rows.align(name, given), size, "impression")
        bundle, rates = self.bundle, None
        if own is not None and bundle.node_rates is not None:
            time = partial(instants_in, columns, bundle.clock)
            rates = bundle.node_rates.completed(
                own, bundle.has_rates, columns, time, self.labels.rules
            )
        starts, excluded = self.reading.matcher.names.exclusions(exclude, size)
        return Offer(
            columns,
            self.reading.matcher.batch(columns, size),
            (np.zeros(0, np.int64) if starts is None else starts, excluded),
            rates,
            None if value is None else self._values(value, columns, size, rows),
        )

    def _values(
        self, value: Any, columns: Mapping[str, Any], size: int, rows: Axis
    ) -> tuple[Graph, Floats]:
        if self.bundle.plan._kind == "linear":
            raise InputError("value needs a smooth penalty, such as chi2, kl or l2")
        assert self.labels.flights is not None
        time = instants_in(columns, self.bundle.clock)
        indptr, contracts, kind = self.reading.matcher.sets(columns, size)
        sets = Graph(indptr, contracts, self.labels.contracts).take(kind)
        amounts = entry_values(value, sets, rows, Axis("contract", self.bundle.ids))
        is_running = self.labels.flights.accept(sets.indices, time[sets.edge_rows()])
        return sets, np.where(is_running, amounts, np.nan)


def spans_of(flights: Flights) -> Ticks:
    """As the core takes them."""
    return np.stack([flights.start, flights.end], axis=1).astype(np.int64)


def instants_in(columns: Mapping[str, Any], clock: Clock) -> Ticks:
    return clock.read(times_of("time", columns.get("time", []), "impressions, row {}".format))


def check_zone(time: Any, clock: Clock) -> None:
    """Warn if a request's time has an offset from UTC, and the book has no zone."""
    if clock.zoned:
        return
    try:
        times = times_of("time", [time], str)
    except InputError:  # the core refuses it, with its row
        return
    if times.zoned and (times.local != times.instant).any():
        warn(
            "these times have a time zone and those of the forecast have none, so its days are"
            " taken for those of UTC; name its zone with timezone= or --timezone"
        )


def is_one_row(requests: Any) -> bool:
    """Whether this is one request, with a time that is no column."""
    if not (isinstance(requests, Mapping) or (is_pandas(requests) and requests.ndim == 1)):
        return False
    times = [cell for name, cell in requests.items() if header_key(name) == "time"]
    if not times and len(requests):
        raise InputError("impressions: there is no 'time', which a pacer needs")
    return any(isinstance(cell, str) or not hasattr(cell, "__len__") for cell in times)
