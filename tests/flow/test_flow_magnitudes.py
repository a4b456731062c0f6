"""A flow that is called optimal keeps its bounds and has a proof, beside numbers of any size."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import balloc
from balloc import Network, convex_cost_flow, min_cost_flow


def exact_cost(network):
    """By cancelling negative cycles in fractions. Supplies enter by very profitable arcs."""
    nodes = len(network.supply)
    supply = [Fraction(float(value)) for value in network.supply]
    ends = zip(network.tail, network.head, network.capacity, network.cost, strict=True)
    arcs = [[t, h, Fraction(float(u)), Fraction(float(c))] for t, h, u, c in ends]
    given_arcs, prize = len(arcs), 1 + sum(abs(arc[3]) for arc in arcs)
    arcs += [[nodes, v, b, -prize] if b > 0 else [v, nodes, -b, 0] for v, b in enumerate(supply)]
    arcs += [[h, t, 0, -c] for t, h, _, c in arcs]
    half = len(arcs) // 2
    while True:
        distance, last, moved = [0] * (nodes + 1), [None] * (nodes + 1), None
        for _ in range(nodes + 2):
            moved = None
            for k, (t, h, room, c) in enumerate(arcs):
                if room > 0 and distance[t] + c < distance[h]:
                    distance[h], last[h], moved = distance[t] + c, k, h
        if moved is None:
            return float(sum(arcs[k][3] * arcs[half + k][2] for k in range(given_arcs)))
        for _ in range(nodes + 1):
            moved = arcs[last[moved]][0]
        cycle = [last[moved]]
        while arcs[cycle[-1]][0] != moved:
            cycle.append(last[arcs[cycle[-1]][0]])
        amount = min(arcs[k][2] for k in cycle)
        for k in cycle:
            arcs[k][2] -= amount
            arcs[(k + half) % (2 * half)][2] += amount


def with_stand_ins(seed):
    """A feasible network in which some costs and capacities are as large as 1e100."""
    rng = np.random.default_rng(seed)
    nodes, arcs = rng.integers(2, 6), rng.integers(2, 10)
    tail, head = rng.integers(nodes, size=(2, arcs))
    hidden = rng.integers(0, 9, arcs) / 4 * (rng.random(arcs) < 0.5)
    capacity, cost = hidden + 3 * rng.random(arcs), rng.normal(0.5, 1, arcs)
    capacity[rng.random(arcs) < 0.25] = 10 ** rng.uniform(10, rng.choice([40, 100]))
    cost[rng.random(arcs) < 0.25] = 10 ** rng.uniform(10, rng.choice([40, 100]))
    supply = np.bincount(tail, hidden, nodes) - np.bincount(head, hidden, nodes)
    return Network(tail, head, capacity, cost, supply)


def assert_optimal(network, result, error):
    flow, nodes = result.flow, len(network.supply)
    assert ((flow >= 0) & (flow <= network.capacity)).all()
    out, back = (np.bincount(ends, flow, nodes) for ends in (network.tail, network.head))
    assert (abs(out - back - network.supply) <= error * (1 + out + back)).all()
    assert abs(result.cost - exact_cost(network)) <= error * (1 + flow @ abs(network.cost))


@given(st.integers(0, 2**32))
def test_stand_ins_give_the_optimum_or_a_range_error(seed):
    network = with_stand_ins(seed)
    try:
        result = min_cost_flow(network)
    except balloc.RangeError:
        optimum = abs(exact_cost(network))
        assert optimum > 1e6, "only a stand-in that is really used may be refused"
        return
    assert result.status == "optimal"
    assert_optimal(network, result, 1e-9)
    if result.flow @ abs(network.cost) < 1e6:
        potential, flow = result.potential, result.flow
        reduced = network.cost + potential[network.tail] - potential[network.head]
        assert (reduced[flow < network.capacity] >= -1e-6).all()
        assert (reduced[flow > 0] <= 1e-6).all()


@pytest.mark.filterwarnings("ignore::balloc.BallocWarning")
@given(st.integers(0, 2**32))
def test_stand_ins_never_make_a_wrong_convex_flow_optimal(seed):
    network = with_stand_ins(seed)
    try:
        result = convex_cost_flow(network)
    except balloc.RangeError:
        return
    if result.status == "optimal":
        assert_optimal(network, result, 1e-6)


def test_a_huge_cost_that_is_never_paid():
    assert min_cost_flow(Network([0, 0, 0], [1, 1, 1], 5, [0.0, -1.0, 1e35], [5, -5])).cost == -5


def test_a_huge_capacity_that_is_never_reached():
    result = min_cost_flow(Network([0, 1], [1, 0], [2.5, 1e35], [0, -1], [0, 0]))
    assert result.flow.tolist() == [2.5, 2.5]
