"""A file's notation: its decimal mark, and whether the day or the month comes first.

Text that reads only one way needs neither. For text that reads both ways, such as 30.000 or
03/04/2026, the rest of its column decides, and then the rest of the file.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from balloc._base.errors import InputError, warn
from balloc._base.validate import Floats
from balloc._io.tables.columns import matching, text_cells
from balloc._io.values import header_key
from balloc._io.values.numbers import (
    COMMA,
    DIGITS,
    EITHER,
    GROUP_MARK,
    GROUP_SPACES,
    POINT,
    Number,
    read_number,
)
from balloc._io.values.times import DAY_FIRST, MONTH_FIRST

_MARK_NAMES = {".": POINT, POINT: POINT, ",": COMMA, COMMA: COMMA}
_BARE = {mark: f"^[-+]?(?:{digits}|(?i:inf|infinity))$" for mark, digits in DIGITS.items()}
# The same, with room for a currency or a suffix.
_WITHIN = {mark: f"^[^0-9.,]{{0,4}}{d}[^0-9.,]{{0,5}}$" for mark, d in DIGITS.items()}
_BOTH_WAYS = "^[^0-9.,]{0,4}[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9.,]{0,5}$"
# A column that may hold anything shows a mark only by a fraction below 1, or by two marks in one
# number. 10.1 may be a version, and 1,2 a list.
_SURELY_A_NUMBER = "^[^0-9]*0[.,][0-9]|[.,][0-9]{3}[.,]"
_OVER_TWELVE = "(?:1[3-9]|2[0-9]|3[01])"
_ORDER_SHOWN = {
    DAY_FIRST: f"^{_OVER_TWELVE}[/-](?:0?[1-9]|1[0-2])[/-][0-9]{{2}}",
    MONTH_FIRST: f"^(?:0?[1-9]|1[0-2])[/-]{_OVER_TWELVE}[/-][0-9]{{2}}",
}
_DATE_WITH_YEAR_LAST = "^[0-9]{1,2}[/-][0-9]{1,2}[/-][0-9]{2}"
_SETTLE_IT = (
    "store it as a number, or for a file pass --decimal point or --decimal comma"
    " (decimal= in Python)"
)


class Notation:
    """The notation of one file, found when something first depends on it.

    Parameters
    ----------
    header : sequence of str
    batches : iterable of lists of columns
        The whole file, which may be gone through more than once.
    decimal : str, optional
        The mark that the user named.
    delimiter : str, optional
        Of a text file.
    """

    def __init__(
        self,
        header: Sequence[str],
        batches: Iterable[Sequence[Any]],
        decimal: str | None = None,
        delimiter: str | None = None,
    ) -> None:
        if decimal is not None and (not isinstance(decimal, str) or decimal not in _MARK_NAMES):
            raise InputError(f"decimal must be 'point' or 'comma', not {decimal!r}")
        self._keys, self._batches = list(map(header_key, header)), batches
        self._given, self._delimiter = _MARK_NAMES.get(decimal or ""), delimiter
        self._amounts: set[str] = set()  # the columns that are known to hold numbers
        self._rates: set[str] = set()
        self._marks: dict[str, str] = {}  # the mark that each column is read with
        self._warned: set[str] = set()

    def in_memory(self, columns: Sequence[Any]) -> Notation:
        """The same notation for a file that has been read whole, as these columns."""
        twin = copy(self)
        twin._batches = [columns]
        return twin

    def declare_numbers(self, *names: str) -> None:
        """Any number in these columns may show the file's decimal mark."""
        self._amounts.update(map(header_key, names))

    def declare_rates(self, *names: str) -> None:
        """These columns hold weights or prices, for which 1.125 is ordinary and 1.500 is not."""
        self.declare_numbers(*names)
        self._rates.update(map(header_key, names))

    def parse(self, name: str, texts: Any, place: Callable[[int], str]) -> Floats:
        """The numbers in an Arrow array of trimmed text, with NaN for an empty cell."""
        texts = texts.fill_null("")
        empty = pc.equal(texts, "")
        if pc.all(pc.or_(pc.ascii_is_decimal(texts), empty)).as_py() is not False:
            return _floats(pc.if_else(empty, None, texts))
        mark = self._mark_of_amounts(name, texts, place)
        bare = matching(texts, _BARE[mark])
        marks = f"[{GROUP_MARK[mark]}{GROUP_SPACES}]|^\\+"
        plain = pc.replace_substring_regex(pc.if_else(bare, texts, None), marks, "")
        values = _floats(pc.replace_substring(plain, ",", "."))
        rest = np.flatnonzero(~bare & ~empty.to_numpy(zero_copy_only=False))
        if len(rest):
            values[rest] = _decorated(name, texts.take(rest), mark, lambda k: place(int(rest[k])))
        return values

    def of_attribute(
        self, name: str, texts: Any, place: Callable[[int], str]
    ) -> tuple[str | None, Callable[[], None] | None]:
        """An attribute's decimal mark if it needs one; or else what reports that it is unclear."""
        if not matching(texts, _BOTH_WAYS).any():
            return None, None
        if mark := _shown(texts) or self._given or self._mark_of_file(name):
            return mark, None
        return None, lambda: self._report_ambiguity(name, texts, place)

    def date_order(self, name: str, texts: Any) -> str | None:
        """Whether the day or the month comes first, if that matters and the file shows it."""
        if not matching(texts, _DATE_WITH_YEAR_LAST).any():
            return None
        orders = self._orders.get(header_key(name)) or set().union(*self._orders.values())
        return next(iter(orders)) if len(orders) == 1 else None

    def _mark_of_amounts(self, name: str, texts: Any, place: Callable[[int], str]) -> str:
        """One mark holds for all batches of a column."""
        key = header_key(name)
        self._amounts.add(key)
        mark = self._given or self._marks.get(key) or _shown(texts)
        if mark is None:
            if not matching(texts, _BOTH_WAYS).any():
                return POINT
            mark = self._mark_of_file(name)
        if mark is None:
            self._report_ambiguity(name, texts, place)
        return self._marks.setdefault(key, mark or POINT)

    def _mark_of_file(self, name: str) -> str | None:
        """What the whole column shows, or else the columns of amounts, or else any other."""
        shown = self._shown_marks
        if header_key(name) in shown:
            return shown[header_key(name)][0]
        marks = {mark for key, (mark, _) in shown.items() if key in self._amounts}
        marks = marks or {mark for mark, sure in shown.values() if sure}
        if len(marks) == 1:
            return marks.pop()
        # Those who write decimal commas separate their columns with something else.
        return POINT if self._delimiter == "," else None

    def _report_ambiguity(self, name: str, texts: Any, place: Callable[[int], str]) -> None:
        """Outside a semicolon file, a point is most likely a decimal point, so that only warns."""
        unclear = matching(texts, _BOTH_WAYS)
        refused = unclear & (self._delimiter == ";" or matching(texts, ","))
        if header_key(name) in self._rates:
            unclear &= matching(texts, "0[^0-9]*$")
        if not refused.any() and (name in self._warned or not unclear.any()):
            return
        row = int(np.argmax(refused if refused.any() else unclear))
        text = texts[row].as_py()
        whole, fraction = text.replace(",", "").replace(".", ""), text.replace(",", ".")
        message = (
            f"{place(row)}: {name} is {text!r}, which is ambiguous: it may mean {whole} or"
            f" {fraction}"
        )
        if refused.any():
            raise InputError(f"{message}; {_SETTLE_IT}")
        self._warned.add(name)
        warn(f"{message}, and is read as the second; {_SETTLE_IT}")

    @cached_property
    def _shown_marks(self) -> dict[str, tuple[str, bool]]:
        """The first mark that each column shows, and whether that is surely a number's."""
        shown: dict[str, tuple[str, bool]] = {}
        for key, texts in self._text_columns():
            if key not in shown and key != "id" and (mark := _shown(texts)):
                numbers = matching(texts, f"^$|{_WITHIN[mark]}").all()
                shown[key] = mark, bool(numbers and matching(texts, _SURELY_A_NUMBER).any())
        return shown

    @cached_property
    def _orders(self) -> dict[str, set[str]]:
        orders: dict[str, set[str]] = {key: set() for key in self._keys}
        for key, texts in self._text_columns():
            orders[key] |= {o for o, shown in _ORDER_SHOWN.items() if matching(texts, shown).any()}
        return orders

    def _text_columns(self) -> Iterator[tuple[str, Any]]:
        for columns in self._batches:
            for key, cells in zip(self._keys, columns, strict=True):
                yield key, pc.unique(text_cells(cells).drop_null())


def _shown(texts: Any) -> str | None:
    """The mark of the first number that reads only one way."""
    point, comma = matching(texts, _WITHIN[POINT]), matching(texts, _WITHIN[COMMA])
    for row in np.flatnonzero(point != comma):
        if (number := read_number(texts[int(row)].as_py())) is not None:
            return number.mark
    return None


def _floats(texts: Any) -> Floats:
    return np.array(texts.cast(pa.float64()).to_numpy(zero_copy_only=False))


def _decorated(name: str, texts: Any, mark: str, place: Callable[[int], str]) -> Floats:
    """Numbers with a currency, a percent sign or a suffix. Each spelling is read once."""
    encoded = texts.dictionary_encode()
    codes, sizes, currency = encoded.indices.to_numpy(), [], ""
    for code, text in enumerate(encoded.dictionary.to_pylist()):
        number = read_number(text, mark)
        if number is None or (fault := _misfit(number, mark, currency)):
            why = "is not a number" if number is None else fault
            row = int(np.argmax(codes == code))
            raise InputError(f"{place(row)}: {name} is {text[:60]!r}, which {why}")
        sizes.append(number.size)
        currency = currency or number.currency
    # By way of text, a huge whole number becomes infinite where float() would raise.
    return np.asarray(np.array([float(str(size)) for size in sizes])[codes])


def _misfit(number: Number, mark: str, currency: str) -> str | None:
    if number.mark not in (None, EITHER, mark):
        return f"is not a number with a decimal {mark}, as the others are; see --decimal"
    if currency and number.currency not in ("", currency):
        return f"is not in {currency}, as the others are"
    return None
