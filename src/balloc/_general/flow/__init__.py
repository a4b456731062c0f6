"""Maximum and min-cost flows on general networks."""

from balloc._general.flow.convex import convex_cost_flow
from balloc._general.flow.linear import min_cost_flow
from balloc._general.flow.maximum import max_flow, max_flow_min_cost
from balloc._general.flow.network import Network
from balloc._general.flow.result import FlowResult, MaxFlowResult

__all__ = [
    "FlowResult",
    "MaxFlowResult",
    "Network",
    "convex_cost_flow",
    "max_flow",
    "max_flow_min_cost",
    "min_cost_flow",
]
