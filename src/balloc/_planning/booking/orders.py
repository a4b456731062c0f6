"""A maximum delivery, stored as a mix of priority orders."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balloc._base.graph import Graph
from balloc._base.immutable import Immutable, Stats
from balloc._base.run import ProgressOption, Run
from balloc._base.tabular import Tabular
from balloc._base.validate import (
    NEGLIGIBLE,
    Floats,
    Indices,
    Offsets,
    number,
    require_in_range,
    seed_of,
    whole,
)
from balloc._core import booking
from balloc._planning.booking.sources import Kinds
from balloc._planning.booking.traffic import Traffic, require_traffic
from balloc._serving import Labels, Plan, Stored

_ROUNDING = 1e-12  # of a sum of counts


@dataclass(frozen=True, eq=False, repr=False)
class PriorityOrders(Immutable, Tabular, Plan):
    """A `Plan` that serves by priority: it holds a few orders of the contracts.

    For each impression it draws one order, and offers the impression to the first contract in it
    that is eligible. A contract that is offered more than its demand in all accepts each offer with
    the probability ``delivered / offered``. Its table is ``"contracts"``.

    Attributes
    ----------
    orders : ndarray, orders x contracts
        Each row lists the contracts' positions, from the highest priority down.
    weights : ndarray
        Each order's probability.
    offered, delivered : ndarray, one per contract
        The impressions that the orders offer it, and those that it accepts.
    bound : float
        No plan delivers more in all.
    error : float
        How far the counts behind these numbers may be off; 0 if they are exact.
    status : str
        ``"optimal"``, ``"time_limit"``, ``"stopped"`` or ``"inaccurate"``.
    stats : mapping
        Times and counts of work.

    Examples
    --------
    >>> mix = priority_orders(Traffic([60, 40], [[1, 0], [1, 1]]), [45, 55])
    >>> mix.shares([0, 1]).round(6).tolist()
    [0.75, 0.25]
    """

    _FILE_KIND = "priority_orders"

    orders: Indices
    weights: Floats
    offered: Floats
    delivered: Floats
    bound: float
    error: float
    status: str
    stats: Stats
    _labels: Labels

    @cached_property
    def _ranks(self) -> Indices:
        return np.ascontiguousarray(np.argsort(self.orders, axis=1).T, dtype=np.int32)

    def _shares(self, indptr: Offsets, contracts: Indices) -> Floats:
        kept = np.divide(
            self.delivered, self.offered, out=np.zeros_like(self.offered), where=self.offered > 0
        )
        return booking.order_shares(
            Graph(indptr, contracts, len(kept)), self._ranks, self.weights, kept, Run(1)
        )

    def _describe(self) -> dict[str, Any]:
        return {
            "orders": len(self.weights),
            "delivered": float(f"{self.delivered.sum():.9g}"),
            "status": self.status,
        }

    def _tables(self) -> dict[str, Any]:
        each = np.arange(len(self.offered))
        return {
            "contracts": lambda: {
                "contract": self._names(self.contract_ids, each),
                "offered": self.offered,
                "delivered": self.delivered,
            }
        }

    def _stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        arrays = {
            name: getattr(self, name) for name in ("orders", "weights", "offered", "delivered")
        }
        return {"bound": self.bound, "error": self.error, "status": self.status}, arrays

    @classmethod
    def _restored(cls, stored: Stored) -> PriorityOrders:
        size, weights = stored.labels.contracts, stored.array("weights", np.float64, (None,))
        orders = stored.array("orders", np.int32, (len(weights), size))
        offered, delivered = (
            stored.array(name, np.float64, (size,)) for name in ("offered", "delivered")
        )
        stored.require(
            (np.sort(orders, axis=1) == np.arange(size)).all(), "an order is no permutation"
        )
        stored.require(
            ((weights >= 0) & (weights < 2)).all() and abs(weights.sum() - 1) < NEGLIGIBLE,
            "its weights do not add up to 1",
        )
        stored.require(
            ((delivered >= 0) & (delivered <= offered) & (offered < np.inf)).all(),
            "an amount is out of range",
        )
        proof = (
            stored.field("bound", float),
            stored.field("error", float),
            stored.field("status", str),
        )
        return cls(orders, weights, offered, delivered, *proof, Stats(), stored.labels)


def priority_orders(
    traffic: Traffic,
    demand: ArrayLike,
    *,
    tol: float = 1e-7,
    samples: int = 200_000,
    seed: int | None = 0,
    threads: int | None = None,
    time_limit: float | None = None,
    progress: ProgressOption = False,
) -> PriorityOrders:
    """Find a mix of at most n + 1 orders of the n contracts that delivers the most possible.

    It needs no list of nodes, only counts of the impressions that sets of contracts can use.

    Parameters
    ----------
    traffic : Traffic
        The impressions to deliver from.
    demand : array_like, one per contract
        The impressions that each has bought. They need not all fit.
    tol : float, optional
        The share of the bound that may be missed.
    samples, seed : int, optional
        If the traffic cannot be counted exactly, all counts come from one sample of this size,
        drawn with this seed.
    threads, time_limit, progress
        As for `solve`.

    Returns
    -------
    PriorityOrders
        A plan, which serves, saves and loads as any other does.

    Raises
    ------
    InputError
        If a demand or an option is out of range, or the traffic comes from a sampler.

    Examples
    --------
    >>> mix = priority_orders(Traffic([60, 40], [[1, 0], [1, 1]]), [45, 55])
    >>> mix.orders.tolist(), mix.weights.round(6).tolist()
    ([[0, 1], [1, 0]], [0.75, 0.25])
    """
    require_traffic(traffic)
    demand, tol = traffic._demand(demand), number("tol", tol, 0.0, 1.0)
    require_in_range("demand", demand)
    samples, seed, size = whole("samples", samples, 1), seed_of(seed), traffic.contracts
    with Run(threads, time_limit, progress) as run:
        kinds, error = traffic._source.exact(), 0.0
        if kinds is None:
            each, error = traffic.total / samples, traffic._error(samples, size)
            parts = [
                Kinds(sets, each * np.bincount(drawn, minlength=sets.rows).astype(np.float64))
                for sets, drawn in traffic._batches(samples, seed)
            ]
            kinds = Kinds.joined(parts, size)
        orders, weights, offered, bound, counts = booking.mix_orders(
            kinds.sets, kinds.weight, demand, tol, run
        )
        delivered = np.minimum(offered, demand)
        total = float(delivered.sum())
        status = (
            "optimal"
            if total >= (1 - tol) * bound * (1 - _ROUNDING)
            else run.cut_short(f"{total:.9g} of at most {bound:.9g}")
        )
        stats = Stats(counts=counts, seconds=run.seconds)
        return PriorityOrders(
            orders.reshape(len(weights), size),
            weights,
            offered,
            delivered,
            max(bound, total),
            error,
            status,
            stats,
            traffic._labels,
        )
