"""The prices that a solve starts from: none, or those of an earlier plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError
from balloc._base.validate import TINY, Floats
from balloc._model.penalties.curves import Curve
from balloc._model.problem import Problem, model_of
from balloc._model.problem.ids import as_arrow
from balloc._planning.allocate.market import Market
from balloc._serving import Plan, PricePlan
from balloc._serving.prices import NODE_PRICE, RATIO, SUPPLY, UNIT

_LARGEST_PRICE = 1e150  # the product of two must be finite
_LEAST_CHANGE = 1e-6  # edges and costs may have changed too, which the measure does not see
_REVENUE_CHANGE = 1e-2  # assumed for spot prices and values, since a plan does not keep them


@dataclass(frozen=True, eq=False)
class Prices:
    contracts: Floats  # a plan's tables
    nodes: Floats
    change: float = 0.0  # the share by which the market has moved since, or 0 for no prices
    tie: float = 0.0


def cold_start(market: Market) -> Prices:
    return Prices(np.zeros((len(market.demand), 5)), np.zeros((len(market.supply), 4)))


def warm_start(earlier: object, problem: Problem, market: Market, curve: Curve) -> Prices:
    """Carry prices over, by id where both sides have ids. A plan without any starts cold."""
    plan = getattr(earlier, "plan", earlier)
    if not isinstance(plan, Plan):
        raise InputError(f"warm_start must be a result or a plan, not {type(earlier).__name__}")
    start = cold_start(market)
    if not isinstance(plan, PricePlan) or plan._nodes is None or plan._kind != curve.kind:
        return start
    new, old = matching(
        "contract",
        problem.contract_ids,
        plan.contract_ids,
        len(start.contracts),
        len(plan._contracts),
    )
    start.contracts[new] = plan._contracts[old]
    ids = model_of(problem).node_ids, plan._labels.node_sequence
    new, old = matching("node", *ids, len(start.nodes), len(plan._nodes))
    start.nodes[new] = plan._nodes[old]
    # Prices move about as much as the numbers do.
    changes = (
        abs(start.contracts[:, RATIO] - market.ideal_share) / np.maximum(market.ideal_share, TINY),
        abs(start.contracts[:, UNIT] - market.unit) / np.maximum(market.unit, TINY),
        abs(start.nodes[:, SUPPLY] - market.supply) / np.maximum(market.supply, TINY),
    )
    change = max(float(np.minimum(moves, 1).mean()) if len(moves) else 0.0 for moves in changes)
    if market.has_revenue or plan._yields.has_spot_price:
        change = max(change, _REVENUE_CHANGE)
    if (
        not (start.nodes[:, NODE_PRICE] >= 0).all()
        or abs(start.nodes).max(initial=0) > _LARGEST_PRICE
    ):
        return cold_start(market)
    return at_least_spot(Prices(start.contracts, start.nodes, max(change, _LEAST_CHANGE)), market)


def at_least_spot(start: Prices, market: Market) -> Prices:
    """Raise the node prices that are below their spot prices, in place."""
    if len(market.spot_price):
        start.nodes[:, NODE_PRICE] = np.maximum(start.nodes[:, NODE_PRICE], market.spot_price)
    return start


def matching(
    noun: str, new: Sequence[str] | None, old: Sequence[str] | None, size: int, old_size: int
) -> tuple[NDArray[np.intp] | slice, NDArray[np.intp] | slice]:
    """The positions in the problem and in a plan of what both have."""
    if new is None or old is None or new == old:
        if size != old_size:
            raise InputError(
                f"the plan has {old_size:,} {noun}s and the problem {size:,}; "
                f"to match them, both need {noun} ids"
            )
        return slice(None), slice(None)
    import pyarrow.compute as pc

    found = pc.index_in(as_arrow(new), as_arrow(old)).fill_null(-1).to_numpy().astype(np.intp)
    return np.flatnonzero(found >= 0), found[found >= 0]
