from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices

# Returns the factor, the limiting contracts and nodes, whether it is proved, the number of flows,
# and the allocation as (amount, contract, node).
def headroom(
    graph: Graph, supply: Floats, demand: Floats, run: Run, /
) -> tuple[float, Indices, Indices, bool, int, tuple[Floats, Indices, Indices]]: ...
