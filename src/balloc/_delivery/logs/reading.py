"""A log's batches as the pacer takes them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from balloc._base.errors import InputError, listing, suggestion, warn
from balloc._base.validate import Floats, Indices
from balloc._io.files.reading import Options
from balloc._io.logs import LogTable, instants, log_tables
from balloc._io.logs.layout import MISSING_MARKS, RATE_NAMES
from balloc._io.tables import Table
from balloc._io.values import column_of, header_key, text_of
from balloc._io.values.clock import Clock, Ticks
from balloc._serving.yields import checked_money

UNSOLD = -1
_UNSOLD_MARKS = frozenset({*MISSING_MARKS, str(UNSOLD)})
_IS_POSITION = re.compile(r"[0-9]{1,10}").fullmatch
_WHOLE_FLOAT = re.compile(r"(-?[0-9]+)\.0+")  # how pandas writes a column of ids that has gaps
_MOST_SUGGESTED = 2000  # ids that a misspelt one is compared with, to keep that quick


@dataclass(frozen=True, eq=False)
class LogBatch:
    """Rows of a log, in its order."""

    time: Ticks  # instants
    count: Floats  # whole numbers
    attributes: Any  # an Arrow table, which may have no columns
    contract: Indices | None = None  # a position in `contract_ids`, or UNSOLD
    event: Any = None  # an Arrow array of text in lower case
    spot_price: Floats | None = None  # 0 for no bid
    users_per_impression: Floats | None = None  # NaN where it is unknown
    contract_ids: Sequence[str] = ()
    source: LogTable | None = None  # the same rows as they were written, until some are taken

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Any) -> LogBatch:
        """The rows at some positions, or under a mask."""
        rows = np.arange(len(self))[rows]
        names = "time", "count", "contract", "event", *RATE_NAMES
        taken = {n: cells.take(rows) for n in names if (cells := getattr(self, n)) is not None}
        attributes = self.attributes.take(rows) if self.attributes.num_columns else self.attributes
        return replace(self, attributes=attributes, source=None, **taken)


def read_log(
    log: Any,
    clock: Clock,
    *,
    options: Options | None = None,
    tested: Sequence[str] = (),
    contracts: Sequence[str] | None = None,
    booked: int | None = None,
    events: bool = False,
) -> Iterator[LogBatch]:
    """The batches of a path, a table, a dict of one row, or a list or a stream of those.

    `tested` are the columns that the rules test. With `contracts`, the log must name one of these
    ids in each sold row, or the position of one of the first `booked`. With `events` it must have
    the column ``event``.
    """
    tested = [name for name in tested if header_key(name) not in ("time", "weekday")]
    names = None if contracts is None else _Contracts(contracts, booked)
    warned: set[str] = set()
    for part in log_tables(log, options, tested, None if names is None else names.known):
        table = part.table
        absent = [name for name in tested if name not in table]
        if absent and not events and table.name not in warned:
            warned.add(table.name)
            warn(
                f"{table.name} has no column {listing(absent, len(absent))}, so no condition on"
                " that is met"
            )
        kept = [n for n in part.layout.attributes if not (events and header_key(n) == "event")]
        yield LogBatch(
            instants(part.times, clock, table.place),
            part.counts(whole=True),
            pa.table({name: part.attribute(name) for name in kept}),
            None if names is None else names.positions(table),
            pc.utf8_lower(pc.utf8_trim_whitespace(table.ids("event"))) if events else None,
            _checked_rates(part, "spot_price"),
            _checked_rates(part, "users_per_impression"),
            contracts or (),
            part,
        )


def _checked_rates(part: LogTable, name: str) -> Floats | None:
    if (rates := part.rates(name)) is not None:
        checked_money(name, np.nan_to_num(rates))
    return rates


class _Contracts:
    """Reads the column ``contract`` as ids or as positions, whichever it can be."""

    def __init__(self, ids: Sequence[str], booked: int | None) -> None:
        self.known = {name.strip(): at for at, name in reversed(list(enumerate(ids)))}
        self._booked = len(ids) if booked is None else booked
        self._has_numbers = any(map(_IS_POSITION, self.known))
        self._shown: dict[str, int] = {}  # by table: the reading that its earlier batches needed

    def positions(self, table: Table) -> Indices:
        column = column_of("contract", table.column("contract"))
        texts = list(map(self._text, column.cells))
        is_text = any(isinstance(cell, str) for cell in column.cells)
        readings = [list(map(self._by_id, texts))]
        if not (is_text and self._has_numbers):  # text could not show that it is no id
            readings.append(list(map(self._by_position, texts)))
        valid = [k for k, reading in enumerate(readings) if None not in reading]
        if not valid:
            code = readings[0 if is_text else -1].index(None)
            hint = suggestion(texts[code], list(self.known)[:_MOST_SUGGESTED]) if is_text else ""
            place = table.place(column.first_row(code))
            raise InputError(f"{place}: the pacer has no contract {texts[code]!r}{hint}")
        if len(valid) < len(readings):
            self._shown[table.name] = valid[0]
        elif readings[0] != readings[-1]:
            if table.name not in self._shown:
                doubt = f"{table.name}: the numbers in 'contract' may be ids or positions"
                if str(UNSOLD) not in texts:
                    raise InputError(f"{doubt}; give the ids as text")
                warn(f"{doubt}, and with a -1 among them are read as positions; give ids as text")
                self._shown[table.name] = valid[-1]
            valid = [self._shown[table.name]]
        return np.array(readings[valid[0]], np.int32)[column.codes]

    def _text(self, cell: Any) -> str:
        text = cell.strip() if isinstance(cell, str) else text_of(cell) or ""
        whole = None if text in self.known else _WHOLE_FLOAT.fullmatch(text)
        return whole[1] if whole else text

    def _by_id(self, text: str) -> int | None:
        return self.known.get(text, UNSOLD if text.lower() in _UNSOLD_MARKS else None)

    def _by_position(self, text: str) -> int | None:
        if _IS_POSITION(text) and int(text) < self._booked:
            return int(text)
        return UNSOLD if text.lower() in _UNSOLD_MARKS else None
