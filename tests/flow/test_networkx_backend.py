"""The backend is found by its entry points, so these tests need balloc to be installed."""

import importlib.metadata
import os
import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import balloc

pytestmark = pytest.mark.skipif(
    not list(importlib.metadata.distributions(name="balloc")),
    reason="balloc is on the path but not installed, so NetworkX cannot find it",
)


def random_graph(seed, kind=nx.DiGraph):
    """With loops, missing attributes, and demands that may be impossible to meet."""
    rng = np.random.default_rng(seed)
    names = [("n", k) for k in range(rng.integers(2, 9))]
    demand = rng.integers(-2, 3, len(names))
    demand[0] -= demand.sum()
    graph = kind()
    graph.add_nodes_from((v, {"need": int(d)}) for v, d in zip(names, demand, strict=True))
    for a, b in rng.integers(len(names), size=(4 * len(names), 2)):
        data = {"limit": int(rng.integers(7)), "price": int(rng.integers(-1, 9))}
        graph.add_edge(names[a], names[b], **{k: v for k, v in data.items() if rng.random() < 0.9})
    return graph, names


def outcome(function, *args, **options):
    try:
        return function(*args, **options)
    except nx.NetworkXException as error:
        return type(error)


def leaves(flow, path=()):
    """A nested dict as {(tail, head[, key]): amount}."""
    if not isinstance(flow, dict):
        return {path: flow}
    return {at: v for key, row in flow.items() for at, v in leaves(row, (*path, key)).items()}


def inflow(graph, flow):
    net = dict.fromkeys(graph, 0)
    for edge, amount in leaves(flow).items():
        assert 0 <= amount <= graph.edges[edge].get("limit", np.inf)
        net[edge[0]] -= amount
        net[edge[1]] += amount
    return net


def cost_of(graph, flow):
    return sum(graph.edges[edge].get("price", 0) * x for edge, x in leaves(flow).items())


@pytest.mark.parametrize("function", [nx.network_simplex, nx.capacity_scaling])
@given(st.integers(0, 2**32), st.sampled_from([nx.DiGraph, nx.MultiDiGraph]))
def test_least_costs_are_those_of_networkx(function, seed, kind):
    graph, _ = random_graph(seed, kind)
    arguments = graph, "need", "limit", "price"
    ours, theirs = (outcome(function, *arguments, backend=b) for b in ("balloc", "networkx"))
    if isinstance(theirs, type):
        assert ours is theirs
        return
    assert ours[0] == theirs[0] == cost_of(graph, ours[1])
    assert (set(ours[1]), set(leaves(ours[1]))) == (set(theirs[1]), set(leaves(theirs[1])))
    assert inflow(graph, ours[1]) == dict(graph.nodes(data="need"))
    assert nx.min_cost_flow(*arguments, backend="balloc") == ours[1]
    assert nx.min_cost_flow_cost(*arguments, backend="balloc") == ours[0]


@given(st.integers(0, 2**32), st.sampled_from([nx.DiGraph, nx.Graph, nx.MultiDiGraph]))
def test_maximum_flows_and_cuts_are_those_of_networkx(seed, kind):
    graph, (source, sink, *_) = random_graph(seed, kind)
    arguments = graph, source, sink, "limit"
    for function in nx.minimum_cut, nx.minimum_cut_value, nx.maximum_flow_value:
        value = outcome(function, *arguments, backend="networkx")
        assert outcome(function, *arguments, backend="balloc") == value
    if isinstance(value, type):
        return
    found, flow = nx.maximum_flow(*arguments, backend="balloc")
    net = dict.fromkeys(graph, 0) | {source: -value, sink: value}
    assert (found, inflow(graph, flow)) == (value, net)
    assert not any(x and flow[b].get(a) for (a, b), x in leaves(flow).items())
    ours, theirs = (
        outcome(nx.max_flow_min_cost, *arguments, "price", backend=b)
        for b in ("balloc", "networkx")
    )
    if isinstance(theirs, type):
        assert ours is theirs
    else:
        assert (cost_of(graph, ours), inflow(graph, ours)) == (cost_of(graph, theirs), net)


def test_a_function_gives_the_capacities_of_a_maximum_flow():
    graph = nx.DiGraph([(0, 1, {"lanes": 2}), (1, 2, {"lanes": 3}), (0, 2)])

    def capacity(tail, head, data):
        return 10 * data["lanes"] + tail if data else None

    flow = {0: {1: 20, 2: 0}, 1: {2: 20}, 2: {}}
    assert nx.maximum_flow(graph, 0, 2, capacity, backend="balloc") == (20, flow)
    assert nx.minimum_cut(graph, 0, 2, capacity, backend="balloc") == (20, ({0}, {1, 2}))
    network = balloc.Network.from_networkx(graph, capacity=capacity, weight=lambda a, b, _: a + b)
    assert (network.capacity.tolist(), network.cost.tolist()) == ([20, 0, 31], [1, 2, 3])
    with pytest.raises(NotImplementedError):
        nx.min_cost_flow(graph, capacity=capacity, backend="balloc")


@given(st.integers(0, 2**32), st.sampled_from([nx.DiGraph, nx.MultiDiGraph]))
def test_a_view_is_solved_as_its_copy_is(seed, kind):
    graph, names = random_graph(seed, kind)
    edges = list(graph.edges)
    for view in (
        graph.edge_subgraph(edges[::2]),
        graph.subgraph(names[1:]),
        graph.reverse(copy=False),
        nx.restricted_view(graph, names[:1], edges[::3]),
    ):
        ours, theirs = (
            outcome(nx.min_cost_flow_cost, own, "none", "limit", "price", backend=backend)
            for own, backend in ((view, "balloc"), (view.copy(), "networkx"))
        )
        assert ours == theirs


def test_a_view_that_hides_every_edge_between_two_of_its_nodes():
    view = nx.MultiDiGraph([(0, 1), (1, 2), (2, 0)]).edge_subgraph([(0, 1, 0), (1, 2, 0)])
    assert nx.min_cost_flow_cost(view, backend="balloc") == 0


def test_an_edited_graph_is_read_afresh():
    graph = nx.DiGraph([(0, 1, {"capacity": 2})])
    assert nx.maximum_flow_value(graph, 0, 1, backend="balloc") == 2
    graph[0][1]["capacity"] = 2**53 + 1
    assert nx.maximum_flow_value(graph, 0, 1, backend="balloc") == 2**53 + 1


@pytest.mark.parametrize(
    ("capacity", "options"),
    [
        (Fraction(1, 3), {}),
        (2**70 + 1, {}),
        (3, {"flow_func": lambda *args, **kwargs: nx.flow.dinitz(*args, **kwargs)}),
        (3, {"flow_func": nx.flow.dinitz, "cutoff": 9}),
    ],
)
def test_what_is_declined_falls_back_to_networkx(capacity, options):
    graph = nx.DiGraph([(0, 1, {"capacity": capacity}), (1, 2)])
    with pytest.raises(NotImplementedError):
        nx.maximum_flow_value(graph, 0, 2, **options, backend="balloc")
    with nx.config.backend_priority(algos=["balloc"]):
        assert nx.maximum_flow_value(graph, 0, 2, **options) == capacity


def test_each_import_leaves_the_other_library_unloaded():
    for code in (
        "import networkx, sys; assert 'balloc' in networkx.min_cost_flow.backends;"
        " assert not {'balloc._core', 'balloc._general.flow', 'numpy'} & set(sys.modules)",
        "import balloc, sys; balloc.max_flow([0], [1], 1, 0, 1);"
        " assert 'networkx' not in sys.modules",
    ):
        subprocess.run([sys.executable, "-c", code], check=True)


def test_the_flow_tests_of_networkx_pass_on_the_backend(tmp_path):
    path = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    settings = {
        "NETWORKX_TEST_BACKEND": "balloc",
        "NETWORKX_FALLBACK_TO_NX": "1",
        "PYTHONPATH": path,
    }
    command = (
        "pytest -q -p no:cacheprovider -p count_backend_calls --pyargs networkx.algorithms.flow"
    )
    done = subprocess.run(
        [sys.executable, "-m", *command.split()],
        cwd=tmp_path,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    assert int(re.search(r"(\d+) tests ran on balloc", done.stdout)[1]) >= 50
