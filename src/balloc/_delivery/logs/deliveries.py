"""What stateless servers did: a log with a column ``contract``."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError, suggestion
from balloc._base.validate import Indices
from balloc._delivery.book import Book
from balloc._delivery.logs.batches import Batch, matched
from balloc._delivery.logs.old_ledger import ID_COLUMN, Feed, fingerprints
from balloc._delivery.rates import ForecastRates
from balloc._io.tables import Table
from balloc._io.values import column_of, text_of
from balloc._io.values.clock import Clock

_UNSOLD = -1
_POSITION = re.compile(r"[0-9]{1,10}")
_MOST_SUGGESTED = 2000  # ids that a misspelt one is compared with, to keep that quick


@dataclass(frozen=True, eq=False)
class Deliveries:
    """The distinct rows of a log, by rising fingerprint."""

    batch: Batch
    contract: Indices  # a position among the booked and then the cancelled contracts, or -1
    fingerprint: NDArray[np.int64]
    has_ids: bool

    @classmethod
    def read(
        cls,
        tables: Iterable[Table],
        book: Book,
        cancelled: Sequence[str],
        clock: Clock,
        forecast: ForecastRates | None,
    ) -> Deliveries:
        parts = []
        for table in tables:
            batch = matched(table, book.labels, clock, forecast)
            contract = _contracts(table, book, cancelled)
            delivered = cls(batch, contract, fingerprints(table, batch.time), ID_COLUMN in table)
            parts.append(delivered._distinct())
        return cls(
            Batch.joined([part.batch for part in parts], len(book)),
            np.concatenate([np.zeros(0, np.int32), *(part.contract for part in parts)]),
            np.concatenate([np.zeros(0, np.int64), *(part.fingerprint for part in parts)]),
            all(part.has_ids for part in parts),
        )._distinct()

    @property
    def feed(self) -> Feed:
        assert self.batch.count is not None
        return Feed(self.fingerprint, self.batch.time, self.batch.count)

    def _distinct(self) -> Deliveries:
        distinct, first, row = np.unique(self.fingerprint, return_index=True, return_inverse=True)
        batch = self.batch.take(first)
        if not self.has_ids:
            batch = replace(batch, count=np.bincount(row, self.batch.count).astype(float))
        return Deliveries(batch, self.contract[first], distinct, self.has_ids)


def _contracts(table: Table, book: Book, cancelled: Sequence[str]) -> Indices:
    """Read the column as ids or as positions, whichever it can be. Empty or -1 is unsold."""
    column = column_of("contract", table.column("contract"))
    known = {name.strip(): at for at, name in enumerate([*book.ids, *cancelled])}
    texts = [cell.strip() if isinstance(cell, str) else text_of(cell) for cell in column.cells]
    unsold = {None: _UNSOLD, "": _UNSOLD, str(_UNSOLD): _UNSOLD}
    as_ids = [known.get(text or "", unsold.get(text)) for text in texts]
    as_positions = [
        int(text)
        if text and _POSITION.fullmatch(text) and int(text) < len(book)
        else unsold.get(text)
        for text in texts
    ]
    is_text = any(isinstance(cell, str) for cell in column.cells)
    # Text could not show whether it is a position or such an id.
    may_be_positions = not (is_text and any(map(_POSITION.fullmatch, known)))
    readings = [
        reading for reading in (as_ids, as_positions)[: 1 + may_be_positions] if None not in reading
    ]
    if not readings:
        wrong = as_positions if may_be_positions and not is_text else as_ids
        code = wrong.index(None)
        hint = suggestion(texts[code] or "", list(known)[:_MOST_SUGGESTED]) if is_text else ""
        place = table.place(column.first_row(code))
        raise InputError(f"{place}: the pacer has no contract {texts[code]!r}{hint}")
    if readings[0] != readings[-1] and str(_UNSOLD) not in texts:
        raise InputError(
            f"{table.name}: the numbers in 'contract' may be ids or positions; give the ids as text"
        )
    return np.array(readings[-1], np.int32)[column.codes]
