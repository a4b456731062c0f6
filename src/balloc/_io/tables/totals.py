"""Finding a row that is the total of others, which would be counted twice.

A sum alone proves little, since 10, 20 and 30 are ordinary amounts. So the row must also stand
out: by a word for "total", by a label unlike the others, by a lack of attributes, or by a sum that
is too exact for chance.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError, warn
from balloc._base.validate import Floats
from balloc._io.tables.columns import matching, text_cells
from balloc._io.tables.table import Table
from balloc._io.values import Column, Unreadable, column_of, text_of

_WORDS = (
    "(?:sub|grand|sous)?[- ]?(?:totals?|totaal|totale|totalt|totaux|totales|totais)|sum|summa|summe"
    "|suma|soma|somme|somma|som|zwischensumme|gesamt(?:summe|ergebnis)?|insgesamt|ergebnis|razem"
    "|ogółem|celkem|spolu|ukupno|skupaj|összesen|yhteensä|toplam|i alt|jumlah|tổng|σύνολο|Σ|∑|итого"
    "|итог|всего|сумма|разом|всього|общо|المجموع|الإجمالي|סה.כ|कुल|รวม|合計|合计|総計|总计|總計|小計|小计"
    "|計|합계|총계|소계"
)
_VAGUE_WORDS = (
    "all|overall|altogether|everything|combined|alle|alles|tous|tout|todos?|tutt[io]|全体|全部"
)
_TOTAL = re.compile(rf"(?:{_WORDS})[:.]?", re.IGNORECASE)
_TOTAL_WITHIN = re.compile(rf"(?<!\S)(?:{_WORDS})(?![^\s:])", re.IGNORECASE)  # as in "Phone total"
_VAGUE = re.compile(rf"(?:{_VAGUE_WORDS})(?:\s.*)?", re.IGNORECASE)  # also ordinary values
_SAMPLE = 1000  # rows that show what most labels are like
_EXACT = 1e-9  # the relative error of a sum of floats
_ROUNDED = 1e-3  # and of a total of amounts that were each rounded for display
# Significant digits of the total, plus distinct amounts in it, from which chance is ruled out.
# 10 + 20 + 30 = 60 has 4, and 1234 + 5678 = 6912 has 6.
_BEYOND_CHANCE = 6


def amounts_of(table: Table, name: str, *, infinite: bool = False) -> Floats:
    """A column of quantities that add up, such as supplies, from a table without a totals row."""
    values = table.numbers(name, infinite=infinite)
    if (shares := matching(text_cells(table.column(name)), "%")).any():
        place = table.place(int(np.argmax(shares)))
        raise InputError(f"{place}: {name} is a percentage, but must be an amount")
    _Totals(table, name, values).check(0.0, 0.0)
    return values


def counted(
    batches: Iterable[Table], name: str, read: Callable[[Table], Floats]
) -> Iterator[tuple[Table, Floats]]:
    """Each batch with its amounts from `read`, and with the check of `amounts_of` over them all.

    A total on top is found only after the last batch.
    """
    first: _Totals | None = None
    held: _Totals | None = None
    before = 0.0
    for batch in filter(len, batches):
        if held is not None:
            held.check(before, None)
            before += float(held.amounts.sum())
        held = _Totals(batch, name, read(batch))
        first = first or held
        yield batch, held.amounts
    if first is not None and held is not None:
        held.check(before, 0.0)
        if first is not held:
            first.check(None, before + float(held.amounts.sum() - first.amounts.sum()))


def names_of_totals(texts: Any) -> tuple[list[str], list[str]]:
    """Of some distinct texts: those that are a word for "total", and those that may mean one."""
    pattern = f"(?i){_WORDS}|^(?:{_VAGUE_WORDS})"
    likely = texts.take(np.flatnonzero(matching(texts, pattern))).to_pylist()
    plain = list(filter(_TOTAL.fullmatch, likely))
    vague = [text for text in likely if _TOTAL_WITHIN.search(text) or _VAGUE.fullmatch(text)]
    return plain, [text for text in vague if text not in plain]


def warn_of_named_total(table: Table) -> None:
    """Warn if the last row starts with a word for "total", though it is no sum of the others."""
    last = len(table) - 1
    columns = [*table.columns_but("")[:1], *([table.column("id")] if "id" in table else [])]
    if last > 0 and _says(columns, np.array([last]), _TOTAL.fullmatch)[0]:
        warn(
            f"{table.place(last)}: this row is named like a total, but is read like any other;"
            " if it is a total, remove it"
        )


class _Totals:
    """The search for a totals row in one batch."""

    def __init__(self, table: Table, name: str, amounts: Floats) -> None:
        self._table, self._name, self.amounts = table, name, amounts
        self._labels = table.columns_but(name)
        # A total is named at the start of its row or in place of an id, and not as an attribute.
        self._names = [self._labels[0], table.column("id")] if "id" in table else self._labels

    def check(self, before: float | None, after: float | None) -> None:
        """`before` and `after` are the sums of the batches on each side, where they are known."""
        amounts = np.where(np.isfinite(self.amounts), self.amounts, 0.0)
        if len(amounts) < 2 and not (before or after):
            return
        sides = [] if before is None else [before + np.cumsum(amounts) - amounts]
        sides += [] if after is None else [after + np.cumsum(amounts[::-1])[::-1] - amounts]
        if self._name in self._table:
            self._check_sums(amounts, sides)
        if after == 0:
            warn_of_named_total(self._table)

    def _check_sums(self, amounts: Floats, sides: list[Floats]) -> None:
        """The first subtotal is the sum of all rows before it, just as a total is."""

        def sums_a_side(tolerance: float) -> NDArray[np.bool_]:
            close = [abs(side - amounts) <= tolerance * amounts for side in sides]
            return np.asarray(np.any(close, axis=0) & (amounts > 0))

        near = np.flatnonzero(sums_a_side(_ROUNDED))
        near = np.array(list(filter(self._sums_two, near.tolist())), np.intp)
        rows = np.union1d(near, np.flatnonzero(_sums_a_run(amounts)))
        if len(named := rows[_says(self._names, rows, _TOTAL.fullmatch)]):
            place = self._table.place(int(named[0]))
            raise InputError(f"{place}: this row is the total of the others; remove it")
        suspects = rows[_says(self._names, rows, _TOTAL_WITHIN.search)].tolist()
        if suspects and self._is_common_word():
            suspects = []
        exact = near[sums_a_side(_EXACT)[near]]
        suspects += filter(self._stands_out, exact.tolist())
        if suspects:
            warn(
                f"{self._table.place(min(suspects))}: its {self._name} is the sum of other rows, so"
                " it looks like a total, but it is read like any other; if it is one, remove it"
            )

    def _stands_out(self, row: int) -> bool:
        is_named = _says(self._names, np.array([row]), _VAGUE.fullmatch)[0]
        return is_named or self._is_unlike(row) or self._is_bare(row) or self._is_beyond_chance(row)

    def _sums_two(self, row: int) -> bool:
        """Whether a row is not just a repeat of the only one before or after it."""
        amount, neighbours = self.amounts[row], self.amounts[max(row - 1, 0) : row + 2]
        return bool(np.count_nonzero(neighbours == amount) == 1)

    def _is_common_word(self) -> bool:
        """In a table where most labels have such a word, it marks nothing."""
        some = np.arange(min(len(self.amounts), _SAMPLE))
        return bool(_says(self._names, some, _TOTAL_WITHIN.search).mean() > 0.5)

    def _is_unlike(self, row: int) -> bool:
        """Whether most labels have one shape, and this row is among a few that sum those up."""
        if "id" in self._table:
            labels = self._table.texts("id")
        elif self._labels and text_cells(self._labels[0])[row].as_py():
            labels = text_cells(self._labels[0]).fill_null("")
        else:
            return False  # a missing attribute is ordinary
        encoded = labels.dictionary_encode()
        shapes = np.array(list(map(_shape, encoded.dictionary.to_pylist())))
        shapes = shapes[encoded.indices.to_numpy()]
        usual = shapes == np.bincount(shapes).argmax()
        # Totals of every level add up to a whole multiple of the ordinary rows.
        levels = self.amounts[~usual].sum() / (self.amounts[usual].sum() or 1)
        is_whole = np.isfinite(levels) and abs(levels - round(levels)) <= _EXACT
        return bool(not usual[row] and usual.mean() > 0.5 and is_whole)

    def _is_bare(self, row: int) -> bool:
        """Whether a row has a word for its id, and is alone in having none of the attributes."""
        table = self._table
        if "id" not in table or len(word := table.texts("id")[row].as_py()) < 2:
            return False
        others = [cells for cells in self._labels if cells is not table.column("id")]
        gaps = [np.flatnonzero(_is_empty(cells)).tolist() for cells in others]
        is_numbered = any(map(str.isdigit, word))
        return not is_numbered and [row] in gaps and all(row in gap for gap in gaps)

    def _is_beyond_chance(self, row: int) -> bool:
        digits = len(f"{self.amounts[row]:.9e}".partition("e")[0].rstrip("0")) - 1
        at_an_end = row in (0, len(self.amounts) - 1)
        return at_an_end and digits + len(np.unique(self.amounts)) - 1 >= _BEYOND_CHANCE


def _sums_a_run(amounts: Floats) -> NDArray[np.bool_]:
    """Whether each row is the sum of the two or more rows that lead up to it, or that follow it."""
    ends = np.append(0.0, np.cumsum(amounts))
    rows, slack = np.arange(len(amounts)), _EXACT * amounts
    found = np.zeros(len(amounts), bool)
    for start, wanted in ((rows, ends[:-1] - amounts), (rows + 1, ends[1:] + amounts)):
        end = np.minimum(np.searchsorted(ends, wanted - slack), len(amounts))
        found |= (abs(ends[end] - wanted) <= slack) & (abs(end - start) >= 2)
    return found & (amounts > 0)


def _says(
    columns: list[Any], rows: NDArray[np.intp], match: Callable[[str], object]
) -> NDArray[np.bool_]:
    """Whether each of these rows has a text that matches, in any of the columns."""
    found = np.zeros(len(rows), bool)
    for cells in columns if len(rows) else ():
        some = cells[rows] if isinstance(cells, Column) else cells.take(rows)
        texts, likely = text_cells(some).fill_null(""), np.arange(len(rows))
        if len(rows) > _SAMPLE:  # Arrow is quicker than Python, once it has compiled the pattern
            likely = np.flatnonzero(matching(texts, f"(?i){_WORDS}"))
        encoded = texts.take(likely).dictionary_encode()
        matches = np.array([bool(match(text)) for text in encoded.dictionary.to_pylist()], bool)
        found[likely] |= matches[encoded.indices.to_numpy()]
    return found


def _is_empty(cells: Any) -> NDArray[np.bool_]:
    """Dashes count as empty, and so does a failed cell."""
    column = column_of("", cells)
    texts = ("" if isinstance(cell, Unreadable) else text_of(cell) or "" for cell in column.cells)
    return np.array([not any(map(str.isalnum, text)) for text in texts], bool)[column.codes]


def _shape(label: str) -> int:
    """A number that is equal for labels that are written alike."""
    traits = (
        not any(map(str.isalnum, label)),
        any(map(str.isdigit, label)),
        len(label) == 1,
        label[:1].islower(),
        label[:1].isupper(),
        True,
    )
    return traits.index(True)
