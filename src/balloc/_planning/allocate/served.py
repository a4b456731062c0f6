"""Whether a server, which finds each node's price for itself, arrives at the solver's amounts.

It always does unless a contract's unit is nearly lost in the rounding of the prices. Under a linear
penalty the server may then see a tie where the solver saw none.
"""

from __future__ import annotations

import numpy as np

from balloc._base.run import Run
from balloc._base.validate import Floats
from balloc._model.penalties.curves import Curve
from balloc._planning.allocate.market import Market
from balloc._planning.allocate.scoring import score_plan
from balloc._planning.allocate.starts import Prices
from balloc._serving import Labels, PricePlan
from balloc._serving.prices import PRICE, UNIT
from balloc._serving.yields import Offer, PlanYields

# Prices count as tied within this share of their size: Pieces::blur in balloc/curves.hpp.
_BLUR = 2.0**-48
# A level has about twice as many digits.
_LEVEL_ROUNDING = 2.0**-104
# The shares are checked if rounding is more than this share of some contract's unit.
_DOUBTFUL = 2.0**-32
# A server's share may be off by this much, or by as much as the proof's gap if that is more.
_SHARE_ERROR = 1e-6
# A server counts prices as tied within three blurs. Units that are multiples of this many, and all
# their sums, are either tied exactly or clearly apart.
_BLURS_PER_STEP = 16


def is_served(
    market: Market, curve: Curve, prices: Prices, amounts: Floats | None, gap: float, run: Run
) -> bool:
    """Whether the plan's shares on the forecast's own nodes give `amounts`, which are by edge.

    A compact market has none, and takes them from the plan.

    An l2 plan is served by other prices, which promise only each contract's total.
    """
    if curve.kind == "l2" or not _is_doubtful(market, curve, prices):
        return True
    if amounts is None:

        def serves(part: Market, nodes: Floats) -> bool:
            listed = score_plan(part, curve, prices.contracts, nodes, prices.tie, run).amounts
            return is_served(part, curve, prices, listed, gap, run)

        return all(serves(part, prices.nodes[block.nodes]) for part, block in market.blocks(run))
    graph, capped = market.graph, len(market.frequency_cap) > 0
    by_node = graph.matrix(np.arange(graph.edges)).tocsc()
    edges, supply = by_node.data, np.where(market.supply > 0, market.supply, np.inf)
    yields = PlanYields(
        has_spot_price=len(market.spot_price) > 0,
        has_value=len(market.value) > 0,
        frequency_cap=market.frequency_cap if capped else None,
    )
    table = (curve.xs, curve.ys) if len(curve.xs) else None
    numbers = prices.contracts, None, table, prices.tie
    plan = PricePlan(Labels(graph.rows, 0), curve.name, curve.kind, *numbers, yields)
    offer = Offer(
        market.value[edges] if yields.has_value else None,
        market.spot_price if yields.has_spot_price else None,
        market.users / supply if capped else None,
    )
    sets = by_node.indptr.astype(np.int64), by_node.indices.astype(np.int32, copy=False)
    supply = supply[graph.indices[edges]]
    error = abs(plan._offered_shares(*sets, offer) - amounts[edges] / supply)
    return bool(error.max(where=supply < np.inf, initial=0) <= max(_SHARE_ERROR, gap))


def distinct_units(market: Market, curve: Curve, prices: Prices) -> Floats:
    """Linear units, each rounded up by just enough to stand clear of the rounding of its price."""
    rise = np.diff(curve.ys)
    least_rise = rise.min(where=rise > 0, initial=curve.size) or 1.0
    blur = _BLUR * abs(prices.contracts[:, PRICE]) + prices.tie
    step = np.ldexp(1.0, np.frexp(_BLURS_PER_STEP * blur / least_rise)[1])
    doubtful = blur > _DOUBTFUL * market.unit * least_rise
    return np.where(doubtful, np.ceil(market.unit / step) * step, market.unit)


def _is_doubtful(market: Market, curve: Curve, prices: Prices) -> bool:
    rounding = _BLUR if curve.kind == "linear" else _LEVEL_ROUNDING
    price, unit = prices.contracts[:, PRICE], prices.contracts[:, UNIT]
    lost = rounding * abs(price) > _DOUBTFUL * unit * curve.size
    return bool((lost & (market.ideal_share > 0)).any())
