"""Fair, proven-optimal allocation of supply to demand on large bipartite graphs.

The names below are the public API. Each loads on first use, so that a server which only queries
plans never imports SciPy or Arrow.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

_EXPORTS = {
    "_base.errors": (
        "BallocError",
        "BallocWarning",
        "InfeasibleError",
        "InputError",
        "RangeError",
        "StoreError",
        "UnboundedError",
    ),
    "_base.run": ("Progress",),
    "_model.problem": ("Problem",),
    "_model.reading.problem": ("read_problem",),
    "_planning.allocate": (
        "Convex",
        "ObjectiveParts",
        "PiecewiseLinear",
        "Result",
        "TradeOff",
        "solve",
        "trade_off",
    ),
    "_planning.assess": ("Evaluation", "Headroom", "evaluate", "headroom"),
    "_serving": ("Plan", "Server", "get_include", "get_library", "load_plan"),
    "_general.flow": (
        "FlowResult",
        "MaxFlowResult",
        "Network",
        "convex_cost_flow",
        "max_flow",
        "max_flow_min_cost",
        "min_cost_flow",
    ),
    "_general.flow.dimacs": ("read_dimacs",),
    "_general.budget": (
        "BudgetResult",
        "GeneralizedFlowResult",
        "budgeted_transport",
        "generalized_flow",
    ),
    "_planning.booking": (
        "Availability",
        "BayesianNetwork",
        "Bookable",
        "BookingDesk",
        "Count",
        "DeliveryVerdict",
        "PriorityOrders",
        "Traffic",
        "can_deliver",
        "max_bookable",
        "priority_orders",
    ),
    "_general.proportional.solver": (
        "ProportionalResult",
        "match_shards",
        "proportional_allocation",
    ),
    "_planning.allocate_shards": ("ShardedResult", "solve_shards"),
    "_shards.writer": ("write_shards",),
    "_delivery.pacer.pacer": ("Pacer", "load_pacer"),
    "_delivery.forecast.forecasting": ("forecast",),
    "_delivery.reporting.explanation": ("Explanation",),
    "_delivery.simulation.simulation": ("simulate",),
    "_delivery.simulation.outcome": ("Simulation",),
    "_delivery.workers.worker": ("Worker",),
    "_general.balance": ("BalanceResult", "balance_loads"),
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}

if _TYPE_CHECKING:
    from balloc import datasets as datasets
    from balloc._base.errors import BallocError as BallocError
    from balloc._base.errors import BallocWarning as BallocWarning
    from balloc._base.errors import InfeasibleError as InfeasibleError
    from balloc._base.errors import InputError as InputError
    from balloc._base.errors import RangeError as RangeError
    from balloc._base.errors import StoreError as StoreError
    from balloc._base.errors import UnboundedError as UnboundedError
    from balloc._base.run import Progress as Progress
    from balloc._delivery.forecast.forecasting import forecast as forecast
    from balloc._delivery.pacer.pacer import Pacer as Pacer
    from balloc._delivery.pacer.pacer import load_pacer as load_pacer
    from balloc._delivery.reporting.explanation import Explanation as Explanation
    from balloc._delivery.simulation.outcome import Simulation as Simulation
    from balloc._delivery.simulation.simulation import simulate as simulate
    from balloc._delivery.workers.worker import Worker as Worker
    from balloc._general.balance import BalanceResult as BalanceResult
    from balloc._general.balance import balance_loads as balance_loads
    from balloc._general.budget import BudgetResult as BudgetResult
    from balloc._general.budget import GeneralizedFlowResult as GeneralizedFlowResult
    from balloc._general.budget import budgeted_transport as budgeted_transport
    from balloc._general.budget import generalized_flow as generalized_flow
    from balloc._general.flow import FlowResult as FlowResult
    from balloc._general.flow import MaxFlowResult as MaxFlowResult
    from balloc._general.flow import Network as Network
    from balloc._general.flow import convex_cost_flow as convex_cost_flow
    from balloc._general.flow import max_flow as max_flow
    from balloc._general.flow import max_flow_min_cost as max_flow_min_cost
    from balloc._general.flow import min_cost_flow as min_cost_flow
    from balloc._general.flow.dimacs import read_dimacs as read_dimacs
    from balloc._general.proportional.solver import ProportionalResult as ProportionalResult
    from balloc._general.proportional.solver import match_shards as match_shards
    from balloc._general.proportional.solver import (
        proportional_allocation as proportional_allocation,
    )
    from balloc._model.problem import Problem as Problem
    from balloc._model.reading.problem import read_problem as read_problem
    from balloc._planning.allocate import Convex as Convex
    from balloc._planning.allocate import ObjectiveParts as ObjectiveParts
    from balloc._planning.allocate import PiecewiseLinear as PiecewiseLinear
    from balloc._planning.allocate import Result as Result
    from balloc._planning.allocate import TradeOff as TradeOff
    from balloc._planning.allocate import solve as solve
    from balloc._planning.allocate import trade_off as trade_off
    from balloc._planning.allocate_shards import ShardedResult as ShardedResult
    from balloc._planning.allocate_shards import solve_shards as solve_shards
    from balloc._planning.assess import Evaluation as Evaluation
    from balloc._planning.assess import Headroom as Headroom
    from balloc._planning.assess import evaluate as evaluate
    from balloc._planning.assess import headroom as headroom
    from balloc._planning.booking import Availability as Availability
    from balloc._planning.booking import BayesianNetwork as BayesianNetwork
    from balloc._planning.booking import Bookable as Bookable
    from balloc._planning.booking import BookingDesk as BookingDesk
    from balloc._planning.booking import Count as Count
    from balloc._planning.booking import DeliveryVerdict as DeliveryVerdict
    from balloc._planning.booking import PriorityOrders as PriorityOrders
    from balloc._planning.booking import Traffic as Traffic
    from balloc._planning.booking import can_deliver as can_deliver
    from balloc._planning.booking import max_bookable as max_bookable
    from balloc._planning.booking import priority_orders as priority_orders
    from balloc._serving import Plan as Plan
    from balloc._serving import Server as Server
    from balloc._serving import get_include as get_include
    from balloc._serving import get_library as get_library
    from balloc._serving import load_plan as load_plan
    from balloc._shards.writer import write_shards as write_shards
else:
    __all__ = sorted(_MODULE_OF)

    def __getattr__(name: str) -> object:
        if name == "datasets":
            return _import_module("balloc.datasets")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'balloc' has no attribute {name!r}")
        value = globals()[name] = getattr(_import_module(f"balloc.{_MODULE_OF[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
