"""The report's charts, as inline images. No text from a user goes into one."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from html import escape
from importlib import import_module
from typing import Any

import numpy as np

from balloc._base.errors import InputError
from balloc._base.tabular import cell_text
from balloc._base.validate import NEGLIGIBLE, TINY, Floats

BLUE, GREY = "#1f5fa8", "#8a939c"
OTHERS = ("#d9822b", "#3d9970", "#b04a8f", "#6b7280")
_MOST_POINTS = 2000  # more would only make the page larger
_NARROWEST_SHARE = 0.1  # of an axis in whole percent; a narrower one would repeat its labels
_LABEL_SPACING = 0.06  # of an axis; closer labels would overlap


def moved(by_method: Mapping[str, Floats]) -> str:
    axes = new_axes("share of demand that is moved or undelivered", "contracts at or below it")
    for k, (method, values) in enumerate(by_method.items()):
        style = (
            {"color": BLUE, "linewidth": 2.5, "zorder": 3}
            if k == 0
            else {"color": OTHERS[(k - 1) % len(OTHERS)], "linewidth": 1.2}
        )
        axes.step(*_ranked(values)[::-1], where="post", label=method, **style)
    widest = max(values.max(initial=0) for values in by_method.values())
    axes.set_xlim(np.array([-0.02, 1.05]) * max(widest, _NARROWEST_SHARE))
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter("{x:.0%}")
    axes.legend(frameon=False, loc="lower right")
    return image(axes, "How far the contracts are moved from their ideal mix")


def trade_off(scale: Floats, imbalance: Floats, revenue: Floats) -> str:
    axes = new_axes("imbalance, at the problem's own weights", "revenue")
    axes.plot(imbalance, revenue, color=BLUE, marker="o", markersize=4)
    axes.plot(imbalance[scale == 1], revenue[scale == 1], "o", color=OTHERS[0], markersize=8)
    apart, last = _LABEL_SPACING * float(np.ptp(revenue)), -np.inf
    for factor, x, y in zip(scale, imbalance, revenue, strict=True):
        if abs(y - last) > apart or factor == 1:
            axes.annotate(f"{factor:g}", (x, y), (6, -10), textcoords="offset points", color=GREY)
            last = y
    return image(axes, "Revenue against imbalance as the weights are scaled")


def delivery(demand: Floats, delivered: Floats) -> str:
    axes = new_axes("demand", "delivered")
    kept = _thinned(
        np.flatnonzero(demand > 0)[np.argsort((delivered / np.maximum(demand, TINY))[demand > 0])]
    )
    share = delivered[kept] / demand[kept]
    axes.scatter(
        demand[kept],
        share,
        s=14,
        c=np.where(share < 1 - NEGLIGIBLE, OTHERS[0], BLUE),
        alpha=0.7,
        linewidths=0,
    )
    axes.set(xscale="log" if len(kept) else "linear", ylim=(-0.03, 1.05))
    _count_along(axes)
    axes.yaxis.set_major_formatter("{x:.0%}")
    return image(axes, "Each contract's delivery against its demand")


def sell_through(sold: Floats) -> str:
    axes = new_axes("nodes, the most sold first", "sold")
    place, values = _ranked(-sold)
    axes.fill_between(
        np.append(0, place),
        -np.append(values[:1], values) if len(values) else 0,
        step="pre",
        color=BLUE,
        alpha=0.8,
        linewidth=0,
    )
    axes.set(xlim=(0, 1), ylim=(0, 1.05))
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter("{x:.0%}")
    return image(axes, "The share of each node that is sold")


def prices(supply: Floats, price: Floats) -> str:
    axes = new_axes("supply of a node that has a price", "price, against the highest")
    priced = np.flatnonzero((price > 0) & (supply > 0))
    kept = _thinned(priced[np.argsort(price[priced])])
    if len(kept):
        relative = price[kept] / price[kept].max()
        axes.scatter(supply[kept], relative, s=14, color=BLUE, alpha=0.6, linewidths=0)
        axes.set(xscale="log", ylim=(0, 1.05))
        axes.yaxis.set_major_formatter("{x:.0%}")
        _count_along(axes)
    else:
        axes.text(
            0.5, 0.5, "no node has a price", ha="center", color=GREY, transform=axes.transAxes
        )
    return image(axes, "Each scarce node's price against its supply")


def by_period(start: Any, supply: Floats, sold: Floats) -> str:
    axes = new_axes("", "impressions")
    axes.plot(start, sold, ".-", color=BLUE, linewidth=2, label="sold")
    axes.plot(start, supply, ".--", color=GREY, label="supply")
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    return dated_image(axes, "The supply of each period, and what is sold of it")


def bars(values: Mapping[str, float], unit: str, described: str) -> str:
    axes = new_axes(unit, "", height=max(1.5, 0.33 * len(values)))
    colours = [GREY] * (len(values) - 1) + [BLUE]
    drawn = axes.barh(list(values)[::-1], list(values.values())[::-1], color=colours, height=0.6)
    axes.bar_label(drawn, [f"{value:,.0f}" for value in reversed(list(values.values()))], padding=4)
    axes.set(xlim=(0, 1.25 * max(values.values()) or 1), xticks=[])
    axes.grid(False)
    return image(axes, described)


def new_axes(across: str, up: str, height: float = 3.2) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("a report needs matplotlib: pip install matplotlib") from None
    axes = Figure(figsize=(5.2, height), layout="constrained").subplots()
    axes.set(xlabel=across, ylabel=up, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e8eaed")
    return axes


def _count_along(axes: Any) -> None:
    """Label a logarithmic axis as 20,000, and not as a power of ten."""
    ticker = import_module("matplotlib.ticker")  # its classes have no types
    low, high = axes.get_xlim()
    if axes.get_xscale() == "log":
        steps = (1, 2, 5) if high < 100 * low else (1,)
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=6))
        axes.xaxis.set_major_formatter(lambda amount, _: cell_text(float(amount)))
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())


def _thinned(positions: Any) -> Any:
    return positions[
        np.unique(np.linspace(0, len(positions) - 1, min(len(positions), _MOST_POINTS)).astype(int))
    ]


def _ranked(values: Floats) -> tuple[Floats, Floats]:
    """The share of the values that are at most each, and the values, rising."""
    kept = _thinned(np.arange(len(values)))
    return (kept + 1) / max(len(values), 1), np.sort(values)[kept]


def dated_image(axes: Any, described: str) -> str:
    """A chart over time, with its legend on top."""
    dates = import_module("matplotlib.dates")  # its classes have no types
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    axes.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    return image(axes, described)


def image(axes: Any, described: str) -> str:
    buffer = io.BytesIO()
    axes.figure.savefig(buffer, format="png", dpi=160, metadata={"Software": None})
    return (
        f'<img alt="{escape(described)}"'
        f' src="data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}">'
    )
