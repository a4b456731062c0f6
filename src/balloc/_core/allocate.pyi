from typing import TypeAlias

from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices
from balloc._model.penalties.curves import Curve
from balloc._planning.allocate.market import Market

# Delivered by contract, load by node, penalty by contract, regret by contract.
_Tally: TypeAlias = tuple[Floats, Floats, Floats, Floats]

def ideals(graph: Graph, supply: Floats, demand: Floats, run: Run, /) -> tuple[Floats, Floats]: ...
def feasibility(
    graph: Graph, supply: Floats, demand: Floats, tolerance: float, run: Run, /
) -> tuple[float, Indices, Indices]: ...

# The amount on each edge, and the contracts and nodes of a minimum cut.
def capped_flow(
    graph: Graph, supply: Floats, demand: Floats, frequency_cap: Floats, users: Floats, run: Run, /
) -> tuple[Floats, Indices, Indices]: ...

# Overwrites the plan's contracts and nodes. A change of 0 starts cold. Returns the plan's tie,
# whether the run finished, the work done, and the size of the slack graph.
def solve(
    market: Market,
    curve: Curve,
    contracts: Floats,
    nodes: Floats,
    tolerance: float,
    change: float,
    force_cost_scaling: bool,
    force_128_bits: bool,
    run: Run,
    /,
) -> tuple[float, bool, dict[str, float], dict[str, int]]: ...
def flow_prices(market: Market, curve: Curve, run: Run, /) -> Floats: ...
def tally(market: Market, curve: Curve, amounts: Floats, run: Run, /) -> _Tally: ...

# Writes `amounts`.
def tally_plan(
    market: Market,
    curve: Curve,
    contracts: Floats,
    nodes: Floats,
    tie: float,
    amounts: Floats,
    run: Run,
    /,
) -> _Tally: ...
