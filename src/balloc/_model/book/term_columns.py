"""The demands and the terms of line items, from the table of contracts.

These columns were once free for any use. So a cell that cannot be read is a warning and counts as
empty, unless that leaves its contract with nothing to go by.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError, warn
from balloc._base.validate import Floats
from balloc._io.tables import Table
from balloc._io.tables.totals import amounts_of
from balloc._io.values import Column, Value, column_of, value_of
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY
from balloc._model.book import term_cells
from balloc._model.book.lookalikes import warn_of_lookalikes
from balloc._model.book.terms import Terms
from balloc._model.rules import Flights

_READERS: dict[str, Callable[[Value], Any]] = {
    "priority": term_cells.priority,
    "share": term_cells.share,
    "paused": term_cells.paused,
    "pacing": term_cells.pacing,
    "daily_cap": term_cells.daily_cap,
    "delivered": term_cells.delivered,
    "user_cap": term_cells.user_cap,
    "category": term_cells.category,
    "goal": term_cells.goal,
}
_NUMERIC = ("priority", "share", "daily_cap", "delivered")
_LONGEST_QUOTED = 60


def demands_and_terms(table: Table, strict_pacing: bool = False) -> tuple[Floats, Terms]:
    """With `strict_pacing`, a pacing that cannot be read is an error."""
    warn_of_lookalikes(table)
    house, no_demand = _special_demands(table)
    needed = {"share": no_demand, "pacing": np.full(len(table), strict_pacing)}
    plain = Terms.plain(len(table))
    read = {
        name: _column(table, name, getattr(plain, name), needed.get(name))
        for name in _READERS
        if name in table
    }
    terms = replace(plain, house=house, **read)
    demand = _demands(table, house | (no_demand & (terms.share > 0)))
    return demand, _without_contradictions(table, demand, terms)


def check_daily_caps(table: Table, demand: Floats, terms: Terms, flights: Flights) -> None:
    """Warn of a contract whose daily cap leaves too little of its flight for its demand."""
    bounded = (flights.start > -FOREVER) & (flights.end < FOREVER)
    first, last = (
        flights.clock.local(np.where(bounded, instants, 0)) // TICKS_PER_DAY
        for instants in (flights.start, flights.end - 1)
    )
    days, left = last - first + 1, demand - terms.delivered
    too_low = bounded & ~terms.having("goal") & (terms.daily_cap * days < np.floor(left))
    if too_low.any():
        row = int(np.argmax(too_low))
        _warn_of(
            table,
            too_low,
            f"a daily_cap of {terms.daily_cap[row]:,.0f} on {days[row]} days cannot deliver"
            f" {left[row]:,.0f}; raise it to {np.ceil(left[row] / days[row]):,.0f} or more, or"
            " lengthen the flight",
        )


def _special_demands(table: Table) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Whether each demand is "unlimited", and whether it is empty."""
    column = column_of("demand", table.column("demand"))
    values = list(map(value_of, column.cells))
    unlimited, blank = (
        np.array(list(map(test, values)), bool)[column.codes]
        for test in (term_cells.is_unlimited, term_cells.is_blank)
    )
    return unlimited, blank


def _demands(table: Table, without: NDArray[np.bool_]) -> Floats:
    """The rows that go `without` a demand get 0."""
    if without.any():
        column = column_of("demand", table.column("demand"))
        codes = np.where(without, len(column.cells), column.codes)
        table = table.with_column("demand", Column(codes, [*column.cells, 0])[:])
    return amounts_of(table, "demand")


def _column(table: Table, name: str, default: Any, needed: NDArray[np.bool_] | None) -> Any:
    """One field of `Terms`. A fault in a row that is `needed` is an error."""
    try:
        column = table.attribute(name)
        if name in _NUMERIC and column.report_ambiguity is not None:
            column.report_ambiguity()
        values = column.values()
    except InputError as error:
        if needed is not None and needed.any():
            raise
        warn(f"{error}; so the column {name!r} is ignored")
        return default
    if not len(table):
        return default
    cells, faults = [default[0]] * len(values), {}
    for code, value in enumerate(values):
        try:
            if value is not None and not term_cells.is_blank(value):
                cells[code] = _READERS[name](value)
        except term_cells.Unclear as remedy:
            faults[code] = f"{name} is {value and value.text[:_LONGEST_QUOTED]!r}, but {remedy}"
    if (faulty := np.isin(column.codes, list(faults))).any():
        if needed is not None and (faulty & needed).any():
            row = int(np.argmax(faulty & needed))
            raise InputError(f"{table.place(row)}: {faults[column.codes[row]]}")
        fault = faults[column.codes[np.argmax(faulty)]]
        if name == "priority":  # an order of which a part is unknown says nothing
            _warn_of(table, faulty, f"{fault}; so the whole column is ignored")
            return default
        _warn_of(table, faulty, f"{fault}; so it is ignored")
    if isinstance(default, tuple):
        return tuple(cells[code] for code in column.codes)
    return np.array(cells, default.dtype)[column.codes]


def _without_contradictions(table: Table, demand: Floats, terms: Terms) -> Terms:
    if (both := terms.house & (terms.share > 0)).any():
        raise InputError(
            f"{table.place(int(np.argmax(both)))}: it has both a share and an unlimited demand;"
            " empty the demand for a sponsorship, or the share for a house ad"
        )
    both = (terms.share > 0) & (demand > 0)
    _warn_of(
        table,
        both,
        "it has both a demand and a share, so the share is ignored; empty the demand for a"
        " sponsorship",
    )
    terms = replace(terms, share=np.where(both, 0.0, terms.share))
    no_demand, plain = terms.house | (terms.share > 0), Terms.plain(1)
    for name in ("pacing", "goal"):
        _warn_of(
            table,
            no_demand & terms.having(name),
            f"its {name} is ignored, since a sponsorship or a house ad has no demand; empty the"
            " cell, or give it a demand",
        )
        cells = zip(getattr(terms, name), no_demand, strict=True)
        kept: Any = tuple(getattr(plain, name)[0] if drop else cell for cell, drop in cells)
        terms = replace(terms, **{name: kept})
    _warn_of(
        table,
        terms.daily_cap == 0,
        "its daily_cap is 0, so it gets nothing; empty the cell for no cap",
    )
    _warn_of(
        table,
        _has_unbracketed_list(terms.category),
        "its category is read as one name, though it holds another contract's; write a list in"
        " brackets, such as [cars, travel]",
    )
    return terms


def _has_unbracketed_list(categories: tuple[tuple[str, ...], ...]) -> NDArray[np.bool_]:
    known = {name for names in categories for name in names}

    def holds_another(name: str) -> bool:
        parts = name.replace(";", ",").replace("|", ",").split(",")
        return len(parts) > 1 and any(part.strip() in known for part in parts)

    return np.array([any(map(holds_another, names)) for names in categories], bool)


def _warn_of(table: Table, rows: NDArray[np.bool_], message: str) -> None:
    """One warning for all the rows, if there are any. The message is about the first."""
    if count := np.count_nonzero(rows):
        more = f" (and {count - 1:,} more like it)" if count > 1 else ""
        warn(f"{table.place(int(np.argmax(rows)))}{more}: {message}")
