"""The plans of the planners that take turns, and the greedy plan's stateful server."""

from __future__ import annotations

import threading
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from balloc._base.immutable import Immutable
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices, Offsets
from balloc._core import heuristics
from balloc._serving import Labels, Plan, Server, Stored

_Self = TypeVar("_Self", bound="_TurnPlan")


@dataclass(frozen=True, eq=False, repr=False)
class _TurnPlan(Immutable, Plan):
    _labels: Labels
    _contracts: Floats  # a row per ContractTurn of csrc/solvers/heuristics/turns.hpp
    _nodes: Floats | None  # a row per NodeTurn

    def compact(self: _Self) -> _Self:
        """Return the plan without its per-node part. It serves as before, but has no amounts."""
        return replace(self, _labels=self._labels.without_nodes(), _nodes=None)

    def _amounts(self, contract: Indices, node: Indices) -> Floats:
        assert self._nodes is not None
        return heuristics.amounts(self._contracts, self._nodes, contract, node, Run(1))

    def _forecast(self) -> Floats | None:
        return None if self._nodes is None else self._nodes[:, 0]

    def _shares(self, indptr: Offsets, contracts: Indices) -> Floats:
        return heuristics.shares(self._contracts, indptr, contracts, Run(1))

    def _describe(self) -> dict[str, Any]:
        return {"heuristic": self._FILE_KIND}

    def _stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        nodes = {} if self._nodes is None else {"nodes": self._nodes}
        return {}, {"contracts": self._contracts, **nodes}


class HighWaterMarkPlan(_TurnPlan):
    """A rank and a serving rate per contract."""

    _FILE_KIND = "high_water_mark"

    @classmethod
    def _restored(cls, stored: Stored) -> HighWaterMarkPlan:
        return cls(stored.labels, *_read_turns(stored))


@dataclass(frozen=True, eq=False, repr=False)
class GreedyPlan(_TurnPlan):
    """A rank, an ideal share and a counter per contract."""

    _FILE_KIND = "greedy"

    _quotas: Floats  # a row per Quota of csrc/solvers/heuristics/online.hpp

    def server(self) -> GreedyServer:
        """Return a new server that follows the online rule, with its counters full."""
        return GreedyServer(self)

    def _stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        fields, arrays = super()._stored()
        return fields, {**arrays, "quotas": self._quotas}

    @classmethod
    def _restored(cls, stored: Stored) -> GreedyPlan:
        quotas = _read_table(stored, "quotas", (stored.labels.contracts, 2))
        return cls(stored.labels, *_read_turns(stored), quotas)


class GreedyServer(Server):
    """Has a plan's `choose` and `serve`, and counts what they give out. Threads may share it.

    Each contract gets its ideal share of an impression by lot, in rank order. An impression that is
    left over goes to the first contract whose counter is not spent. No contract gets more than its
    demand, rounded to a whole number.
    """

    def __init__(self, plan: GreedyPlan) -> None:
        self._labels, self._plan = plan._labels, plan
        self._left = np.array(plan._quotas)
        self._lock = threading.Lock()

    @property
    def counters(self) -> Floats:
        """What each contract may still take beyond its ideal share."""
        with self._lock:
            return np.maximum(self._left[:, 1], 0.0)

    @property
    def delivered(self) -> Floats:
        """The impressions that each contract has had from this server."""
        with self._lock:
            return np.rint(self._plan._quotas[:, 0] - self._left[:, 0])

    def _choose(
        self, indptr: Offsets, contracts: Indices, which: Indices | None, seed: int
    ) -> Indices:
        if which is None:
            which = np.arange(len(indptr) - 1, dtype=np.int32)
        with self._lock:
            return heuristics.serve_greedily(
                self._plan._contracts, self._left, indptr, contracts, which, seed, Run(1)
            )

    def __getstate__(self) -> tuple[GreedyPlan, Floats]:
        with self._lock:
            return self._plan, self._left.copy()

    def __setstate__(self, state: tuple[GreedyPlan, Floats]) -> None:
        GreedyServer.__init__(self, state[0])
        self._left[:] = state[1]

    def __repr__(self) -> str:
        served = self.delivered.sum()
        return f"<GreedyServer: {self._labels.contracts:,} contracts, {served:,.0f} delivered>"


def _read_turns(stored: Stored) -> tuple[Floats, Floats | None]:
    labels = stored.labels
    contracts = _read_table(stored, "contracts", (labels.contracts, 3))
    ranks = np.sort(contracts[:, 0])
    stored.require(np.array_equal(ranks, np.arange(len(ranks))), "its ranks are no order")
    if not (labels.nodes or stored.has("nodes")):
        return contracts, None
    nodes = stored.array("nodes", np.float64, (labels.nodes, 3))
    valid = nodes.min(initial=0) >= 0 and np.isfinite(nodes[:, ::2]).all()
    stored.require(valid, "'nodes' holds a number out of range")
    return contracts, nodes


def _read_table(stored: Stored, name: str, shape: tuple[int, int]) -> Floats:
    table = stored.array(name, np.float64, shape)
    valid = table.min(initial=0) >= 0 and table.max(initial=0) < np.inf
    stored.require(valid, f"{name!r} holds a number out of range")
    return table
