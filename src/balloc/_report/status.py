"""The page about a live pacer. Its script builds the table from data, a page of rows at a time."""

from __future__ import annotations

import datetime
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from balloc._base.validate import Floats
from balloc._report.charts import BLUE, GREY
from balloc._report.layout import page, section

_WIDTH, _HEIGHT, _LEFT, _BOTTOM = 520, 230, 48, 22  # of the traffic chart, and its margins
_LABELS = 6  # along its time axis
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MOST_WEEKS = 18  # in the calendar, from two weeks before the present
_DARK_FROM = 0.88  # the sold share from which a day's text is white
_SOLD_OUT = 0.95


@dataclass(frozen=True, eq=False)
class StatusData:
    """Times are on the book's clock."""

    now: str
    today: datetime.date
    facts: Mapping[str, str]
    # Each has id, status, priority, flight, demand, delivered, due, expected, note and curves. The
    # curves are the schedule, the delivery and the outlook, as lists of x, y, x, y and so on, in
    # thousandths of the flight and of the demand.
    contracts: Sequence[Mapping[str, Any]]
    statuses: Sequence[str]  # the most urgent first
    days: Sequence[datetime.date]
    forecast: Floats  # by day; NaN where there is none
    traffic: Floats  # what came; today's only so far, and NaN before the first and after it
    outlook: Floats  # what the pacer expects, from today on
    sold: Floats  # the share of each day that contracts got, or are planned to get


def status_page(data: StatusData) -> str:
    style, script = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("status.css", "status.js")
    )
    sections = [
        f"<style>{style}</style>",
        section(
            "Traffic against the forecast",
            "Requests by day. The outlook is the corrected forecast.",
            _traffic(data),
        ),
        section(
            "How much is sold",
            "The share of each day that contracts got, or are to get.",
            _calendar(data),
        ),
        section(
            "Contracts",
            "Those at risk come first. A chart shows the schedule in grey, the delivery in blue and"
            " the outlook dotted.",
            _table(data),
            "wide",
        ),
        f"<script>{script}</script>",
    ]
    return page("Delivery status", f"As of {data.now}", data.facts, sections)


def _table(data: StatusData) -> str:
    # With no "<" in it, no text can end the element or open a comment.
    rows = json.dumps(list(data.contracts), separators=(",", ":")).replace("<", "\\u003c")
    present = {row["status"] for row in data.contracts}
    options = "".join(f"<option>{escape(s)}</option>" for s in data.statuses if s in present)
    return (
        '<div class="controls"><input id="filter" type="search" aria-label="Filter"'
        ' placeholder="Filter by id, flight or cause"><select id="status" aria-label="Status">'
        f'<option value="">every status</option>{options}</select>'
        '<span id="count" role="status"></span><button id="previous">Previous</button>'
        '<button id="next">Next</button></div><table id="contracts"><thead><tr></tr></thead>'
        "<tbody></tbody></table><noscript><p>The table needs JavaScript. <code>balloc status</code>"
        " prints the same figures.</p></noscript>"
        f'<script id="rows" type="application/json">{rows}</script>'
    )


def _traffic(data: StatusData) -> str:
    is_over = np.array([day < data.today for day in data.days], bool)
    lines = (
        ("forecast", data.forecast, f'stroke="{GREY}" stroke-width="1.5"'),
        ("came", np.where(is_over, data.traffic, np.nan), f'stroke="{BLUE}" stroke-width="2.5"'),
        ("outlook", data.outlook, f'stroke="{BLUE}" stroke-width="1.5" stroke-dasharray="1 4"'),
    )
    highest = max(np.nan_to_num(values).max(initial=1) for _, values, _ in lines)
    unit = 10 ** np.floor(np.log10(highest))
    step = next(
        unit * k for k in (0.25, 0.3, 0.4, 0.5, 0.75, 1, 1.5, 2, 2.5) if 4 * unit * k >= highest
    )
    across = np.linspace(_LEFT + 8, _WIDTH - 24, len(data.days))

    def height(values: Any) -> Any:
        return (_HEIGHT - _BOTTOM) - values / (4 * step) * (_HEIGHT - _BOTTOM - 10)

    parts = [
        f'<path d="M{_LEFT} {height(value):.0f}H{_WIDTH}" stroke="#e8eaed"/><text x="{_LEFT - 6}"'
        f' y="{height(value) + 4:.0f}" text-anchor="end">{_short(value)}</text>'
        for value in step * np.arange(5)
    ]
    parts += [
        f'<text x="{across[k]:.0f}" y="{_HEIGHT - 4}" text-anchor="middle">'
        f"{_day(data.days[k])}</text>"
        for k in range(0, len(data.days), -(-len(data.days) // _LABELS) or 1)
    ]
    for _, values, style in lines:
        known = ~np.isnan(values)
        moves = np.where(np.append(False, known)[:-1], "L", "M")[known]
        points = zip(moves, across[known], height(values[known]), strict=True)
        path = "".join(f"{move}{x:.1f} {y:.1f}h0" for move, x, y in points)
        parts.append(f'<path d="{path}" {style}/>')
    key = "".join(
        f'<span><svg viewBox="0 0 24 8"><path d="M2 4H22" {style}/></svg>{name}</span>'
        for name, _, style in lines
    )
    return (
        f'<div class="key">{key}</div><svg id="traffic" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img"'
        f' aria-label="Forecast and real traffic by day">{"".join(parts)}</svg>'
    )


def _calendar(data: StatusData) -> str:
    earliest = data.today - datetime.timedelta(days=14 + data.today.weekday())
    sold = {
        day: share
        for day, share in zip(data.days, data.sold.tolist(), strict=True)
        if share >= 0 and 0 <= (day - earliest).days < 7 * _MOST_WEEKS
    }
    rows = []
    for monday in sorted({day - datetime.timedelta(days=day.weekday()) for day in sold}):
        week = (monday + datetime.timedelta(days=k) for k in range(7))
        cells = "".join(_cell(day, sold.get(day), day == data.today) for day in week)
        rows.append(f"<tr><th>{_day(monday)}</th>{cells}</tr>")
    header = "".join(f"<th>{name}</th>" for name in ("", *_WEEKDAYS))
    return f'<table id="calendar"><tr>{header}</tr>{"".join(rows)}</table>'


def _cell(day: datetime.date, share: float | None, is_today: bool) -> str:
    if share is None:
        return "<td></td>"
    classes = ["dark"] * (share >= _DARK_FROM) + ["full"] * (share >= _SOLD_OUT)
    # The cube spreads out the high shares, among which a sold book's days differ.
    return (
        f'<td title="{day}" class="{" ".join(classes + ["today"] * is_today)}"'
        f' style="--sold:{0.06 + 0.94 * min(share, 1) ** 3:.2f}">{share:.0%}</td>'
    )


def _day(day: datetime.date) -> str:
    return f"{day.day} {day:%b}"


def _short(value: float) -> str:
    """As in 2.5M."""
    power = min(int(np.log10(max(value, 1))) // 3, 4)
    return f"{value / 1000**power:g}{('', 'k', 'M', 'B', 'T')[power]}"
