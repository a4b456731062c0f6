"""An allocation, which is its plan's answer on every edge and need never be listed whole."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from balloc._base.graph import Graph
from balloc._base.immutable import Immutable
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices
from balloc._model.penalties.curves import Curve
from balloc._model.problem import Spans
from balloc._model.problem.spans import Block
from balloc._planning.allocate.market import Market
from balloc._planning.allocate.scoring import Score, score, score_blocks
from balloc._serving import Plan

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_AMOUNT_BYTES = 8


@dataclass(frozen=True, eq=False)
class Amounts(Immutable):
    """The amounts on the edges of `spans`."""

    spans: Spans
    plan: Plan
    listed: Floats | None  # by edge of `spans.graph`; or None, and then they come from the plan

    def matrix(self) -> csr_array[Any, tuple[int, int]]:
        if self.listed is not None:
            return self.spans.graph.matrix(self.listed)
        graph = self.spans.listed("result.allocation", _AMOUNT_BYTES)
        amounts = np.empty(graph.edges)
        for contract in range(graph.rows):
            edges = slice(*graph.indptr[contract : contract + 2])
            amounts[edges] = self._of_row(contract, graph.indices[edges])
        return graph.matrix(amounts, copy=False)

    def row(self, contract: int) -> tuple[Indices, Floats]:
        """A contract's nodes, and what it gets of each."""
        if self.listed is None:
            nodes = self.spans.row(contract)
            return nodes, self._of_row(contract, nodes)
        edges = slice(*self.spans.graph.indptr[contract : contract + 2])
        return self.spans.graph.indices[edges], self.listed[edges]

    def batches(self) -> Iterator[tuple[Indices, Indices, Floats]]:
        """The contract, node and amount of every edge in order, a bounded number at a time."""
        if self.listed is not None:
            yield self.spans.graph.edge_rows(), self.spans.graph.indices, self.listed
            return
        for first, graph in self.spans.row_batches():
            contracts = graph.edge_rows() + np.int32(first)
            yield contracts, graph.indices, self._of_pairs(contracts, graph.indices)

    def taken(self, nodes: Indices) -> Floats:
        """What each contract gets of these nodes."""
        if self.listed is None:
            block = self.spans.block_of(nodes)
            return _row_sums(block.graph, self.of_block(block))
        chosen = np.zeros(self.spans.nodes)
        chosen[nodes] = 1
        return np.asarray(self.spans.graph.matrix(self.listed, copy=False) @ chosen)

    def of_block(self, block: Block) -> Floats:
        return self._of_pairs(block.graph.edge_rows(), block.nodes[block.graph.indices])

    def score(self, market: Market, curve: Curve, run: Run) -> Score:
        """What they deliver and cost in a market with the same edges."""
        if self.listed is not None:
            return score(market, curve, self.listed, run)
        if not market.is_compact:
            return score(market, curve, self.matrix().data, run)

        def scored(part: Market, block: Block) -> Score:
            return score(part, curve, self.of_block(block), run)

        return score_blocks(market, curve, scored, run)

    def _of_row(self, contract: int, nodes: Indices) -> Floats:
        return self._of_pairs(np.full(len(nodes), contract, np.int32), nodes)

    def _of_pairs(self, contracts: Indices, nodes: Indices) -> Floats:
        return self.plan._valued_amounts(contracts, nodes, None)


def _row_sums(graph: Graph, values: Floats) -> Floats:
    return np.bincount(graph.edge_rows(), values, graph.rows).astype(np.float64)
