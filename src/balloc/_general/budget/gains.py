"""Min-cost flow with gains, through its reduction to budgeted transportation.

Each arc becomes a bidder whose budget is its capacity. It buys its unused capacity from its tail at
a price of 1, and what it delivers from its head at 1 / gain. Flow is conserved just when every
supply is sold and every budget spent, so a large reward M is paid for both. No M is sure to be
large enough, so the answer is judged only by the flow problem's own balances and dual bound.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from balloc._base.errors import BallocError, InfeasibleError, InputError, listing
from balloc._base.graph import Graph
from balloc._base.immutable import Immutable, Stats
from balloc._base.labelled import Axis
from balloc._base.run import ProgressOption, Run
from balloc._base.tabular import Tabular
from balloc._base.validate import Floats, amounts, number, positions, require
from balloc._core import budget as core
from balloc._general.budget.bids import Bids

_BALANCE = 1e-8  # of the largest supply or flow
_SMALLEST_SCALE = 1e-3  # of the largest capacity, whose rounding enters every balance
_AUCTION_EPS = 1e-13  # the reward swamps the costs, so the auction needs nearly every digit
_MOST_PASSES = 1e5  # of one auction, after which a larger reward is the better bet
_REWARDS = 4 * 16.0 ** np.arange(5)  # times the largest cost; a larger one leaves too few digits
_FINEST_EPS = 1e-9  # which the digits that are left can prove
_SMALLEST_GAIN, _LARGEST_GAIN = 1e-9, 1e9
_LARGEST_NUMBER = 1e40  # which stays a valid amount when a gain and a reward have multiplied it


@dataclass(frozen=True, eq=False, repr=False)
class GeneralizedFlowResult(Immutable, Tabular):
    """A flow that balances at every node, and the potentials that bound its cost.

    Its table is ``"flow"``.

    Attributes
    ----------
    flow : ndarray, one per arc
        What enters the arc.
    cost : float
        The total cost.
    bound : float
        No flow costs less: ``capacity @ minimum(reduced, 0) - potential @ supply``, where
        ``reduced = cost + potential[tail] - gain * potential[head]``.
    potential : ndarray, one per node
        The prices behind the bound.
    status : str
        ``"optimal"`` if the bound is within `eps`; otherwise why the run ended before that.
    stats : mapping
        Times and counts of work.

    Examples
    --------
    >>> found = generalized_flow([0], [1], capacity=20, cost=3, supply=[10, -5], gain=0.5)
    >>> found.status, round(found.cost, 3)
    ('optimal', 30.0)
    """

    flow: Floats
    cost: float
    bound: float
    potential: Floats
    status: str
    stats: Stats

    def _tables(self) -> dict[str, Any]:
        return {"flow": lambda: {"arc": np.arange(len(self.flow)), "flow": self.flow}}

    def __repr__(self) -> str:
        return (
            f"<GeneralizedFlowResult: {self.status}, cost {self.cost:,.8g}, bound"
            f" {self.bound:,.8g}>"
        )


def generalized_flow(
    tail: ArrayLike,
    head: ArrayLike,
    capacity: ArrayLike,
    cost: ArrayLike,
    supply: ArrayLike,
    gain: ArrayLike,
    *,
    eps: float = 1e-4,
    time_limit: float | None = None,
    progress: ProgressOption = False,
) -> GeneralizedFlowResult:
    """Find the cheapest flow where an arc delivers `gain` times what enters it.

    At each node, what leaves minus what arrives must equal its supply. Capacities must be finite,
    and gains positive. For a supply that need not be used up, give its node a loop with a gain
    below 1.

    Parameters
    ----------
    tail, head, capacity, cost, supply
        As for `Network`, but the supplies need not add up to zero.
    gain : array_like or float
        What arrives for each unit that enters an arc, from 1e-9 to 1e9.
    eps : float, optional
        The gap allowed between cost and bound, as a share of the sum of ``abs(cost) * flow``.
    time_limit, progress
        As for `solve`.

    Returns
    -------
    GeneralizedFlowResult
        The flow, its cost, and a bound on the cost of any flow.

    Raises
    ------
    InfeasibleError
        If potentials prove that no flow exists. ``nodes`` are those left out of balance.
    BallocError
        If neither a flow nor that proof was found. An unbalanced flow is never returned.

    Examples
    --------
    Half is lost on the cheap route, and the loop takes what node 0 does not send:

    >>> arcs = [0, 0, 0], [1, 1, 0], [4, 9, 99], [1, 5, 0]
    >>> found = generalized_flow(*arcs, supply=[20, -5], gain=[0.5, 1, 0.5])
    >>> found.flow[:2].round(3).tolist()
    [4.0, 3.0]
    """
    node_axis, arc_axis = Axis("node"), Axis("arc")
    supply = amounts("supply", node_axis.align("supply", supply), signed=True)
    tail = node_axis.positions("tail", arc_axis.align("tail", tail))
    head = node_axis.positions("head", arc_axis.align("head", head))
    tail, head = positions("tail", tail, len(supply)), positions("head", head, len(supply))
    if tail.ndim != 1 or tail.shape != head.shape:
        raise InputError("tail and head must be vectors of one length")
    arcs, nodes, eps = len(tail), len(supply), number("eps", eps, _FINEST_EPS, 1.0, closed=True)
    capacity, cost = (
        amounts("capacity", arc_axis.align("capacity", capacity), arcs, broadcast=True),
        amounts("cost", arc_axis.align("cost", cost), arcs, broadcast=True, signed=True),
    )
    gain = amounts("gain", arc_axis.align("gain", gain), arcs, broadcast=True)
    usable = (gain >= _SMALLEST_GAIN) & (gain <= _LARGEST_GAIN)
    require("gain", gain, usable, "must lie between 1e-9 and 1e9")
    for name, values in (("capacity", capacity), ("cost", cost), ("supply", supply)):
        require(name, values, abs(values) <= _LARGEST_NUMBER, "must be at most 1e40")

    def bound_at(potential: Floats, costs: Floats) -> float:
        reduced = costs + potential[tail] - gain * potential[head]
        return float((capacity * np.minimum(reduced, 0)).sum() - (potential * supply).sum())

    held = np.bincount(tail, capacity, nodes) - supply
    if (held < -_BALANCE * supply).any():
        raise _infeasible(np.maximum(-held, 0), float(-held[held < 0].sum()))
    graph = Graph(2 * np.arange(arcs + 1), np.column_stack([tail, head]).ravel(), nodes)
    price = np.column_stack([np.ones(arcs), 1 / gain]).ravel()
    charge = np.column_stack([np.zeros(arcs), cost / gain]).ravel()
    dearest = float(abs(cost).max(initial=0)) or 1.0
    with Run(1, time_limit, progress) as run:
        for reward in dearest * _REWARDS:
            bids = Bids(
                graph,
                np.maximum(held, 0),
                capacity,
                reward * (1 + price) - charge,
                price,
                np.zeros(0),
            )
            sold, _, supply_price, _, work = core.transport(
                bids, _AUCTION_EPS, True, _MOST_PASSES, run
            )
            flow, potential = np.minimum(sold[1::2] / gain, capacity), reward - supply_price
            imbalance = (
                np.bincount(tail, flow, nodes) - np.bincount(head, gain * flow, nodes) - supply
            )
            allowed = _BALANCE * max(
                abs(supply).max(initial=0),
                flow.max(initial=0),
                _SMALLEST_SCALE * capacity.max(initial=0),
            )
            if (abs(imbalance) <= allowed).all():
                total, bound = float((cost * flow).sum()), bound_at(potential, cost)
                allowed_gap = eps * abs(cost * flow).sum() + dearest * allowed
                status = (
                    "optimal"
                    if total - bound <= allowed_gap
                    else run.cut_short(f"cost {total:.8g}, bound {bound:.8g}")
                )
                return GeneralizedFlowResult(
                    flow,
                    total,
                    min(bound, total),
                    potential,
                    status,
                    Stats(seconds=run.seconds, **work),
                )
            # Without costs every flow is worth 0, so a bound above that shows that there is none.
            deficit = bound_at(potential, 0 * cost) / (abs(potential).max() or 1.0)
            if deficit > allowed:
                raise _infeasible(np.where(abs(imbalance) > allowed, imbalance, 0), deficit)
            if run.seconds_left <= 0:
                break
    raise BallocError(
        "no flow was found that balances every node (the best is off by"
        f" {abs(imbalance).max():.3g}), and no proof that there is none; allow more time, or bring"
        " the gains and capacities closer together"
    )


def _infeasible(imbalance: Floats, deficit: float) -> InfeasibleError:
    nodes = np.flatnonzero(imbalance)
    text = (
        f"no flow meets the supplies: at least {deficit:,.6g} stays out of balance, as at nodes"
        f" {listing(nodes, len(nodes))}"
    )
    return InfeasibleError(text, (), nodes, deficit)
