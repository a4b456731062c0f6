"""The pacer's state file. docs/pacer-format.md specifies it."""

from __future__ import annotations

import math
import mmap
from dataclasses import asdict
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.archive import Archive, as_json, packed
from balloc._base.errors import InputError
from balloc._base.graph import Graph
from balloc._base.validate import LARGEST_AMOUNT, Floats
from balloc._delivery.accounts import Accounts
from balloc._delivery.book import MOST_IMPRESSIONS, Book, Supply
from balloc._delivery.engine import Engine
from balloc._delivery.hourly import HOURS
from balloc._delivery.logs.old_ledger import Feed, Ledger
from balloc._delivery.planner import LONGEST_OUTLOOK, WINDOW, Outlook, Schedule
from balloc._delivery.pricing import Pricing
from balloc._delivery.sample import Rows
from balloc._delivery.segments import Segments
from balloc._delivery.stored_columns import columns_as_json, columns_from_json
from balloc._delivery.traffic import MOST_DAYS, Traffic, Watch
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY, Clock, Ticks
from balloc._model.rules import Flights
from balloc._planning.allocate.penalties import Convex, Penalty, PiecewiseLinear, resolve
from balloc._serving import Labels, PricePlan, Stored
from balloc._serving.kinds import plan_in
from balloc._serving.readings import readings_as_json, readings_from_json

FORMAT = 1

_Members = dict[str, NDArray[Any]]
_LATEST_TIME = FOREVER // 4  # of anything but an open end; it is some 18,000 years from 1970


def encoded(engine: Engine) -> memoryview:
    """The bytes of a state file."""
    header = {
        "balloc": FORMAT,
        "penalty": _penalty_as_json(engine.penalty),
        "seed": engine.seed,
        "batches": engine.batches,
        "step": engine.step,
        "forgotten_until": engine.ledger.forgotten_until,
        **asdict(engine.traffic.watch),
        **({} if engine.now is None else {"now": engine.now}),
        **({} if engine.pricing is None else {"draws": engine.pricing.sample.draws}),
    }
    members = {"pacer": as_json(header), "clock": as_json(engine.supply.clock.as_json())}
    for part in _of_supply, _of_contracts, _of_traffic, _of_sample, _of_ledger, _of_plans:
        members |= part(engine)
    return packed(members)


def decoded(path: str, content: mmap.mmap | bytes) -> Engine:
    file = Archive(path, content, "pacer", FORMAT)
    supply = _supply(file)
    book, accounts, credit, warned = _contracts(file, supply.clock)
    step = file.field("step", int)
    file.require(0 < step <= WINDOW, "its step is out of range")
    engine = Engine(
        supply,
        book,
        _penalty(file),
        file.field("seed", int),
        _traffic(file, supply, book),
        accounts,
        credit,
        _ledger(file),
        file.field("batches", int),
        _time(file, "now", _LATEST_TIME) if file.has("now") else None,
        step,
        warned=warned,
    )
    if file.has("draws"):
        engine.pricing = _pricing(file, engine)
    if file.has("outlook_cuts"):
        engine.outlook = _outlook(file, len(book))
    if file.has("plan"):
        engine.schedule = _schedule(file, len(book))
    return engine


def _penalty_as_json(penalty: Penalty) -> dict[str, Any]:
    if isinstance(penalty, Convex):
        raise InputError(
            "a pacer with a Convex penalty cannot be saved, since a file holds no code; use a"
            " PiecewiseLinear one"
        )
    if isinstance(penalty, PiecewiseLinear):
        return {"ratios": penalty.ratios.tolist(), "values": penalty.values.tolist()}
    return {"name": penalty}


def _penalty(file: Archive) -> Penalty:
    stored = file.field("penalty", dict)
    try:
        penalty: Penalty = stored["name"] if "name" in stored else PiecewiseLinear(**stored)
        resolve(penalty)
    except (InputError, TypeError):
        raise file.damaged("its penalty is unknown") from None
    return penalty


def _of_supply(engine: Engine) -> _Members:
    supply = engine.supply
    cells, codes = columns_as_json(supply.attributes, len(supply.amount))
    return {
        "node_start": supply.start,
        "node_supply": supply.amount,
        "attributes": as_json(cells),
        "node_cells": codes,
        **_present(node_spot_price=supply.spot_price, node_users=supply.users),
    }


def _supply(file: Archive) -> Supply:
    start = _times(file, "node_start", _LATEST_TIME)
    file.require(len(start), "its forecast is empty")
    codes = file.array("node_cells", np.int32, (None, len(start)))
    attributes = file.parsed("attributes", partial(columns_from_json, codes=codes))
    amount = _amounts(file, "node_supply", (len(start),), MOST_IMPRESSIONS)
    spot_price, users = (
        _amounts(file, name, (len(start),), LARGEST_AMOUNT) if file.has(name) else None
        for name in ("node_spot_price", "node_users")
    )
    clock = file.parsed("clock", Clock.from_json)
    return Supply(start, amount, attributes, clock, spot_price, users)


def _of_contracts(engine: Engine) -> _Members:
    book, accounts = engine.book, engine.accounts
    texts = {
        "ids": book.ids,
        "targeting": book.targeting,
        "cancelled": accounts.cancelled,
        "warned": sorted(engine.warned),
    }
    return {
        "contracts": as_json(texts),
        "readings": as_json(readings_as_json(book.labels.readings)),
        "flights": as_json(book.flights.as_json()),
        "terms": np.stack([book.demand, book.weight, book.asap]),
        "shortfall_cost": book.shortfall_cost,
        "accounts": np.stack([accounts.delivered, accounts.base, accounts.seen]),
        "credit": engine.credit,
        **_present(frequency_cap=book.frequency_cap),
    }


def _contracts(file: Archive, clock: Clock) -> tuple[Book, Accounts, Floats, set[str]]:
    ids, targeting, cancelled, warned = file.parsed("contracts", _texts_from_json)
    size = len(ids)
    stored = file.parsed("flights", partial(Flights.from_json, contracts=size))
    flights = Flights(stored.start, stored.end, clock)
    readings = file.parsed("readings", readings_from_json)
    labels = Labels(size, 0, ids, None, targeting, readings, flights)
    demand, weight, asap = _amounts(file, "terms", (3, size))
    file.require(weight.all(), "a weight is 0")
    cost = _amounts(file, "shortfall_cost", (size,), np.inf)
    cap = _amounts(file, "frequency_cap", (size,), np.inf) if file.has("frequency_cap") else None
    book = Book(labels, demand, weight, cost, asap > 0, cap)
    delivered, base, seen = _amounts(file, "accounts", (3, size)).copy()
    credit = file.array("credit", np.float64, (size,)).copy()
    return book, Accounts(delivered, base, seen, cancelled), credit, set(warned)


def _texts_from_json(stored: Any) -> tuple[list[str], list[str], dict[str, float], list[str]]:
    ids, targeting, warned = (stored.get(name) for name in ("ids", "targeting", "warned"))
    cancelled = stored.get("cancelled")
    if any(
        type(texts) is not list or set(map(type, texts)) - {str}
        for texts in (ids, targeting, warned)
    ):
        raise ValueError
    if type(cancelled) is not dict or not len(set(ids)) == len(ids) == len(targeting):
        raise ValueError
    if any(type(got) is not float or not 0 <= got < math.inf for got in cancelled.values()):
        raise ValueError
    return ids, targeting, cancelled, warned


def _of_traffic(engine: Engine) -> _Members:
    traffic, sets = engine.traffic, engine.traffic.segments.sets
    days = sorted(traffic.observed)
    observed = np.array([traffic.observed_on(day) for day in days], float).ravel()
    cells = np.flatnonzero(observed).astype(np.int64)
    return {
        "segment_starts": sets.indptr,
        "segment_contracts": sets.indices,
        "observed_days": np.array(days, np.int64),
        "observed_cells": cells,
        "observed_counts": observed[cells],
    }


def _traffic(file: Archive, supply: Supply, book: Book) -> Traffic:
    members = file.array("segment_contracts", np.int32, (None,))
    sets = Graph(_starts(file, "segment_starts", len(members)), members, len(book))
    file.require(((members >= 0) & (members < len(book))).all(), "a segment has no such contract")
    segments = Segments(len(book))
    segments.numbers(sets)
    file.require(_is_canonical(sets) and len(segments) == sets.rows, "its segments repeat")
    traffic = Traffic(supply, book, segments)
    days = _times(file, "observed_days", _LATEST_TIME // TICKS_PER_DAY)
    file.require(len(days) <= MOST_DAYS, "it has too many days of traffic")
    observed = np.zeros((len(days), HOURS, sets.rows))
    cells = file.array("observed_cells", np.int64, (None,))
    file.require(((cells >= 0) & (cells < observed.size)).all(), "its traffic is out of place")
    observed.flat[cells] = _amounts(file, "observed_counts", cells.shape)
    traffic.observed = dict(zip(days.tolist(), observed, strict=True))
    traffic.watch = Watch(**{name: _time(file, name) for name in asdict(Watch())})
    return traffic


def _of_sample(engine: Engine) -> _Members:
    if engine.pricing is None:
        return {}
    rows = engine.pricing.sample.rows
    return {
        "sample_segments": rows.segment,
        "sample_times": rows.time,
        "sample_rates": rows.rates,
        "sample_weights": np.stack([rows.weight, rows.priority]),
        "sample_starts": rows.value.indptr.astype(np.int64),
        "sample_contracts": rows.value.indices.astype(np.int32),
        "sample_values": rows.value.data,
    }


def _pricing(file: Archive, engine: Engine) -> Pricing:
    time, draws = _times(file, "sample_times", _LATEST_TIME), file.field("draws", int)
    segment = file.array("sample_segments", np.int32, time.shape)
    rates = _amounts(file, "sample_rates", (len(time), 2))
    weight, priority = _signed(file, "sample_weights", (2, len(time)))
    contracts = file.array("sample_contracts", np.int32, (None,))
    pattern = Graph(_starts(file, "sample_starts", len(contracts)), contracts, len(engine.book))
    file.require(
        draws >= 0
        and ((segment >= 0) & (segment < len(engine.traffic.segments))).all()
        and pattern.rows == len(time)
        and _is_canonical(pattern),
        "its sample is out of place",
    )
    value = pattern.matrix(_signed(file, "sample_values", contracts.shape))
    rows = Rows(segment, time, rates, weight, priority, value)
    return Pricing(engine.supply, engine.book, engine.traffic, rows, draws)


def _of_ledger(engine: Engine) -> _Members:
    feeds = engine.ledger.feeds
    none = np.zeros(0, np.int64)
    return {
        "feed_starts": np.cumsum([0, *(len(feed.time) for feed in feeds)], dtype=np.int64),
        "row_fingerprints": np.concatenate([none, *(feed.fingerprint for feed in feeds)]),
        "row_times": np.concatenate([none, *(feed.time for feed in feeds)]),
        "row_counts": np.concatenate([[], *(feed.count for feed in feeds)]),
    }


def _ledger(file: Archive) -> Ledger:
    time = _times(file, "row_times")
    fingerprint = file.array("row_fingerprints", np.int64, time.shape)
    count, starts = (
        _amounts(file, "row_counts", time.shape),
        _starts(file, "feed_starts", len(time)),
    )
    file.require(np.diff(starts).all(), "a log in it is empty")
    rows = [slice(first, end) for first, end in pairwise(starts.tolist())]
    feeds = [Feed(fingerprint[part], time[part], count[part]) for part in rows]
    return Ledger(feeds, _time(file, "forgotten_until"))


def _of_plans(engine: Engine) -> _Members:
    members: _Members = {}
    if (outlook := engine.outlook) is not None:
        members["outlook_cuts"] = outlook.cuts
        members["outlook_spans"] = np.stack([outlook.audience, outlook.rate, outlook.unsold])
        members["outlook"] = np.stack([outlook.price, outlook.beyond, outlook.shortfall])
    if (schedule := engine.schedule) is not None:
        members["plan"] = np.frombuffer(schedule.plan._encoded(), np.uint8)
        members["closing"] = schedule.closing
        members["schedule"] = np.stack([schedule.audience, schedule.expected])
        members |= _present(brake=schedule.brake)
        if (usual := schedule.usual_value) is not None:
            members["usual_value"] = np.stack([np.nan_to_num(usual), np.isfinite(usual)])
    return members


def _outlook(file: Archive, contracts: int) -> Outlook:
    cuts = _times(file, "outlook_cuts", _LATEST_TIME)
    is_ordered = len(cuts) > 1 and (np.diff(cuts) > 0).all()
    file.require(
        is_ordered and WINDOW <= cuts[-1] - cuts[0] <= LONGEST_OUTLOOK,
        "its outlook is out of order",
    )
    audience, rate, unsold = _amounts(file, "outlook_spans", (3, contracts, len(cuts) - 1))
    return Outlook(cuts, audience, rate, unsold, *_amounts(file, "outlook", (3, contracts)))


def _schedule(file: Archive, contracts: int) -> Schedule:
    plan = plan_in(Stored(file.path, file.array("plan", np.uint8, (None,)).tobytes()))
    is_own = isinstance(plan, PricePlan) and plan._labels.contracts == contracts
    file.require(is_own, "its plan is not for its contracts")
    closing = file.array("closing", np.int64, (contracts,))
    (audience, expected), usual = _amounts(file, "schedule", (2, contracts)), None
    if file.has("usual_value"):
        file.require(getattr(plan, "_kind", None) != "linear", "a linear plan has values")
        mean, is_known = _signed(file, "usual_value", (2, contracts))
        usual = np.where(is_known > 0, mean, np.nan)
    brake = _signed(file, "brake", (2, contracts)) if file.has("brake") else None
    return Schedule(plan, closing, audience, expected, usual, brake)


def _present(**arrays: Floats | None) -> _Members:
    return {name: array for name, array in arrays.items() if array is not None}


def _is_canonical(sets: Graph) -> bool:
    """Whether each row's contracts exist, and rise."""
    rises = np.diff(sets.edge_rows().astype(np.int64) * sets.columns + sets.indices) > 0
    return bool(rises.all() and ((sets.indices >= 0) & (sets.indices < sets.columns)).all())


def _signed(file: Archive, name: str, shape: tuple[int, ...]) -> Floats:
    values = file.array(name, np.float64, shape)
    file.require((abs(values) <= LARGEST_AMOUNT).all(), f"{name!r} holds a number out of range")
    return values


def _amounts(file: Archive, name: str, shape: tuple[int, ...], most: float = 1e200) -> Floats:
    values = file.array(name, np.float64, shape)
    file.require(((values >= 0) & (values <= most)).all(), f"{name!r} holds a number out of range")
    return values


def _times(file: Archive, name: str, latest: int = FOREVER) -> Ticks:
    values = file.array(name, np.int64, (None,))
    file.require(((values >= -latest) & (values <= latest)).all(), f"{name!r} is out of range")
    return values


def _time(file: Archive, name: str, latest: int = FOREVER) -> int:
    value = file.field(name, int)
    file.require(abs(value) <= latest, f"{name!r} is out of range")
    return value


def _starts(file: Archive, name: str, size: int) -> NDArray[np.int64]:
    """The starts of compressed rows that hold `size` entries."""
    starts = _times(file, name, size)
    is_valid = (
        len(starts) and starts[0] == 0 and starts[-1] == size and (np.diff(starts) >= 0).all()
    )
    file.require(is_valid, f"{name!r} does not rise from 0 to {size}")
    return starts
