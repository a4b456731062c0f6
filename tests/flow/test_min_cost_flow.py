import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment, linprog

import balloc
from balloc import Network, min_cost_flow
from benchmarks import networks

INF = np.inf
methods = pytest.mark.parametrize("method", ["cost_scaling", "network_simplex"])


def random_network(seed, real=False):
    """With loops, parallel arcs, lower bounds, negative costs and infinite capacities."""
    rng = np.random.default_rng(seed)
    nodes = rng.integers(1, 12)
    arcs = rng.integers(1, 5 * nodes)
    tail, head = rng.integers(nodes, size=(2, arcs))
    lower = rng.integers(-2, 3, arcs) * (rng.random(arcs) < 0.2)
    room, cost = rng.integers(0, 9, arcs), rng.integers(rng.choice([-9, -1, 0]), 20, arcs)
    if real:
        lower, room, cost = lower * 0.1, room * rng.random(arcs), cost * rng.random(arcs)
    hidden = lower + room * rng.choice([0, 1, 1, 2] if rng.random() < 0.3 else [0, 1], arcs)
    supply = np.zeros(nodes, hidden.dtype)
    np.add.at(supply, tail, hidden * (tail != head))
    np.subtract.at(supply, head, hidden * (tail != head))
    supply[np.argmax(abs(supply))] -= supply.sum()
    capacity = np.where(rng.random(arcs) < rng.choice([0, 0.3]), INF, lower + room)
    return Network(tail, head, capacity, cost, supply, lower=lower)


def incidence(network):
    return (np.eye(len(network.supply))[network.tail] - np.eye(len(network.supply))[network.head]).T


def certify(network, result, slack=0):
    """A feasible flow that keeps complementary slackness is optimal."""
    flow, price = result.flow.astype(object), result.potential.astype(object)
    out = np.zeros(len(price), dtype=object)
    np.add.at(out, network.tail, flow)
    np.subtract.at(out, network.head, flow)
    assert (abs(out - network.supply) <= slack).all()
    assert ((flow >= network.lower - slack) & (flow <= network.capacity + slack)).all()
    reduced = network.cost.astype(object) + price[network.tail] - price[network.head]
    assert (reduced[flow < network.capacity - slack] >= -slack).all()
    assert (reduced[flow > network.lower + slack] <= slack).all()
    assert abs(result.cost - flow @ network.cost.astype(object)) <= slack
    assert (result.status, result.bound) == ("optimal", result.cost)


def check_cut(network, error):
    inside = np.isin(np.arange(len(network.supply)), error.nodes)
    leaving, entering = (
        inside[network.tail] & ~inside[network.head],
        ~inside[network.tail] & inside[network.head],
    )
    carried = network.capacity[leaving].sum() - network.lower[entering].sum()
    assert network.supply[inside].sum() - carried == pytest.approx(error.deficit)
    assert error.deficit > 0


@methods
@given(st.integers(0, 2**32), st.booleans())
def test_every_outcome_is_that_of_a_linear_program(method, seed, real):
    network = random_network(seed, real)
    bounds = np.c_[network.lower, network.capacity]
    program = {"A_eq": incidence(network), "b_eq": network.supply, "bounds": bounds}
    if linprog(0 * network.cost, **program).status == 2:
        with pytest.raises(balloc.InfeasibleError) as caught:
            min_cost_flow(network, method=method)
        check_cut(network, caught.value)
    elif (found := linprog(network.cost, **program)).status != 0:
        with pytest.raises(balloc.UnboundedError):
            min_cost_flow(network, method=method)
    else:
        result = min_cost_flow(network, method=method)
        certify(network, result, 1e-9 * real)
        assert result.cost == pytest.approx(found.fun, abs=1e-7)
        assert isinstance(result.cost, float if real else int)


@methods
@pytest.mark.parametrize("family", networks.FAMILIES)
def test_generated_networks_are_certified(family, method):
    network = networks.FAMILIES[family](5000)
    certify(network, min_cost_flow(network, method=method))


@pytest.mark.parametrize("factor", [1, 10**6 + 3, 10**13 + 37])
@given(st.sampled_from(list(networks.FAMILIES)), st.integers(0, 2**32))
def test_the_crossover_ends_cost_scaling_exactly(factor, family, seed):
    rng = np.random.default_rng(seed)
    made = networks.FAMILIES[family](int(rng.integers(300, 1500)))
    cost = np.minimum(made.cost, 10**5) * factor + rng.integers(factor + 1, size=len(made.cost))
    network = Network(made.tail, made.head, made.capacity, cost, made.supply)
    certify(network, min_cost_flow(network, method="cost_scaling"))


@methods
@pytest.mark.parametrize("kind", ["usual", "negative", "ties", "real", "narrow"])
@given(st.integers(0, 2**32))
def test_sifting_finds_the_arcs_that_the_first_set_lacks(method, kind, seed):
    """With over 24 arcs a node. Negative costs fill far more arcs than a basis has."""
    rng = np.random.default_rng(seed)
    nodes = rng.integers(2, 16)
    tail, head = rng.integers(nodes, size=(2, nodes * rng.integers(25, 120)))
    capacity = rng.integers(2 if kind == "narrow" else 50, size=len(tail))
    cost = rng.integers(-50 * (kind == "negative"), 2 if kind == "ties" else 99, len(tail))
    hidden = capacity * (rng.random(len(tail)) < 0.7) * (tail < head)
    supply = (np.bincount(tail, hidden, nodes) - np.bincount(head, hidden, nodes)).astype(int)
    network = Network(tail, head, capacity, cost / 7 if kind == "real" else cost, supply)
    certify(network, min_cost_flow(network, method=method), 1e-8 * (kind == "real"))


@methods
@pytest.mark.parametrize("dearest", [1, 1e15])
def test_dense_transport_in_reals(method, dearest):
    """It is tried in 64 bits. One very dear arc leaves too few for the others."""
    made = networks.clouds(160, real=True)
    cost = np.r_[made.cost[0] * dearest, made.cost[1:]]
    network = Network(made.tail, made.head, None, cost, made.supply)
    result, matrix = min_cost_flow(network, method=method), cost.reshape(160, 160)
    certify(network, result, 1e-9)
    assert result.cost == pytest.approx(matrix[linear_sum_assignment(matrix)].mean(), rel=1e-11)


def test_a_slow_simplex_hands_over_to_cost_scaling():
    network = networks.grid(3000, 16)
    result = min_cost_flow(network)
    assert result.stats["method"] == "cost_scaling"
    certify(network, result)


def transport(supply, demand, cost):
    """Supplies are upper limits, so a last node takes what is left."""
    m, n = np.shape(cost)
    tail = np.r_[np.repeat(np.arange(m), n), np.arange(m)]
    head = np.r_[np.tile(np.arange(n), m) + m, np.full(m, m + n)]
    return Network(
        tail,
        head,
        None,
        np.r_[np.ravel(cost), [0] * m],
        [*supply, *(-d for d in demand), sum(demand) - sum(supply)],
    )


def arcs(supply, *rows):
    return Network(*map(list, zip(*rows, strict=True)), supply)


E18 = 10**18
CASES = {
    "decimal costs": (transport([3, 2], [1, 4], [[0.3, 0.2], [0.5, 0.2]]), 1.1),
    "small costs": (
        transport([1e6, 1e6], [1e6, 1e6], [[0.0014, 0.0016], [0.0006, 0.0014]]),
        2200.0,
    ),
    "cost overflow": (
        arcs([5, 0, -5], (0, 1, 5, 3 * E18), (1, 2, 5, 3 * E18), (0, 2, 2, 7 * E18)),
        30 * E18,
    ),
    "large capacities": (
        arcs([25 * 10**8, 0, 0, -25 * 10**8], (0, 1, 3e9, 1), (1, 2, 3e9, 1), (2, 3, 2.5e9, 1)),
        75 * 10**8,
    ),
    "round-off": (arcs([0.1, 0.2, 0, -0.3], (0, 2, 1, 1), (1, 2, 1, 1), (2, 3, 0.3, 1)), 0.6),
    "no stand-in for infinity": (
        Network(
            [0, 1, 2, 3, 4, 4, 4], [3, 3, 3, 4, 5, 6, 7], INF, 1, [10] * 3 + [0, 0] + [-10] * 3
        ),
        90,
    ),
    "forbidden arcs": (
        transport([1] * 3, [1] * 3, [[3, 1, 1e20], [1, 3, 1e20], [1e20, 1e20, 2]]),
        4.0,
    ),
    "parallel arcs": (arcs([7, -7], (0, 1, 4, 1), (0, 1, 5, 3)), 13),
    "negative cycles": (
        arcs([0] * 3, (0, 1, 4, -5), (1, 2, 3, 1), (2, 0, 6, 2), (1, 1, 2, -7)),
        -20,
    ),
    "huge flows": (
        arcs(
            [9 * E18, 9 * E18, 0, -9 * E18, -9 * E18],
            (0, 1, INF, 0),
            (1, 2, INF, 1),
            (2, 3, INF, 0),
            (2, 4, INF, 0),
        ),
        18 * E18,
    ),
    "nothing": (Network([], [], [], [], []), 0),
}


@methods
@pytest.mark.parametrize("case", CASES)
def test_inputs_that_break_other_solvers(case, method):
    network, cost = CASES[case]
    found = min_cost_flow(network, method=method).cost
    assert found == (cost if isinstance(cost, int) else pytest.approx(cost, rel=1e-12))


@methods
def test_potentials_are_the_prices(method):
    result = min_cost_flow(transport([4, 10], [6, 3], [[1, 2], [4, 3]]), method=method)
    assert result.cost == 21
    assert (result.potential - result.potential[-1]).tolist() == [3, 0, 4, 3, 0]
    assert not pickle.loads(pickle.dumps(result)).flow.flags.writeable


def test_float32_supplies_balance_within_their_rounding():
    supply = np.array([1] + [-0.1] * 10, np.float32)
    assert min_cost_flow(Network([0] * 10, range(1, 11), None, 1, supply)).cost == pytest.approx(1)


def test_costs_too_far_apart_are_refused():
    with pytest.raises(balloc.RangeError):
        min_cost_flow(Network([0, 0], [1, 1], [1, 1e-120], [1, -1e100], [1, -1]))


@methods
def test_a_run_cut_short_is_not_optimal(method):
    with pytest.warns(balloc.BallocWarning, match="time limit"):
        result = min_cost_flow(networks.grid(20, 20), method=method, time_limit=0)
    assert result.status == "time_limit"
    assert result.bound <= min_cost_flow(networks.grid(20, 20)).cost


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"head": [2]}, r"head\[0\] is 2"),
        ({"tail": [0, 1]}, "one length"),
        ({"cost": [np.nan]}, r"cost\[0\] is nan"),
        ({"cost": [2**70]}, "more than 64 bits"),
        ({"capacity": [-1]}, r"capacity\[0\] is -1"),
        ({"supply": [1, 0]}, "add up to zero"),
        ({"supply": [INF, -1]}, r"supply\[0\] is inf"),
    ],
)
def test_bad_networks_are_named(change, message):
    good = {"tail": [0], "head": [1], "capacity": [1], "cost": [1], "supply": [1, -1]}
    with pytest.raises(balloc.InputError, match=message):
        Network(**good | change)


@methods
@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("netgen_8_08a.min", 142274536),
        ("netgen_8_10a.min", 369269289),
        ("netgen_8_13a.min", 1184953451),
        ("gte_bad.40", 52099553858),
        ("gte_bad.6830", 299390431788),
        ("gte_bad.176280", 510585093810),
        ("transport_40x30.min", 42667),
        ("circulation_100_0_10.min", -352582),
    ],
)
def test_public_networks(public_data, name, cost, method):
    network = balloc.read_dimacs(public_data / "dimacs" / name)
    result = min_cost_flow(network, method=method)
    certify(network, result)
    assert result.cost == cost
