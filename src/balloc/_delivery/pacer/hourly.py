"""The table that `Pacer.history` returns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from balloc._delivery.counting.tally import DELIVERED, EVENTS, IN_FLIGHT
from balloc._delivery.logs import timestamps
from balloc._delivery.planning.state import State
from balloc._io.values.clock import TICKS_PER_HOUR


def history_table(state: State) -> Any:
    book, accounts = state.book, state.accounts
    hours, _, counts = state.history.hours()
    matched = counts[:, IN_FLIGHT].sum(axis=1)
    got = np.where(book.has_goal, counts[:, EVENTS], counts[:, DELIVERED])
    # One more row, before the first hour, has all that is older.
    first = hours[0] if len(hours) else state.local_now // TICKS_PER_HOUR
    columns = {
        "matched": np.vstack([accounts.matched - matched.sum(axis=0), matched]),
        "delivered": np.vstack([accounts.done(book) - got.sum(axis=0), got]),
        "due": np.diff(state.due_by_hour(), axis=0, prepend=0),
    }
    contract, hour = np.nonzero(np.any(list(columns.values()), axis=0).T)
    instants = state.clock.instant(np.append(first - 1, hours) * TICKS_PER_HOUR)
    return pa.table(
        {
            "contract": pa.array(book.ids, pa.large_string()).take(contract),
            "time": timestamps(instants[hour], state.clock),
            **{name: amounts[hour, contract] for name, amounts in columns.items()},
        }
    )
