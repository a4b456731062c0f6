import itertools
import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import balloc
from balloc import balance_loads
from balloc._base.run import Run
from balloc._core.balance import Hierarchy
from tests.booking.oracles import maximum_flow

NORMS = [1, 1.5, 2, 4, np.inf]


def small(seed):
    rng = np.random.default_rng(seed)
    servers, clients = rng.integers(1, 5), rng.integers(1, 8)
    eligible = rng.random((servers, clients)) < 0.4
    eligible[rng.integers(servers, size=clients), np.arange(clients)] = True
    return eligible, [
        np.full(clients, 2.5),
        rng.integers(0, 9, clients) * 1.0,
        rng.lognormal(0, 2, clients),
    ][rng.integers(3)]


@pytest.mark.parametrize("method", ["memory", "stream"])
@given(st.integers(0, 2**32))
def test_guarantees_and_bounds_against_brute_force(method, seed):
    eligible, weight = small(seed)
    result = balance_loads(eligible, weight=weight, method=method)
    assert eligible[result.server, np.arange(len(weight))].all()
    np.testing.assert_allclose(result.load, np.bincount(result.server, weight, len(eligible)))
    loads = [
        np.bincount(own, weight, len(eligible))
        for own in itertools.product(*map(np.flatnonzero, eligible.T))
    ]
    promise = (1 if np.ptp(weight) == 0 else 2) * (1.25 if method == "stream" else 1)
    for p in NORMS:
        best = np.linalg.norm(loads, p, axis=1).min()
        assert result.bound(p) <= best * (1 + 1e-9)
        assert result.norm(p) <= min(promise * best, result.ratio * result.bound(p)) * (1 + 1e-9)


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_the_hierarchy_is_nested_within_its_limits_and_large_in_every_class(seed):
    rng = np.random.default_rng(seed)
    eligible = rng.random((6, 25)) < 0.3
    eligible[0, ~eligible.any(axis=0)] = True
    weight, rank = rng.integers(1, 6, 25) * 1.0, rng.integers(3, size=25, dtype=np.int32)
    hierarchy = Hierarchy(weight, rank, 6, 1.0, 8)
    hierarchy.add(*rng.permutation(np.argwhere(eligible)).T.astype(np.int32, order="C"), Run())
    (servers, clients, amounts), levels = hierarchy.nested(Run())
    assert eligible[servers, clients].all()
    assert (np.bincount(clients, amounts, 25) <= weight).all()
    for level, best in itertools.product([0, 2, 7], range(3)):
        held = amounts * (levels <= level)
        assert np.bincount(servers, held).max() <= 2**level
        assert 8 * held[rank[clients] <= best].sum() >= maximum_flow(
            np.full(6, 2**level), weight * (rank <= best), eligible.T
        )
    _, clients, amounts = hierarchy.oracle(Run())
    assert (np.bincount(clients, amounts, 25) <= 8 * weight).all()
    for best in range(3):
        assert amounts[rank[clients] <= best].sum() >= weight[rank <= best].sum() - 1e-9


def halving(bits):
    """Half of the clients may go anywhere, a quarter to half of the servers, and so on."""
    reach = 2 ** np.floor(np.log2(np.arange(1, 2**bits)) + 1)
    return np.arange(2**bits)[:, None] < reach


def hidden_matching(size):
    """Every client may use a few popular servers, and one of its own."""
    rng = np.random.default_rng(0)
    return np.eye(size, dtype=bool) | (
        rng.random((size, size)) < (np.arange(size) < size // 8)[:, None] * 0.5
    )


@pytest.mark.parametrize(
    "graph",
    [
        np.tri(300, dtype=bool),
        np.tri(60, dtype=bool).repeat(7, axis=1),
        halving(8),
        hidden_matching(400),
        np.eye(500) + np.eye(500, k=1),
    ],
    ids=range(5),
)
@pytest.mark.parametrize("order", ["forwards", "backwards", "shuffled"])
def test_the_stream_is_close_on_graphs_that_defeat_the_greedy_rule(graph, order):
    pairs = np.argwhere(graph)
    pairs = {
        "forwards": pairs,
        "backwards": pairs[::-1],
        "shuffled": np.random.default_rng(0).permutation(pairs),
    }[order]
    found, best = (
        balance_loads([tuple(part.T) for part in np.array_split(pairs, 5)]),
        balance_loads(graph),
    )
    assert found.stats["method"] == "stream"
    assert found.passes <= 15
    assert all(
        found.bound(p) <= best.norm(p) * (1 + 1e-12) and found.norm(p) <= 1.5 * best.norm(p)
        for p in NORMS
    )


def test_marvel(public_data):
    exact, streamed = (
        balance_loads(public_data / "graphs" / "marvel.csv", method=m) for m in ("auto", "stream")
    )
    assert ((exact.load**2).sum(), exact.load.max(), exact.status) == (86633, 112, "optimal")
    assert all(streamed.norm(p) <= 1.1 * exact.norm(p) for p in NORMS)


@pytest.mark.parametrize("name", ["edges.csv", "edges.parquet", "edges.mtx"])
@pytest.mark.parametrize("method", ["memory", "stream"])
def test_files_and_the_command(name, method, cli, tmp_path):
    table = pd.DataFrame({"client": list("aabcd"), "server": list("xyxxx")})
    table.to_csv(tmp_path / "edges.csv", index=False)
    table.to_parquet(tmp_path / "edges.parquet")
    scipy.io.mmwrite(tmp_path / "edges.mtx", sp.coo_array([[1, 1, 1, 1], [1, 0, 0, 0]]))
    done = cli(
        "balance",
        tmp_path / name,
        "--method",
        method,
        "--json",
        "--assignment",
        tmp_path / "out.csv",
    )
    assert (done.code, json.loads(done.out)["sum_of_squares"]) == (0, 10)
    assert pd.read_csv(tmp_path / "out.csv").server[0] in ("y", 1)
    (tmp_path / "w.csv").write_text("client,weight\na,7\nb,1\nc,1\nd,1\n")
    assert cli("balance", tmp_path / name, "--weights", tmp_path / "w.csv").code == (
        2 if "mtx" in name else 0
    )


def changing(*passes):
    rest = iter(passes)
    return lambda: [next(rest)]


@pytest.mark.parametrize(
    ("eligible", "weight", "message"),
    [
        ([[1, 0]], None, "no server for client 1"),
        ([([0], [1])], None, "no server for client 0"),
        ([[1, 1]], [1, -1], r"weight\[1\] is -1"),
        ([[1, 1]], [1, np.nan], r"weight\[1\] is nan"),
        ([[1, 1]], [1], "length 2"),
        (iter([([0], [0])]), None, "is exhausted"),
        (changing(([0, 1], [0, 1]), ([1, 0], [0, 1])), None, "has changed"),
        (changing(([0], [0]), ([5], [0])), None, "has changed"),
        ([([10**9], [0])], None, "more than the limit"),
        (lambda: [7], None, "must be a pair"),
    ],
)
def test_bad_input_is_named(eligible, weight, message):
    with pytest.raises(balloc.InputError, match=message):
        balance_loads(eligible, weight=weight)
