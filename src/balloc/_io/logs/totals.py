"""Rows of a report that add up the other rows of their time, and would count them twice."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from balloc._base.errors import warn
from balloc._io.logs.table import LogTable
from balloc._io.tables.columns import text_cells
from balloc._io.tables.totals import names_of_totals

_ROUNDED = 1e-3  # the relative error of a total whose parts were rounded
_FEWEST_PARTS = 2  # that a row must add up, unless it is plainly named as a total


class Totals:
    """The search through one log. What its first such rows show holds for the later ones."""

    def __init__(self) -> None:
        self._has_totals: bool | None = None
        self._is_warned = False

    def without(self, log: LogTable) -> LogTable:
        """A batch without the rows that are named as totals and are such. Doubts are warned of."""
        if log.layout.count is None or log.layout.time not in log.table:
            return log
        plain, vague = _named(log)
        if plain.any() and self._has_totals is None:
            self._has_totals = _add_up(log, plain, 1) or _add_up(log, plain | vague, 1)
            fate = "is a total of other rows, so it and its like are left out"
            doubt = "is named like a total, but is read like any other; if it is one, remove it"
            place = log.table.place(int(np.argmax(plain)))
            warn(f"{place}: this row {fate if self._has_totals else doubt}")
        if self._has_totals and plain.any():
            log, vague = log.take(np.flatnonzero(~plain)), vague[~plain]
        if vague.any() and not self._is_warned and _add_up(log, vague, _FEWEST_PARTS):
            self._is_warned = True
            warn(
                f"{log.table.place(int(np.argmax(vague)))}: its {log.layout.count} is the sum of"
                " other rows, so it looks like a total, but it is read like any other; if it is"
                " one, remove it"
            )
        return log


def _named(log: LogTable) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The rows with a word for "total", and those with a vaguer one or an empty attribute."""
    plain, vague = np.zeros((2, len(log)), bool)
    for name in (*log.layout.attributes, *(["contract"] if "contract" in log.table else [])):
        texts = text_cells(log.table.column(name))
        if texts.null_count < len(texts):
            words, others = names_of_totals(pc.unique(texts).drop_null())
            plain |= _among(texts, words)
            vague |= _among(texts, others if name == "contract" else [*others, "", None])
    return plain, vague


def _among(texts: Any, names: list[Any]) -> Any:
    found = pc.is_in(texts, pa.array(names, texts.type)) if names else None
    return False if found is None else found.to_numpy(zero_copy_only=False)


def _add_up(log: LogTable, marked: NDArray[np.bool_], fewest_parts: int) -> bool:
    """Whether the marked rows sum up the others, at most times that have both or over the batch.

    With subtotals they hold each impression several times.
    """
    counts, (_, time) = log.counts(), np.unique(log.times.instant, return_inverse=True)
    for group in time, np.zeros_like(time):
        totals, others, parts = (
            np.bincount(group, weights) for weights in (counts * marked, counts * ~marked, ~marked)
        )
        both = (totals > 0) & (others > 0)
        levels = totals[both] / others[both]
        is_whole = abs(levels - levels.round()) <= _ROUNDED * levels
        is_sum = is_whole & (parts[both] >= fewest_parts) & (levels < 2 ** len(log.table.header))
        if fewest_parts > 1:  # equal counts add up by chance
            is_sum &= totals[both] / np.bincount(group, marked)[both] > others[both] / parts[both]
        if 2 * is_sum.sum() > both.sum():
            return True
    return False
