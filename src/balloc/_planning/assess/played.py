"""What a plan's server would give each edge of a problem that it may not have been made for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from balloc._base.validate import NEGLIGIBLE, Floats, Indices
from balloc._model.problem import Problem, model_of
from balloc._model.problem.spans import Block
from balloc._planning.allocate.starts import matching
from balloc._serving import Plan, PricePlan
from balloc._serving.yields import Offer

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_EDGE_BYTES = 80  # that playing takes for each edge, at its peak


@dataclass(frozen=True, eq=False)
class Played:
    plan: Plan | None  # None if the amounts were given
    problem: Problem
    listed: Floats | None = None  # by edge; or None, and then they are played when needed

    @classmethod
    def of(cls, plan: Plan, problem: Problem) -> Played:
        played, model = cls(plan, problem), model_of(problem)
        if model.spans.is_compact and model.yields.value is None:
            return played
        return replace(played, listed=played._of_all_edges())

    def matrix(self) -> csr_array[Any, tuple[int, int]]:
        amounts = self._of_all_edges() if self.listed is None else self.listed
        return model_of(self.problem).graph.matrix(amounts)

    def of_block(self, block: Block) -> Floats:
        assert self.plan is not None
        plan, (graph, nodes), given = self.plan, block, model_of(self.problem).yields
        rows, columns = self._position[graph.edge_rows()], graph.indices
        amounts, served = np.zeros(graph.edges), rows >= 0
        kept, supply = plan._yields, self.problem.supply[nodes]
        value = given.value if kept.has_value else None
        if self._forecast is not None and served.all():
            forecast = self._forecast[nodes]
            planned = plan._valued_amounts(rows, nodes[columns], value)
            # A node that was never forecast, or has gained edges, is priced on the spot instead.
            load = np.bincount(columns, planned, graph.columns)
            trusted = (forecast > 0) & (load <= forecast * (1 + NEGLIGIBLE))
            served, amounts = ~trusted[columns], planned * share_of(supply, forecast)[columns]
        edges = np.flatnonzero(served)
        edges = edges[np.argsort(columns[edges], kind="stable")]
        indptr = np.searchsorted(columns[edges], np.arange(graph.columns + 1))
        if kept:
            spot_price = given.spot_price if kept.has_spot_price else None
            users = given.users if kept.frequency_cap is not None else None
            offer = Offer(
                None if value is None else value[edges],
                None if spot_price is None else spot_price[nodes],
                None if users is None else share_of(users[nodes], supply),
            )
            shares = plan._offered_shares(indptr, rows[edges], offer)
        else:
            shares = plan._shares(indptr, rows[edges])
        amounts[edges] = shares * supply[columns[edges]]
        return amounts

    def _of_all_edges(self) -> Floats:
        spans = model_of(self.problem).spans
        if spans.is_compact:
            spans.require_room("the allocation", _EDGE_BYTES)
        return self.of_block(Block(spans.graph, np.arange(spans.nodes, dtype=np.int32)))

    @cached_property
    def _position(self) -> Indices:
        """Each contract's position in the plan, or -1."""
        assert self.plan is not None
        ids = self.problem.contract_ids, self.plan.contract_ids
        contracts, planned = len(self.problem.demand), self.plan._labels.contracts
        new, old = matching("contract", *ids, contracts, planned)
        position = np.full(contracts, -1, dtype=np.int32)
        position[new] = np.arange(planned)[old]
        return position

    @cached_property
    def _forecast(self) -> Floats | None:
        """The plan's supplies, if its own amounts are the best guide to the problem's.

        Spot prices and values may have changed, which only a server allows for. Under l2 a server
        gives just the right totals, so there the planned amounts are nearer.
        """
        assert self.plan is not None
        plan, model = self.plan, model_of(self.problem)
        if plan._yields and not (isinstance(plan, PricePlan) and plan._kind == "l2"):
            return None
        ids, forecast = (model.node_ids, plan._labels.node_sequence), plan._forecast()
        same_nodes = ids[0] is None or ids[1] is None or ids[0] == ids[1]
        same_size = (
            forecast is not None and (plan._labels.contracts, len(forecast)) == model.spans.shape
        )
        return forecast if same_nodes and same_size else None


def share_of(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)
