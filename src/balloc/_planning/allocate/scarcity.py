"""A result in a publisher's terms: which audiences are sold out, and which contracts pay for it.

A contract pays when it gets less than its ideal on some nodes. What it gets above its ideal on
other nodes has been *moved*, and the rest of what it lost is its shortfall.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from balloc._base.errors import listing
from balloc._base.run import Run
from balloc._base.tabular import largest, percent
from balloc._base.validate import NEGLIGIBLE, Floats, Indices
from balloc._io.values import Column, header_key, text_of
from balloc._model.penalties.curves import BUILT_IN
from balloc._model.problem import Problem, model_of
from balloc._model.problem.yields import Yields
from balloc._planning.allocate.amounts import Amounts
from balloc._planning.allocate.market import Market, market_of
from balloc._report.pages import Audience, ScarceNode, WorstServed
from balloc._serving import Labels

if TYPE_CHECKING:
    from balloc._planning.allocate.result import Result

_NAMED = 2  # buyers of a node, or competitors of a contract
_SMALL_AUDIENCE = 0.01  # of all supply; smaller ones would crowd out those that matter


class _Grouping(NamedTuple):
    """The nodes, in groups that share the value of one attribute."""

    group: Indices  # by node
    size: int
    name: Callable[[int], str]

    def sums(self, amounts: Floats, nodes: Indices | slice = slice(None)) -> Floats:
        return np.bincount(self.group[nodes], amounts, self.size).astype(np.float64)


class Scarcity:
    """The rows of the tables that the report and the command line share."""

    def __init__(self, result: Result) -> None:
        self._result, self._problem, self._model = result, result.problem, model_of(result.problem)
        self.market = market_of(result.problem, Yields(), Run())
        self.sold: Floats = result._load
        self.is_sold_out = self.sold >= self._problem.supply * (1 - NEGLIGIBLE)
        if result.margin_cost:  # a node that has a price is full but for the margin
            self.is_sold_out |= result.supply_price > 0
        self.moved = moved_amounts(self.market, result._amounts)

    def audiences(self, most: int) -> list[Audience]:
        """The values of the attributes that rules test, or else the nodes; the fullest first."""
        supply = self._problem.supply
        by_node = supply, supply * self.market.ideal_fill, self.sold, supply * self.is_sold_out
        ranked = []
        for grouping in self._attributes or [self._nodes]:
            held, wanted, sold, sold_out = map(grouping.sums, by_node)
            present = np.flatnonzero(held > 0)
            shares = [amounts[present] / held[present] for amounts in (wanted, sold, sold_out)]
            is_large = held[present] >= _SMALL_AUDIENCE * supply.sum()
            for k in np.lexsort((-wanted[present], -shares[2], ~is_large))[:most]:
                name, size = grouping.name(int(present[k])), float(held[present[k]])
                audience = Audience(name, size, *(float(share[k]) for share in shares))
                rank = not is_large[k], -audience.sold_out, -audience.wanted * size
                ranked.append((rank, audience))
        return [audience for _, audience in sorted(ranked)[:most]]

    def worst_served(self, most: int) -> list[WorstServed]:
        """The contracts with the largest share missing, and then with the largest share moved."""
        demand = np.where(self._problem.demand > 0, self._problem.demand, 1)
        missed, moved = self._result.shortfall / demand, self.moved / demand
        harm = np.where(missed > NEGLIGIBLE, 1 + missed, np.where(moved > NEGLIGIBLE, moved, 0))
        return [self._account_of(c, 1 - missed[c], moved[c]) for c in largest(harm, most)]

    def scarcest_nodes(self, most: int) -> list[ScarceNode]:
        """The nodes with the highest prices."""
        problem, rows = self._problem, []
        for node in largest(self._result.supply_price * (problem.supply > 0), most):
            buyers = self._takers(np.array([node], np.int32))
            wanted = float(self.market.ideal_fill[node])
            rows.append(
                ScarceNode(self._model.node_name(node), problem.supply[node], wanted, buyers)
            )
        return rows

    def _account_of(self, contract: int, delivered: float, moved: float) -> WorstServed:
        problem = self._problem
        nodes, amounts = self._result._amounts.row(contract)
        ideal = self.market.ideal_share[contract] * problem.supply[nodes]
        crowded = nodes[self.is_sold_out[nodes] & (amounts < ideal * (1 - NEGLIGIBLE))]
        return WorstServed(
            contract=self._model.contract_name(contract),
            flight=flight_of(problem, contract),
            demand=problem.demand[contract],
            delivered=delivered,
            moved=moved,
            largest_loss=self._largest_loss(problem.demand[contract], nodes, ideal, amounts),
            competitors=self._takers(crowded, contract),
        )

    def _largest_loss(self, demand: float, nodes: Indices, ideal: Floats, amounts: Floats) -> str:
        """Name the audience in which a contract is furthest below its ideal."""
        for groupings in self._attributes + self._periods, [self._nodes]:
            losses = []
            for grouping in groupings:
                due, got = grouping.sums(ideal, nodes), grouping.sums(amounts, nodes)
                is_part = due < demand * (1 - NEGLIGIBLE)  # to name its whole audience says nothing
                for k in largest((due - got - NEGLIGIBLE * demand) * is_part, 1):
                    losses.append((due[k] - got[k], grouping.name(k), got[k], due[k]))
            if losses:
                _, name, has, should = max(losses)
                return f"{name} ({percent(has / demand)}, ideally {percent(should / demand)})"
        return ""

    def _takers(self, nodes: Indices, other_than: int | None = None) -> str:
        """Name the contracts that take the most of these nodes."""
        taken = self._result._amounts.taken(nodes)
        if other_than is not None:
            taken[other_than] = 0
        taken[taken <= NEGLIGIBLE * taken.sum()] = 0
        names = map(self._model.contract_name, largest(taken, _NAMED))
        return listing(names, int(np.count_nonzero(taken)), _NAMED)

    @cached_property
    def _nodes(self) -> _Grouping:
        count = len(self.sold)
        return _Grouping(np.arange(count, dtype=np.int32), count, self._model.node_name)

    @cached_property
    def _attributes(self) -> list[_Grouping]:
        """A grouping for each attribute that a rule tests."""
        table = self._model.attributes
        if table is None or self._model.targeting is None:
            return []
        tested = Labels.of(self._problem).rules.columns
        return [_grouping(name, table[name]) for name in table if header_key(name) in tested]

    @cached_property
    def _periods(self) -> list[_Grouping]:
        table = self._model.attributes
        if table is None or self._model.flights is None:
            return []
        days = _grouping("time", table["time"])
        return [days._replace(name=lambda k: days.name(k).removesuffix(" 00:00:00"))]


def _grouping(name: str, column: Column) -> _Grouping:
    texts = map(text_of, column.cells)
    labels = [f"{name} is missing" if text is None else f"{name} = {text}" for text in texts]
    number = {label: k for k, label in enumerate(dict.fromkeys(labels))}
    group = np.array([number[label] for label in labels], np.int32)[column.codes]
    return _Grouping(group, len(number), list(number).__getitem__)


def moved_amounts(market: Market, amounts: Amounts) -> Floats:
    """What each contract gets above its ideals. Its L1 distance is twice that plus shortfall."""
    found = amounts.score(market, BUILT_IN["l1"], Run())
    missing = np.where(market.ideal_share > 0, market.demand - found.delivered, 0)
    return np.maximum(found.penalty / market.unit - missing, 0) / 2


def flight_of(problem: Problem, contract: int) -> str:
    flights = model_of(problem).flights
    return "" if flights is None else flights.text(contract)
