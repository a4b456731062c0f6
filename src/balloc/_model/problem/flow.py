"""The maximum flow from contracts to nodes, without a list of the edges."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from balloc._base.run import Run
from balloc._base.validate import Floats
from balloc._core import spans as core
from balloc._model.problem.spans import Spans


class SpanFlow(core.Flow):
    """It is kept between changes: see csrc/solvers/spans/span_flow.hpp.

    An edge carries at most its contract's frequency cap times its node's users.
    """

    def __init__(
        self,
        spans: Spans,
        demand: Floats,
        supply: Floats,
        frequency_cap: Floats | None = None,
        users: Floats | None = None,
    ) -> None:
        assert (len(demand), len(supply)) == spans.shape
        assert users is None or len(users) == spans.nodes
        assert frequency_cap is None or (users is not None and len(frequency_cap) == len(demand))
        caps, people = (np.zeros(0) if term is None else term for term in (frequency_cap, users))
        super().__init__(spans.layout, demand, supply, caps, people, Run())

    def add_contract(
        self, nodes: NDArray[np.integer], demand: float, frequency_cap: float = np.inf
    ) -> int:
        """Return the new contract's position. Its demand may be infinite."""
        contract = self.add_empty()
        self.set_row(contract, nodes, frequency_cap)
        self.set_demand(contract, demand)
        return contract

    def set_row(
        self, contract: int, nodes: NDArray[np.integer], frequency_cap: float = np.inf
    ) -> None:
        """Give other nodes to a contract that has no demand."""
        self.set_nodes(contract, np.asarray(nodes, np.int32), frequency_cap)

    def copy(self) -> SpanFlow:
        twin = SpanFlow.__new__(SpanFlow)
        core.Flow.__init__(twin, self)
        return twin
