"""A problem in the form that the solvers take, and whether its hard demands can be met."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from balloc._base.errors import InfeasibleError, listing
from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices
from balloc._core import allocate
from balloc._model.penalties.curves import Curve
from balloc._model.problem import Problem, Spans, model_of
from balloc._model.problem.caps import CappedCut, cut_within_caps
from balloc._model.problem.flow import SpanFlow
from balloc._model.problem.spans import Block
from balloc._model.problem.yields import NEEDS_SMOOTH, SMOOTH_ONLY, Yields

# Supplies that fall short by less than this share count as enough: that much is rounding.
_ROUNDING = {False: 2.0**-40, True: 2.0**-22}  # by whether the input was float32
_FORBIDDING = 1e6  # times the sum of all units: far more than any path of exchanges could cost

_LEAST_EXCESS = 2.0**-44  # tried first, where each trial costs a pass over all nodes or more


def _absent() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Market:
    """See csrc/model/market.hpp."""

    spans: Spans
    supply: Floats
    demand: Floats
    ideal_share: Floats
    ideal_fill: Floats
    unit: Floats
    shortfall_cost: Floats
    capacity_factor: float = 1.0
    spot_price: Floats = field(default_factory=_absent)
    value: Floats = field(default_factory=_absent)
    frequency_cap: Floats = field(default_factory=_absent)
    users: Floats = field(default_factory=_absent)

    @property
    def graph(self) -> Graph:
        """The list of the edges. Use it only if the market is not compact."""
        return self.spans.graph

    @property
    def is_compact(self) -> bool:
        """Whether the edges stay unlisted, which values do not allow."""
        return self.spans.is_compact and not len(self.value)

    def blocks(self, run: Run) -> Iterator[tuple[Market, Block]]:
        """A compact market as listed ones, each with all contracts and some of the nodes."""
        for block in self.spans.blocks(run):
            by_node = ("supply", "ideal_fill", "spot_price", "users")
            given = ((name, getattr(self, name)) for name in by_node)
            taken = {name: values[block.nodes] for name, values in given if len(values)}
            yield replace(self, spans=Spans.of_matrix(block.graph), **taken), block

    @property
    def has_revenue(self) -> bool:
        return bool(len(self.spot_price) or len(self.value))

    def without_edge_terms(self) -> Market:
        """Without values and caps, as a linear penalty needs it."""
        return replace(self, value=_absent(), frequency_cap=_absent(), users=_absent())

    def above_spot(self, node_price: Floats) -> Floats:
        """The prices of the supplies, from a plan's prices, which include the spot prices."""
        return np.maximum(node_price - (self.spot_price if len(self.spot_price) else 0.0), 0.0)

    @property
    def weight(self) -> Floats:
        """W, for the contracts that have any ideal amount."""
        return np.where(self.ideal_share > 0, self.unit * self.demand, 0.0)

    def ideal(self) -> Floats:
        """By edge."""
        return (
            np.repeat(self.ideal_share, np.diff(self.graph.indptr))
            * self.supply[self.graph.indices]
        )


def yields_under(problem: Problem, curve: Curve) -> Yields:
    """The terms that this penalty takes. Any other is an error, or a warning if it is a column."""
    return model_of(problem).yields.refusing(
        SMOOTH_ONLY if curve.kind == "linear" else (), NEEDS_SMOOTH
    )


def market_of(problem: Problem, yields: Yields, run: Run, margin: float = 0.0) -> Market:
    supply, demand = problem.supply * (1 - margin), problem.demand
    spans = model_of(problem).spans
    if spans.is_compact:
        audience = spans.by_contract(supply, run)
        share = np.divide(demand, audience, out=np.zeros_like(demand), where=audience > 0)
        fill = spans.by_node(share, run)
    else:
        share, fill = allocate.ideals(spans.graph, supply, demand, run)
    unit = problem.weight / np.where(demand > 0, demand, 1.0)
    terms = {name: term for name, term in vars(yields).items() if isinstance(term, np.ndarray)}
    numbers = supply, demand, share, fill, unit, problem.shortfall_cost
    return Market(spans, *numbers, 1.0, **terms)


def feasible(problem: Problem, market: Market, steepness: float, run: Run) -> Market:
    """Return the market with the capacity that rounding calls for, or raise InfeasibleError."""

    def check(cost: Floats) -> tuple[float, Indices, Indices]:
        hard = np.where(cost == np.inf, market.demand, 0.0)
        ideals_fit = market.ideal_fill.max(initial=0) <= 1 and market.ideal_share[hard > 0].all()
        if ideals_fit or not hard.any():
            return 0.0, np.zeros(0, np.int32), np.zeros(0, np.int32)
        tolerance = _ROUNDING[model_of(problem).single_precision]
        if market.is_compact:
            return _span_excess(market, hard, tolerance, run)
        return allocate.feasibility(market.graph, market.supply, hard, tolerance, run)

    def check_caps(cost: Floats) -> tuple[float, CappedCut | None]:
        hard = np.where(cost == np.inf, market.demand, 0.0)
        if not (market.frequency_cap[hard > 0] < np.inf).any():
            return 0.0, None
        return _capped_excess(market, hard, _ROUNDING[model_of(problem).single_precision], run)

    capped = len(market.frequency_cap) > 0
    # A huge cost that stands for "forbidden" would drown the others, so it is tried as hard.
    cost = market.shortfall_cost
    at_stake = steepness * market.unit.sum()
    if market.has_revenue:
        largest = market.spot_price.max(initial=0) + 2 * abs(market.value).max(initial=0)
        at_stake += largest * len(market.demand)
    huge = (cost > _FORBIDDING * at_stake) & (cost < np.inf)
    if huge.any():
        hardened = np.where(huge, np.inf, cost)
        if check(hardened)[0] == 0 and not (capped and check_caps(hardened)[0]):
            return replace(market, shortfall_cost=hardened)
    excess, cut = check_caps(cost) if capped else (0.0, None)
    if cut is not None and excess < np.inf:
        return replace(market, capacity_factor=1 + excess, users=market.users * (1 + excess))
    if cut is not None and len(cut.capped):
        raise _capped_conflict(problem, market, cut, fits_without_caps=check(cost)[0] < np.inf)
    if cut is not None:
        raise _conflict(problem, market, cut.contracts, cut.nodes)
    excess, contracts, nodes = check(cost)
    if excess == np.inf:
        raise _conflict(problem, market, contracts, nodes)
    return replace(market, capacity_factor=1 + excess)


def _span_excess(
    market: Market, hard: Floats, tolerance: float, run: Run
) -> tuple[float, Indices, Indices]:
    """As csrc/solvers/allocate/feasibility.hpp, without a list of the edges."""
    run.report("feasibility", 0.0)
    flow, excess = SpanFlow(market.spans, hard, market.supply), 0.0
    while True:
        flow.augment(run)
        deficit = float(flow.unmet().sum())
        if not deficit:
            return excess, np.zeros(0, np.int32), np.zeros(0, np.int32)
        if excess >= tolerance:
            return np.inf, *flow.cut(run)
        # Contracts that rounding alone left short drop out of the cut as the supplies grow.
        hopeless = deficit > tolerance * market.supply.sum()
        excess = tolerance if hopeless else min(max(4 * excess, _LEAST_EXCESS), tolerance)
        flow.set_supplies(market.supply * (1 + excess))


def _capped_excess(
    market: Market, hard: Floats, tolerance: float, run: Run
) -> tuple[float, CappedCut]:
    """The share by which supplies and caps must grow for these demands, or infinity and a proof."""

    def cut_at(excess: float) -> CappedCut:
        supply, users = market.supply * (1 + excess), market.users * (1 + excess)
        return cut_within_caps(market.spans, supply, hard, market.frequency_cap, users, run)

    cut = cut_at(0.0)
    if not len(cut.contracts):
        return 0.0, cut
    for excess in (_LEAST_EXCESS, tolerance):
        if cut.deficit <= excess * cut.need and not len(cut_at(excess).contracts):
            return excess, cut
    return np.inf, cut


def _capped_conflict(
    problem: Problem, market: Market, cut: CappedCut, fits_without_caps: bool
) -> InfeasibleError:
    def contracts(positions: Indices) -> str:
        largest = positions[np.argsort(-market.demand[positions], kind="stable")]
        names = listing(map(model_of(problem).contract_name, largest), len(largest))
        return _named("contract", names, len(largest))

    text = f"the problem is oversold by {cut.deficit:,.10g}"
    text += " because of frequency caps" if fits_without_caps else ", in part by frequency caps"
    text += f": {contracts(cut.contracts)} must get {cut.need:,.12g}, but "
    if len(cut.nodes):
        names = listing(map(model_of(problem).node_name, cut.nodes), len(cut.nodes))
        text += f"the supply of {_named('node', names, len(cut.nodes))} is {cut.held:,.12g}, and"
        text += " on other nodes "
    text += f"the frequency_cap of {contracts(cut.capped)} allows only {cut.allowed:,.12g}"
    return InfeasibleError(text, cut.contracts, cut.nodes, cut.deficit)


def _conflict(
    problem: Problem, market: Market, contracts: Indices, nodes: Indices
) -> InfeasibleError:
    need, held = math.fsum(market.demand[contracts]), math.fsum(market.supply[nodes])
    largest = contracts[np.argsort(-market.demand[contracts], kind="stable")]
    who = _named(
        "contract",
        listing(map(model_of(problem).contract_name, largest), len(largest)),
        len(largest),
    )
    text = f"the problem is oversold by {need - held:,.10g}: {who} "
    if len(nodes):
        biggest = nodes[np.argsort(-market.supply[nodes], kind="stable")]
        where = _named(
            "node", listing(map(model_of(problem).node_name, biggest), len(nodes)), len(nodes)
        )
        text += f"must get {need:,.12g} but can use only {where}, with a supply of {held:,.12g}"
        stranded = contracts[market.spans.degree[contracts] == 0]
        if len(stranded):
            names = listing(map(model_of(problem).contract_name, stranded), len(stranded))
            text += f"; there is no eligible node for {names}"
    else:
        text += f"must get {need:,.12g} but can use no eligible node"
    return InfeasibleError(text, contracts, nodes, need - held)


def _named(noun: str, names: str, count: int) -> str:
    return f"{noun} {names}" if count == 1 else f"{noun}s {names}"
