"""Opening a state of format 1, which counted traffic by segment and kept the forecast by node.

Every count is carried over. Its plans are made anew, and its sample of bids and values, which has
no attributes to match rules on, is learnt again from the next requests.
"""

from __future__ import annotations

import os
from dataclasses import replace

import numpy as np

from balloc._base.archive import Archive
from balloc._base.graph import Graph
from balloc._base.validate import LARGEST_AMOUNT
from balloc._delivery.counting import stored
from balloc._delivery.counting.bundle import KEY_BYTES, stored_plan
from balloc._delivery.counting.stored import LATEST_TIME, StoredColumns, stored_numbers, stored_time
from balloc._delivery.counting.tally import HOURS
from balloc._delivery.learning.accounts import Accounts
from balloc._delivery.learning.history import AUDIENCE, FIELDS, MOST_DAYS, Day, History
from balloc._delivery.learning.lateness import Lateness
from balloc._delivery.learning.traffic import Watch
from balloc._delivery.logs import Ledger
from balloc._delivery.pacer import stored_tables
from balloc._delivery.pacer.steps import USER_MEMORY
from balloc._delivery.planning.state import State
from balloc._delivery.tables.book import Book
from balloc._delivery.tables.supply import MOST_IMPRESSIONS, Forecast, is_attribute
from balloc._io.values.clock import TICKS_PER_DAY, Clock
from balloc._model.book.pacing import Pacing
from balloc._model.book.terms import Terms


def state_in(file: Archive, clock: Clock) -> State:
    labels, texts = stored_tables.labels_in(file, clock)
    size, cancelled = labels.contracts, texts["cancelled"]
    demand, weight, asap = stored_numbers(file, "terms", (3, size))
    pacing = tuple(Pacing("asap" if flag else "even") for flag in asap)
    book = stored_tables.book_in(
        file, labels, demand, weight, replace(Terms.plain(size), pacing=pacing)
    )
    _check_plans(file, size)

    delivered, base, seen = stored_numbers(file, "accounts", (3, size))
    is_valid = all(type(got) is float and 0 <= got < np.inf for got in cancelled.values())
    file.require(is_valid, "'contracts' is not what it should be")
    accounts = replace(
        Accounts.opened(book),
        delivered=delivered,
        matched=seen,
        forecast=seen,
        due_at_edit=base,
        cancelled={name: (got, 0.0) for name, got in cancelled.items()},
    )
    has_served = file.field("batches", int) > 0
    return State(
        _forecast(file, clock, book),
        book,
        stored_tables.penalty_in(file),
        file.field("seed", int) % 2**64,
        os.urandom(KEY_BYTES),
        USER_MEMORY,
        accounts,
        History(book, _days(file, size)),
        Watch(stored_time(file, "since"), stored_time(file, "comparable_since")),
        Ledger.from_format_1(file),
        lateness=Lateness(counted_until=stored_time(file, "last_seen"))
        if has_served
        else Lateness(),
        warned=frozenset(texts["warned"]),
    )


def _forecast(file: Archive, clock: Clock, book: Book) -> Forecast:
    start = stored.stored_times(file, "node_start", latest=LATEST_TIME)
    file.require(len(start), "its forecast is empty")
    supply = stored_numbers(file, "node_supply", start.shape, most=MOST_IMPRESSIONS)
    spot_price, users = (
        stored_numbers(file, name, start.shape, most=LARGEST_AMOUNT) if file.has(name) else None
        for name in ("node_spot_price", "node_users")
    )
    tested = [*book.labels.rules.columns, *["users"] * (users is None)]
    columns = stored.stored_columns(file, len(start)).items()
    kept = StoredColumns({name: column for name, column in columns if is_attribute(name, tested)})
    return Forecast.of_nodes(
        start, clock, kept, supply, spot_price, users, np.zeros(len(start), bool)
    )


def _days(file: Archive, size: int) -> dict[int, Day]:
    """The traffic by hour, summed from the segments over each contract's audience."""
    members = stored.stored_positions(file, "segment_contracts", (None,), size)
    sets = Graph(stored.stored_starts(file, "segment_starts", len(members)), members, size)
    days = stored.stored_times(file, "observed_days", latest=LATEST_TIME // TICKS_PER_DAY)
    cells = file.array("observed_cells", np.int64, (None,))
    counts = stored_numbers(file, "observed_counts", cells.shape, most=MOST_IMPRESSIONS)
    is_valid = (
        len(days) <= MOST_DAYS and ((cells >= 0) & (cells < len(days) * HOURS * sets.rows)).all()
    )
    file.require(is_valid, "its traffic is out of place")
    accepts, found = sets.matrix(np.ones(sets.edges)), {}
    for at in np.argsort(days).tolist():
        own = cells // (HOURS * sets.rows) == at
        observed = np.bincount(cells[own] % (HOURS * sets.rows), counts[own], HOURS * sets.rows)
        observed, table = observed.reshape(HOURS, sets.rows), np.zeros((HOURS, FIELDS, size))
        table[:, AUDIENCE] = observed @ accepts
        arrays = (
            stored.narrowed(np.minimum(each, MOST_IMPRESSIONS).round())
            for each in (observed.sum(axis=1), table)
        )
        found[int(days[at])] = Day(*arrays)
    return found


def _check_plans(file: Archive, size: int) -> None:
    """They are of no more use, but a file in which they do not fit is damaged."""
    file.array("credit", np.float64, (size,))
    if file.has("outlook_cuts"):
        spans = len(file.array("outlook_cuts", np.int64, (None,))) - 1
        file.array("outlook_spans", np.float64, (3, size, spans))
        file.array("outlook", np.float64, (3, size))
    if file.has("plan"):
        stored_plan(file, size)
        file.array("closing", np.int64, (size,))
        file.array("schedule", np.float64, (2, size))
