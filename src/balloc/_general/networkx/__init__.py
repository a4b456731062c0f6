"""balloc as a backend of NetworkX.

Every ``import networkx`` runs this file, so it imports nothing. The solvers load with `backend`,
on the first call.
"""

_MAX_FLOW = "Runs the pseudoflow algorithm, whichever of NetworkX's own `flow_func` names."
_MIN_COST = "Runs balloc's network simplex or cost scaling, whichever suits the graph."


def backend_info() -> dict[str, object]:
    """What NetworkX lists about the backend, in its own documentation and docstrings."""
    notes = {
        "capacity_scaling": _MIN_COST,
        "max_flow_min_cost": _MIN_COST,
        "min_cost_flow": _MIN_COST,
        "min_cost_flow_cost": _MIN_COST,
        "network_simplex": _MIN_COST,
        "maximum_flow": _MAX_FLOW,
        "maximum_flow_value": _MAX_FLOW,
        "minimum_cut": _MAX_FLOW,
        "minimum_cut_value": _MAX_FLOW,
    }
    return {
        "backend_name": "balloc",
        "project": "balloc",
        "package": "balloc",
        "short_summary": "Exact maximum and min-cost flows in C++.",
        "functions": {name: {"additional_docs": note} for name, note in notes.items()},
    }
