"""Seeded ad markets as plain arrays or tables, for tests and benchmarks.

At scale 1 each market has about 1.1 million edges. `KINDS` are one family, in which a contract
targets a few neighbouring sites. `SHAPES` adds nine that differ from it, and from each other, in
the ways that decide a solver's speed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from balloc._base.errors import InputError
from balloc._base.validate import choice, number, whole
from balloc.datasets import _publisher, _shapes, _sites
from balloc.datasets._publisher import Publisher
from balloc.datasets._sites import KINDS, Auction, Market

__all__ = [
    "KINDS",
    "SHAPES",
    "Auction",
    "Market",
    "Publisher",
    "auction",
    "market",
    "publisher",
    "yield_terms",
]

SHAPES = (*KINDS, *_shapes.MAKERS)

_LARGEST_SCALE = 1e4  # ten billion edges


def market(kind: str = "paper", scale: float = 1.0, seed: int = 0) -> Market:
    """Generate an ad market.

    Parameters
    ----------
    kind : str, optional
        One of ``datasets.SHAPES``.
    scale : float, optional
        The number of edges grows in step with it, and is about 1.1 million at 1.
    seed : int, optional
        The same seed gives the same market.

    Returns
    -------
    Market
        Plain arrays: ``supply``, ``demand``, ``eligible``, ``weight`` and ``shortfall_cost``. Every
        market is feasible, except that ``"oversold"`` needs its costs of shortfall.

    Raises
    ------
    InputError
        If the kind is unknown, or the scale is out of range.

    Examples
    --------
    >>> made = datasets.market("lopsided", scale=0.01)
    >>> solve(Problem(made.supply, made.demand, made.eligible, weight=made.weight)).status
    'optimal'
    """
    choice("kind", kind, SHAPES)
    scale, seed = number("scale", scale, 0.0, _LARGEST_SCALE), whole("seed", seed)
    if kind in KINDS:
        return _sites.market(kind, scale, seed)
    return _shapes.MAKERS[kind](scale, np.random.default_rng(seed))


def publisher(
    size: str | tuple[int, int, int] = "small", seed: int = 0, sold: float = 0.85
) -> Publisher:
    """Generate a publisher's forecast, and contracts with targeting rules and flights.

    Parameters
    ----------
    size : str or (int, int, int), optional
        The numbers of audiences, contracts and days; or ``"small"``, ``"medium"`` or ``"large"``,
        which have about 3 million, 60 million and 1.3 billion edges.
    seed : int, optional
        The same seed gives the same tables.
    sold : float, optional
        All demands can be met with this share of every node. Above 1 the book is oversold.

    Returns
    -------
    Publisher
        The tables ``supply`` and ``contracts``, and the arrays that they were made from.

    Raises
    ------
    InputError
        If the size is unknown, has fewer than 100 audiences, or `sold` is not positive.

    Examples
    --------
    >>> made = datasets.publisher((5000, 50, 7))
    >>> solve(Problem.from_tables(made.supply, made.contracts), "chi2").status
    'optimal'
    """
    if isinstance(size, str):
        size = _publisher.SIZES[choice("size", size, list(_publisher.SIZES))]
    if not isinstance(size, tuple | list) or len(size) != 3:
        raise InputError(f"size must be a name, or audiences, contracts and days, not {size!r}")
    audiences = whole("audiences", size[0], 10 * _publisher.LEAST_AUDIENCES)
    contracts, days = whole("contracts", size[1], 1), whole("days", size[2], 1)
    rng = np.random.default_rng(whole("seed", seed))
    return _publisher.make(audiences, contracts, days, number("sold", sold), rng)


def auction(kind: str = "adwords", scale: float = 1.0, seed: int = 0) -> Auction:
    """Generate bids and budgets on the market ``"tight"``.

    Parameters
    ----------
    kind : {"adwords", "general"}, optional
        Under ``"adwords"`` an edge's profit equals its price, and under ``"general"`` it does not.
    scale, seed
        As for `market`.

    Returns
    -------
    Auction
        Plain arrays: ``supply``, ``budget``, ``profit`` and ``price``.

    Raises
    ------
    InputError
        If the kind is unknown, or the scale is out of range.

    Examples
    --------
    >>> bids = datasets.auction(scale=0.01)
    >>> budgeted_transport(bids.supply, bids.budget, bids.profit, bids.price).status
    'optimal'
    """
    choice("kind", kind, ("adwords", "general"))
    return _sites.auction(market("tight", scale, seed), kind, seed)


def yield_terms(made: Market, seed: int = 0, size: float = 1.0) -> dict[str, Any]:
    """Generate spot prices, values and frequency caps for a market.

    The caps may put some demands out of reach, so give the problem costs of shortfall.

    Parameters
    ----------
    made : Market
        A market from `market`.
    seed : int, optional
        The same seed gives the same terms.
    size : float, optional
        Prices and values are about this many times the cost of a unit of penalty.

    Returns
    -------
    dict
        Keyword arguments for `Problem`.

    Raises
    ------
    InputError
        If the size is not positive.

    Examples
    --------
    >>> sorted(datasets.yield_terms(datasets.market(scale=0.01)))
    ['frequency_cap', 'spot_price', 'users', 'value']
    """
    rng, size = np.random.default_rng(whole("seed", seed)), number("size", size)
    unit = size * made.weight / np.where(made.demand > 0, made.demand, 1)
    contracts, nodes = made.eligible.shape
    value = made.eligible.astype(np.float64)
    value.data = np.repeat(unit, np.diff(value.indptr)) * rng.lognormal(-1, 0.7, value.nnz)
    return {
        "spot_price": np.median(unit) * rng.lognormal(-1, 0.7, nodes),
        "value": value,
        "users": made.supply / (1 + rng.lognormal(1.5, 1, nodes)),
        "frequency_cap": rng.choice([1, 2, 3, 5, np.inf], contracts),
    }
