"""The page about a simulation: delivery against the schedule, and traffic against the forecast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
from numpy.typing import NDArray

from balloc._base.tabular import html_table
from balloc._base.validate import Floats
from balloc._report.charts import BLUE, GREY, OTHERS, dated_image, image, new_axes
from balloc._report.layout import page, section

_COLOURS = BLUE, *OTHERS[:2]  # of the servers, in order
_BAND = "#dde3ea"
_MOST_CARDS = 300  # contracts that get a chart of their own, the worst first
_MOST_POINTS = 85  # in a line of such a chart
_WIDTH, _HEIGHT = 240, 110
_TOP = 1.15  # the share of a demand at the top of such a chart
_STYLE = """<style>
.cards { display: grid; gap: 1em; grid-template-columns: repeat(auto-fill, minmax(230px, 1fr)) }
figure { margin: 0; font-size: .85em; overflow-wrap: anywhere } figure svg { width: 100% }
figcaption span { color: #4b5563 } figcaption .late { color: #b42318 }
table { font-size: .9em } th, td { padding: .3em } td { white-space: nowrap }
.key b { margin-right: 1.2em; white-space: nowrap }
</style>"""


@dataclass(frozen=True, eq=False)
class DeliveryData:
    """The first server is the pacer. Times are on the forecast's clock."""

    scores: Mapping[str, Mapping[str, float]]  # by server and name
    ids: Sequence[str]
    flights: Sequence[str]
    demand: Floats
    asap: NDArray[np.bool_]
    on_schedule: NDArray[np.bool_]  # under the pacer
    forecast_audience: Floats
    hours: NDArray[np.datetime64]  # their starts, and the end of the last
    audience: Floats  # hours x contracts
    due: Floats  # hours x contracts, so far
    delivered: Mapping[str, Floats]  # the same for each server
    days: NDArray[np.datetime64]
    forecast: Floats  # by day
    traffic: Floats
    band: float  # the share of a demand within which a contract is on schedule
    time_in_band: float  # for this share of its audience

    def distance(self, server: str) -> Floats:
        """Hours x contracts: how far each is from its schedule. An asap contract may be ahead."""
        lead = (self.delivered[server] - self.due) / np.maximum(self.demand, 1)
        return np.where(self.asap, np.maximum(-lead, 0), abs(lead))

    def score_table(self) -> tuple[list[str], list[list[str]]]:
        """Its header and its rows."""
        header = ["server", "undelivered", "beyond demand", "on schedule", "imbalance"]
        has_spot = any("spot_revenue" in score for score in self.scores.values())
        return header + ["spot revenue"] * has_spot, [
            [
                server,
                f"{score['undelivered']:.2%}",
                f"{score['overdelivered']:.2%}",
                f"{score['on_schedule']:.0%}",
                f"{score['imbalance']:.3f}",
                *([f"{score['spot_revenue']:,.2f}"] if has_spot else []),
            ]
            for server, score in self.scores.items()
        ]


def delivery_page(data: DeliveryData) -> str:
    header, rows = data.score_table()
    facts = {name.capitalize(): value for name, value in zip(header[1:], rows[0][1:], strict=True)}
    if data.forecast.sum() > 0:
        facts["Traffic against forecast"] = f"{data.traffic.sum() / data.forecast.sum() - 1:+.1%}"
    shown = _worst_first(data)[:_MOST_CARDS]
    some = f" These are the {len(shown)} furthest from it." if len(shown) < len(data.ids) else ""
    cards = "".join(_card(data, contract) for contract in shown)
    sections = [
        section(
            "The same log under three servers",
            f"A contract is on schedule if it is near an even delivery for {data.time_in_band:.0%}"
            f" of its audience's traffic. Near means within {data.band:.0%} of its demand."
            " Imbalance is how far the contracts' mixes are from those of their audiences. The"
            " fixed plan is made once and never renewed.",
            html_table(header, rows),
        ),
        section(
            "Contracts near their schedule",
            f"The share of the running contracts that are within {data.band:.0%} of it.",
            _near_schedule(data),
        ),
        section("Traffic by day", "The forecast, and what came.", _traffic(data)),
        section(
            "Traffic by contract",
            "The audience that came in each flight, over the one that was forecast.",
            _audiences(data),
        ),
        section(
            "Delivery against the schedule",
            "Each contract over its flight, the furthest from its schedule first. The dashed line"
            f" is its demand.{some}",
            f'{_STYLE}{_key(data)}<div class="cards">{cards}</div>',
            "wide",
        ),
    ]
    subtitle = (
        f"{len(data.ids):,} contracts and {data.traffic.sum():,.0f} impressions, from"
        f" {data.days[0]} to {data.days[-1]}"
    )
    return page("Delivery report", subtitle, facts, sections)


def _worst_first(data: DeliveryData) -> list[int]:
    furthest = data.distance(next(iter(data.delivered))).max(axis=0)
    return list(np.lexsort((-furthest, data.on_schedule)).tolist())


def _near_schedule(data: DeliveryData) -> str:
    axes = new_axes("", "running contracts")
    so_far = data.audience.cumsum(axis=0)
    is_running = (so_far > 0) & (so_far - data.audience < so_far[-1])
    running = np.where(is_running.any(axis=1), is_running.sum(axis=1), np.nan)
    for k, server in enumerate(data.delivered):
        is_near = is_running & (data.distance(server) <= data.band)
        style = {"color": _COLOURS[k], "linewidth": 1.2 if k else 2.2, "zorder": 2 if k else 3}
        axes.plot(data.hours[1:], is_near.sum(axis=1) / running, label=server, **style)
    axes.set(ylim=(0, 1.05))
    axes.yaxis.set_major_formatter("{x:.0%}")
    return dated_image(axes, "The share of contracts that are near their schedule, over time")


def _traffic(data: DeliveryData) -> str:
    axes = new_axes("", "impressions")
    axes.plot(data.days, data.traffic, ".-", color=_COLOURS[0], linewidth=2, label="real")
    axes.plot(data.days, data.forecast, ".--", color=GREY, label="forecast")
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    return dated_image(axes, "Forecast and real traffic by day")


def _audiences(data: DeliveryData) -> str:
    axes = new_axes("forecast audience", "real over forecast")
    known = data.forecast_audience > 0
    came = data.audience.sum(axis=0)[known] / data.forecast_audience[known]
    axes.scatter(data.forecast_audience[known], came, s=16, color=_COLOURS[0], alpha=0.7, lw=0)
    axes.axhline(1, color=GREY, linestyle="--", linewidth=1)
    axes.set(xscale="log" if known.any() else "linear", ylim=(0, 1.1 * came.max(initial=1)))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_minor_formatter("")
    axes.yaxis.set_major_formatter("{x:.0%}")
    return image(axes, "Each contract's real audience over its forecast")


def _key(data: DeliveryData) -> str:
    lines = "".join(
        f'<b style="color: {colour}">&#9473; {escape(server)}</b> '
        for server, colour in zip(data.delivered, _COLOURS, strict=True)
    )
    band = f'<b><span style="color: {_BAND}">&#9632;</span> schedule &plusmn; {data.band:.0%}</b>'
    return f'<p class="key">{lines}{band}</p>'


def _card(data: DeliveryData, contract: int) -> str:
    demand, got = data.demand[contract], next(iter(data.delivered.values()))[-1, contract]
    verdict = "" if data.on_schedule[contract] else ' <span class="late">off schedule</span>'
    flight = data.flights[contract] + (", asap" if data.asap[contract] else "")
    return (
        f"<figure><figcaption><b>{escape(data.ids[contract])}</b>{verdict}<br>"
        f"<span>{escape(flight)}<br>{got:,.0f} of {demand:,.0f}</span></figcaption>"
        f"{_curves(data, contract)}</figure>"
    )


def _curves(data: DeliveryData, contract: int) -> str:
    """One contract's deliveries as SVG, which is far smaller and quicker to make than an image."""
    active = np.flatnonzero(data.audience[:, contract])
    if not len(active):
        return "<p>None of its audience came.</p>"
    hours = np.unique(np.linspace(active[0], active[-1], _MOST_POINTS).round().astype(int))
    across = np.append(0, hours - active[0] + 1) / (active[-1] - active[0] + 1) * _WIDTH

    def shares(so_far: Floats) -> Floats:
        return np.asarray(np.append(0, so_far[hours, contract]) / max(data.demand[contract], 1))

    def points(share: Floats, step: int = 1) -> str:
        up = (1 - share / _TOP) * _HEIGHT
        return " ".join(f"{x:.0f},{y:.1f}" for x, y in zip(across[::step], up[::step], strict=True))

    due, full = shares(data.due), (1 - 1 / _TOP) * _HEIGHT
    band = f"{points(due + data.band)} {points(due - data.band, -1)}"
    lines = [
        f'<polyline points="{points(shares(so_far))}" fill="none" stroke="{colour}"'
        f' stroke-width="{2 if colour == _COLOURS[0] else 1}"/>'
        for so_far, colour in zip(data.delivered.values(), _COLOURS, strict=True)
    ]
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="Delivery over the flight">'
        f'<polygon points="{band}" fill="{_BAND}"/>'
        f'<path d="M0 {full:.1f}H{_WIDTH}" stroke="{GREY}" stroke-dasharray="3"/>'
        f"{''.join(reversed(lines))}</svg>"
    )
