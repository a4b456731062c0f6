"""A network in the fixed-point units that the solvers count in."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import Floats, Indices
from balloc._general.flow.network import Network

# The bits kept of the smallest cost and the smallest amount, where the range allows. Amounts keep
# all of a float's, so that supplies which balance as floats still do.
_COST_DIGITS, _FLOW_DIGITS = 46, 60

# The bits of a 128-bit integer that costs and amounts may fill once they are summed over the
# network. The rest is the solvers' margin.
_COST_BITS, _FLOW_BITS = 118, 123

# The same for 64 bits: for the cost of a longest path, and for the capacities at a node.
_NARROW_COST_BITS, _NARROW_FLOW_BITS = 57, 60

# A network counts as large and dense from this many arcs a node, and as many for this many nodes.
# Below that, 128 bits cost only milliseconds.
_DENSE, _FEW_NODES = 24, 1000

# The relative errors that fixed point may leave in the total cost and in the supplies.
COST_ERROR, SUPPLY_ERROR = 1e-10, 1e-12


@dataclass(frozen=True, eq=False)
class Scaled:
    """See FlowProblem in csrc/solvers/mincost. The amounts are all int64 or all float64."""

    tail: Indices
    head: Indices
    lower: NDArray[Any]
    capacity: NDArray[Any]
    supply: NDArray[Any]
    cost: NDArray[Any]
    unlimited: NDArray[np.bool_]
    flow_shift: int
    cost_shift: int
    rounding: float


def scaled(network: Network) -> Scaled:
    lower, capacity, supply = amounts = network.lower, network._limits, network.supply
    unlimited = network.capacity == np.inf
    flow_shift, rounding, size = 0, 0.0, len(network.tail) + len(supply) + 1
    if any(array.dtype.kind == "f" and len(array) for array in amounts):
        lower, capacity, supply = (array.astype(np.float64) for array in amounts)
        # A capacity that no flow could reach must not use up the range.
        reach = (
            abs(supply).sum() + 2 * abs(lower).sum() + (capacity - lower)[network.cost < 0].sum()
        )
        if not (unlimited & (network.cost < 0)).any():
            capacity = np.minimum(capacity, lower + 2 * reach + (reach == 0))
        flow_shift = shift_for(
            np.concatenate([lower, capacity, supply]),
            _FLOW_BITS - 2 * size.bit_length(),
            _FLOW_DIGITS,
        )
        rounding = network._rounding
    else:
        lower, capacity, supply = (array.astype(np.int64, copy=False) for array in amounts)
    cost, cost_shift = network.cost, 0
    if cost.dtype.kind == "f":
        cost_shift = shift_for(cost, _COST_BITS - 2 * len(supply).bit_length(), _COST_DIGITS)
    return Scaled(
        network.tail,
        network.head,
        lower,
        capacity,
        supply,
        cost,
        unlimited,
        flow_shift,
        cost_shift,
        rounding,
    )


def scaled_to_64_bits(network: Network) -> Scaled | None:
    """Coarser units for a large dense network of reals, in which it is solved twice as fast.

    Few nodes leave enough bits. Real bounds are never rounded, so a network with any gets None.
    """
    arcs, nodes = len(network.tail), len(network.supply)
    cost, supply, limits = network.cost, network.supply, network._limits
    if "f" not in (cost.dtype.kind, supply.dtype.kind) or arcs < _DENSE * max(nodes, _FEW_NODES):
        return None
    if network.lower.any() or limits.dtype.kind == "f" or cost.min() < 0:
        return None
    unlimited, lower = network.capacity == np.inf, np.zeros(arcs, supply.dtype)
    flow_shift, cost_shift, rounding = 0, 0, 0.0
    if supply.dtype.kind == "f":
        # Parallel arcs may give a node more arcs than this. The solver then takes 128 bits itself.
        flow_shift = _NARROW_FLOW_BITS - math.frexp(abs(supply).sum() / 2 * (nodes + 2))[1]
        blurred = rounding_of(supply, flow_shift).sum() > SUPPLY_ERROR * abs(supply).sum()
        if blurred or not unlimited.all():
            return None
        limits, rounding = lower, network._rounding
    if cost.dtype.kind == "f":
        cost_shift = _NARROW_COST_BITS - math.frexp(cost.max() * (nodes + 1))[1]
    ends = network.tail, network.head
    return Scaled(*ends, lower, limits, supply, cost, unlimited, flow_shift, cost_shift, rounding)


def is_accurate(problem: Scaled, flow: NDArray[Any]) -> bool:
    """Whether a whole unit of cost on all of this flow would leave its cost within tolerance."""
    if problem.cost.dtype.kind != "f":
        return True
    carrying = np.flatnonzero(flow != 0)
    amount = flow[carrying].astype(np.float64)
    blur = math.ldexp(amount.sum(), -problem.cost_shift)
    return bool(blur <= COST_ERROR * (amount * problem.cost[carrying]).sum())


def rounded(values: Floats, shift: int) -> Floats:
    """To units of 2^-shift, with halves away from zero as in the solvers."""
    units = np.ldexp(values, shift)
    whole = np.trunc(units)
    nearest: Floats = np.ldexp(whole + np.trunc(2 * (units - whole)), -shift)
    return nearest


def rounding_of(values: Floats, shift: int) -> Floats:
    """By how much each value changes when it is rounded."""
    return abs(rounded(values, shift) - values)


def scaled_capacities(network: Network, limits: NDArray[Any]) -> Scaled:
    """For a maximum flow, which reads no amounts but these finite capacities."""
    shift = 0
    if limits.dtype.kind == "f":
        shift = shift_for(limits, _FLOW_BITS - 2 * len(limits).bit_length(), _FLOW_DIGITS)
    unlimited = network.capacity == np.inf
    return Scaled(
        network.tail,
        network.head,
        network.lower,
        limits,
        network.supply,
        network.cost,
        unlimited,
        shift,
        0,
        0.0,
    )


def shift_for(values: Floats, bits: int, digits: int) -> int:
    """The least power of two that makes the values whole, or gives the smallest this many bits.

    The largest stays below 2^bits.
    """
    sizes = abs(values[values != 0])
    if not len(sizes):
        return 0
    least = sizes.min(keepdims=True)
    most = min(digits - math.frexp(least[0])[1], bits - math.frexp(sizes.max())[1])
    # The smallest value alone usually needs that much, which spares a slow pass over all.
    return most if _fraction_bits(least) >= most else min(_fraction_bits(sizes), most)


def _fraction_bits(sizes: Floats) -> int:
    """The least power of two that makes all of these positive numbers whole."""
    fraction, exponent = np.frexp(sizes)
    mantissa = (fraction * 2.0**53).astype(np.int64)
    lowest_bit = np.frexp((mantissa & -mantissa).astype(np.float64))[1] - 1
    return int((53 - lowest_bit - exponent).max())
