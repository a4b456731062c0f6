"""A publisher as its users hold it: a forecast table, and contracts with rules and flights.

The forecast is a sample of requests, each standing for many, repeated for every day with that day's
traffic. Who accepts whom is worked out here from plain arrays, and not by balloc's matcher.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse as sp
from numpy.random import Generator
from numpy.typing import NDArray

from balloc._base.validate import Floats

SIZES = {  # audiences, contracts and days
    "small": (5_000, 500, 28),
    "medium": (20_000, 2_000, 91),
    "large": (100_000, 10_000, 91),
}
LEAST_AUDIENCES = 10  # that a rule must accept

_FIRST_DAY = np.datetime64("2027-03-01", "us")
_DAY = np.timedelta64(1, "D")
_SECTIONS = [
    *("news", "sport", "money", "tech", "travel", "food"),
    *("style", "health", "cars", "homes", "arts", "games"),
]
_PAGES = ("front", "story", "video")
_LEVELS = {
    "ad_unit": [f"{name}/{k}/{page}" for name in _SECTIONS for k in "abcdefgh" for page in _PAGES],
    "size": ["300x250", "728x90", "320x50", "970x250"],
    "region": [f"R{k}" for k in range(210)],
    "device": ["phone", "desktop", "tablet", "tv"],
}
_SEGMENTS = [f"s{k}" for k in range(400)]
_FLIGHT_DAYS, _FLIGHT_ODDS = [3, 7, 14, 28, 56, 91], [0.1, 0.2, 0.25, 0.25, 0.1, 0.1]
_SHORTFALL_FACTOR = 20  # times a contract's price


@dataclass(frozen=True, eq=False, repr=False)
class Publisher:
    """The tables of a publisher, as `datasets.publisher` returns them.

    Attributes
    ----------
    supply : pyarrow.Table
        A row for each day and audience: ``id``, six attributes, ``time`` and ``supply``. The
        attribute ``segments`` holds lists.
    contracts : pyarrow.Table
        ``id``, ``demand``, ``weight``, ``shortfall_cost``, ``targeting``, ``start`` and ``end``.
    traffic : ndarray, days x audiences
        Row k of `supply` has the impressions ``traffic.flat[k]``.
    accepts : csr_array, contracts x audiences
        True where the contract's rule accepts the audience.
    first, last : ndarray, one per contract
        The first and the last day of its flight, counted from 0.

    Examples
    --------
    >>> datasets.publisher((200, 20, 7)).traffic.shape
    (7, 200)
    """

    supply: Any
    contracts: Any
    traffic: Floats
    accepts: sp.csr_array[np.bool_, tuple[int, int]]
    first: NDArray[np.int64]
    last: NDArray[np.int64]

    def __repr__(self) -> str:
        days, audiences = self.traffic.shape
        return f"<Publisher: {audiences:,} audiences, {len(self.first):,} contracts, {days:,} days>"


class _Crowd:
    """The audiences' attributes."""

    def __init__(self, count: int, rng: Generator) -> None:
        self.codes = {
            name: rng.choice(len(values), count, p=_skewed(len(values), 0.8))
            for name, values in _LEVELS.items()
        }
        owner = np.repeat(np.arange(count), rng.poisson(4, count))
        member = rng.choice(len(_SEGMENTS), len(owner), p=_skewed(len(_SEGMENTS), 0.7))
        ones = np.ones(len(owner), np.int32)
        self.segments = sp.csr_array((ones, (owner, member)), (count, len(_SEGMENTS)))
        self.age = rng.integers(18, 80, count)

    def table(self) -> Any:
        columns = {name: pa.array(_LEVELS[name]).take(codes) for name, codes in self.codes.items()}
        members = pa.array(_SEGMENTS).take(self.segments.indices)
        lists = pa.ListArray.from_arrays(self.segments.indptr.astype(np.int32), members)
        return pa.table(columns | {"age": self.age, "segments": lists})

    def draw_rule(self, rng: Generator) -> tuple[str, NDArray[np.intp]]:
        """A rule, and the audiences that it accepts."""
        parts, met = [], np.ones(len(self.age), bool)

        def some(values: list[str], most: int) -> list[str]:
            return list(rng.choice(values, rng.integers(1, most + 1), replace=False))

        def require(text: str, holds: NDArray[np.bool_]) -> None:
            parts.append(text)
            np.logical_and(met, holds, out=met)

        def restrict(name: str, most: int, word: str = "in") -> None:
            picked = some(_LEVELS[name], most)
            allowed = np.isin(_LEVELS[name], picked) == (word == "in")
            require(f"{name} {word} ({', '.join(picked)})", allowed[self.codes[name]])

        restrict("size", 3)
        if rng.random() < 0.6:
            picked = some(_SECTIONS, 3)
            allowed = np.array([unit.split("/")[0] in picked for unit in _LEVELS["ad_unit"]])
            patterns = " or ".join(f"ad_unit like '{section}/*'" for section in picked)
            require(f"({patterns})", allowed[self.codes["ad_unit"]])
        if rng.random() < 0.6:
            restrict("region", 40, "in" if rng.random() < 0.9 else "not in")
        if rng.random() < 0.35:
            restrict("device", 2)
        if rng.random() < 0.3:
            young = int(rng.choice([18, 21, 25, 35, 45]))
            old = young + int(rng.choice([9, 19, 29]))
            require(f"age >= {young} and age <= {old}", (self.age >= young) & (self.age <= old))
        for chance, word in ((0.5, "in"), (0.1, "not in")):
            if rng.random() < chance:
                picked = some(_SEGMENTS, 12)
                has_one = self.segments @ np.isin(_SEGMENTS, picked).astype(np.int32) > 0
                require(f"segments {word} ({', '.join(picked)})", has_one == (word == "in"))
        return " and ".join(parts), np.flatnonzero(met)


def make(audiences: int, count: int, days: int, sold: float, rng: Generator) -> Publisher:
    crowd, rules, rows = _Crowd(audiences, rng), [], list[NDArray[np.intp]]()
    while len(rows) < count:
        rule, row = crowd.draw_rule(rng)
        if len(row) >= LEAST_AUDIENCES:
            rules.append(rule)
            rows.append(row)
    by_weekday = rng.lognormal(0, 0.25, (7, len(_LEVELS["ad_unit"])))
    week = by_weekday[np.arange(days) % 7][:, crowd.codes["ad_unit"]]
    usual = 300 * week * rng.lognormal(0, 0.5, audiences)
    traffic = np.ceil(usual * rng.lognormal(0, 0.1, week.shape))
    length = np.minimum(rng.choice(_FLIGHT_DAYS, count, p=_FLIGHT_ODDS), days)
    first = np.clip(rng.integers(-length // 2, days - length // 2), 0, days - length)
    demand = _demands(sold * traffic, rows, first, first + length, rng)
    price = rng.lognormal(1.5, 0.6, count) / 1000
    contracts = {
        "id": [f"c{c}" for c in range(count)],
        "demand": demand,
        "weight": price * demand,
        "shortfall_cost": _SHORTFALL_FACTOR * price,
        "targeting": rules,
        "start": _FIRST_DAY + first * _DAY,
        "end": _FIRST_DAY + (first + length - 1) * _DAY,
    }
    indptr = np.cumsum([0, *map(len, rows)])
    pattern = np.ones(indptr[-1], bool), np.concatenate(rows), indptr
    accepts = sp.csr_array(pattern, (count, audiences))
    supply = _supply_table(crowd, traffic)
    return Publisher(supply, pa.table(contracts), traffic, accepts, first, first + length - 1)


def _demands(
    for_sale: Floats, rows: list[NDArray[np.intp]], first: Any, end: Any, rng: Generator
) -> Floats:
    """What each contract gets if every node is shared out in proportion to the appetites."""
    appetite = rng.lognormal(0, 1, len(rows)) / np.array(list(map(len, rows))) ** 0.75
    flights = list(zip(rows, first, end, appetite, strict=True))
    wanted = np.zeros_like(for_sale)
    for row, start, stop, pull in flights:
        wanted[start:stop, row] += pull
    per_appetite = for_sale / np.where(wanted > 0, wanted, np.inf)
    before = np.vstack([np.zeros(wanted.shape[1]), np.cumsum(per_appetite, 0)])
    got = [
        pull * (before[stop, row] - before[start, row]).sum() for row, start, stop, pull in flights
    ]
    return np.maximum(np.floor(got), 1)


def _supply_table(crowd: _Crowd, traffic: Floats) -> Any:
    days, audiences = traffic.shape
    table = crowd.table().take(np.tile(np.arange(audiences), days))
    table = table.add_column(0, "id", pa.array(np.arange(days * audiences)).cast(pa.string()))
    time = np.repeat(_FIRST_DAY + np.arange(days) * _DAY, audiences)
    return table.append_column("time", pa.array(time)).append_column(
        "supply", pa.array(traffic.ravel())
    )


def _skewed(count: int, power: float) -> Floats:
    weights = np.arange(1, count + 1) ** -power
    return np.asarray(weights / weights.sum())
