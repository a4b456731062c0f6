"""How much can be delivered within frequency caps: a maximum flow whose edges have limits."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices
from balloc._core import allocate
from balloc._model.problem.flow import SpanFlow
from balloc._model.problem.spans import Spans
from balloc._model.problem.yields import edge_limits


@dataclass(frozen=True, eq=False)
class CappedCut:
    """These contracts can get no more than these nodes hold, and their caps allow of all others."""

    contracts: Indices  # none if every demand can be met
    nodes: Indices
    need: float
    held: float
    allowed: float
    capped: Indices  # those of the contracts that have other nodes
    amounts: Floats | None  # by edge, if listed; an allocation only if every demand can be met

    @property
    def deficit(self) -> float:
        """The least total shortfall."""
        return math.fsum([self.need, -self.held, -self.allowed])


def capped_cut(
    graph: Graph, supply: Floats, demand: Floats, frequency_cap: Floats, users: Floats, run: Run
) -> CappedCut:
    amounts, contracts, nodes = allocate.capped_flow(
        graph, supply, demand, frequency_cap, users, run
    )
    outside = np.ones(graph.columns, bool)
    outside[nodes] = False
    leaving = graph.take(contracts)
    leaving = leaving.keep(outside[leaving.indices])
    return CappedCut(
        contracts,
        nodes,
        math.fsum(demand[contracts]),
        math.fsum(supply[nodes]),
        float(edge_limits(leaving, frequency_cap[contracts], users).sum()),
        contracts[np.diff(leaving.indptr) > 0],
        amounts,
    )


def cut_within_caps(
    spans: Spans, supply: Floats, demand: Floats, frequency_cap: Floats, users: Floats, run: Run
) -> CappedCut:
    """As `capped_cut`, without a list of the edges if the spans are compact."""
    if not spans.is_compact:
        return capped_cut(spans.graph, supply, demand, frequency_cap, users, run)
    flow = SpanFlow(spans, demand, supply, frequency_cap, users)
    return flow_cut(flow, spans, supply, demand, frequency_cap, users, run)


def flow_cut(
    flow: SpanFlow,
    spans: Spans,
    supply: Floats,
    demand: Floats,
    frequency_cap: Floats | None,
    users: Floats | None,
    run: Run,
) -> CappedCut:
    """Make a flow on these terms maximal, and measure its cut."""
    flow.augment(run)
    contracts, nodes = flow.cut(run)
    capped, allowed = contracts[:0], 0.0
    if frequency_cap is not None and users is not None:
        outside = np.ones(spans.nodes)
        outside[nodes] = 0
        capped = contracts[spans.by_contract(outside, run)[contracts] > 0]
        allowed = float(frequency_cap[capped] @ spans.by_contract(outside * users, run)[capped])
    need, held = math.fsum(demand[contracts]), math.fsum(supply[nodes])
    return CappedCut(contracts, nodes, need, held, allowed, capped, None)
