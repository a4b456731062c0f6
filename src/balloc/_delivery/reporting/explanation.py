"""The answer of `Pacer.explain`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from balloc._base.tabular import Tabular, columns_of, printable
from balloc._delivery.reporting import lags
from balloc._delivery.reporting.lags import Lags, Part
from balloc._delivery.reporting.standings import statuses
from balloc._delivery.reporting.stock import PacerStock
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY
from balloc._planning.booking.desk.lines import Booking

_MOST_DAYS = 365  # a longer extension is no advice
_REMEDIES = {
    lags.PAUSED: "Resuming it would help.",
    lags.AUDIENCE: "Wider targeting would help.",
    lags.NEVER_ENOUGH: "Wider targeting would help.",
    lags.BLOCKED: "Looser caps or fewer exclusions would help.",
    lags.TAKEN: "A lower priority number than its rivals', or wider targeting, would help.",
    lags.FEW_EVENTS: "Check that its events reach record_events.",
    lags.UNSOLD: "More frequent plans, or a higher shortfall_cost, would help.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Tabular):
    """Why a contract stands where it does. It prints as a few sentences and its table ``"causes"``.

    Attributes
    ----------
    contract : str
        Its id.
    status : str
        As in `Pacer.report`, such as ``"at risk"``, ``"behind"`` or ``"on schedule"``.
    lag : int
        The impressions that are due and not delivered.
    causes : pyarrow.Table
        The columns ``cause``, ``contract`` for a rival that took impressions, and ``impressions``,
        which add up to `lag`. The largest cause comes first.
    shortfall : int
        The impressions that it is expected to lack at its end.
    more_days : int or None
        About how much longer its flight would have to be to make up for that, if that would help.

    Examples
    --------
    >>> supply = {"id": ["n"], "time": ["2027-03-01"], "supply": [100]}
    >>> pacer = Pacer(supply, {"id": ["a"], "demand": [50], "targeting": [""]})
    >>> pacer.explain("a").lag
    0
    """

    contract: str
    status: str
    lag: int
    causes: Any
    shortfall: int
    more_days: int | None
    _sentences: tuple[str, ...]

    def _tables(self) -> dict[str, Any]:
        return {"causes": lambda: columns_of(self.causes)}

    def __repr__(self) -> str:
        rows = [
            (cause if rival is None else f"taken by {printable(rival)}", f"{amount:,}")
            for cause, rival, amount in zip(*self.causes.to_pydict().values(), strict=True)
        ]
        lines = list(map(printable, self._sentences))
        if rows:
            rows = [("cause", "impressions"), *rows]
            left, right = (max(map(len, column)) for column in zip(*rows, strict=True))
            lines += ["", *(f"  {cause:<{left}}  {amount:>{right}}" for cause, amount in rows)]
        return "\n".join(lines)


def explanation_of(stock: Callable[[], PacerStock], found: Lags, contract: int) -> Explanation:
    """`stock` takes long to make, and is needed only for a contract that will fall short."""
    book, parts = found.state.book, found.parts(contract)
    status, shortfall = statuses(found)[contract], int(found.shortfall[contract])
    sentences = [_standing(found, contract, status)]
    if parts:
        sentences.append(
            f"It is {found.lag[contract]:,.0f} impressions behind. {_main(found, parts)}"
        )
    more_days = None
    if shortfall and not book.terms.paused[contract]:
        more_days = _more_days(stock(), found, contract)
    if shortfall:
        cause = parts[0].cause if parts and status == "ended short" else found.threats[contract]
        if status != "ended short":
            reason = "" if parts else f" The main cause: {cause}."
            sentences.append(f"It is expected to end {shortfall:,} impressions short.{reason}")
        sentences.append(_REMEDIES[parts[0].cause if parts else cause])
        if more_days:
            sentences.append(f"About {more_days:,} more day{'s' * (more_days > 1)} would fill it.")
    elif parts and book.has_demand[contract]:
        sentences.append("It is expected to catch up and deliver in full.")
    causes = {
        "cause": pa.array([part.cause for part in parts], pa.string()),
        "contract": pa.array(
            [book.ids[p.rival] if p.rival >= 0 else None for p in parts], pa.string()
        ),
        "impressions": pa.array([part.impressions for part in parts], pa.int64()),
    }
    lag, table = int(found.lag[contract]), pa.table(causes)
    return Explanation(
        book.ids[contract], status, lag, table, shortfall, more_days, tuple(sentences)
    )


def _standing(found: Lags, contract: int, status: str) -> str:
    book = found.state.book
    demand, done, due, _ = (column[contract] for column in found.standing.values())
    name, terms = book.ids[contract], book.terms
    if terms.house[contract]:
        return (
            f"{name} is a house ad, which takes what others leave: {done:,.0f} impressions so far."
        )
    whole = f"{demand:,.0f} {terms.goal[contract] or 'impression'}s"
    if not book.has_demand[contract]:
        matched = found.state.accounts.matched[contract]
        whole = f"{matched:,.0f} requests, with a share of {terms.share[contract]:.0%}"
    verb = "has" if status in ("ended short", "not started") else "is"
    return f"{name} {verb} {status}: it has had {done:,.0f} of {whole}, and {due:,.0f} are due."


def _main(found: Lags, parts: list[Part]) -> str:
    ids, cause = found.state.book.ids, parts[0].cause
    rivals = [ids[part.rival] for part in parts if part.rival >= 0]
    if cause == lags.TAKEN and rivals:
        return f"The main cause: {cause}, above all {rivals[0]}."
    return f"The main cause: {cause}."


def _more_days(stock: PacerStock, found: Lags, contract: int) -> int | None:
    """The days that the forecast covers give what is available, and later ones its usual pace."""
    at, lacking, days = found.at, float(found.shortfall[contract]), 0
    start, end = (int(ends[contract]) for ends in at.flights)
    target = stock.target_of(contract)
    if target.end < stock.prospect.forecast_end:
        later = Booking(target._replace(start=target.end, end=FOREVER), 0.0)
        room = stock.outlook.room(stock.outlook.question(later, contract))
        if room.sum() >= lacking:
            return int(np.argmax(np.cumsum(room) >= lacking * (1 - 1e-9))) + 1
        if room.any():
            return _whole_days(lacking / room.mean())
        days = len(room)
    _, done, _, expected = (
        column[contract] / found.rate[contract] for column in found.standing.values()
    )
    since = max(start, stock.state.accounts.first_seen[contract])
    if end - max(at.now, since) >= TICKS_PER_DAY:
        daily = (expected - done) * TICKS_PER_DAY / (end - max(at.now, since))
    else:
        daily = stock.state.accounts.delivered[contract] * TICKS_PER_DAY / max(end - since, 1)
    return _whole_days(days + lacking / daily) if daily > 0 else None


def _whole_days(days: float) -> int | None:
    return math.ceil(days - 1e-6) if days <= _MOST_DAYS else None
