import json
import os
import signal
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import balloc
from balloc import match_shards, solve, solve_shards, write_shards
from balloc._shards.backends import Backend
from tests import oracles
from tests.conftest import ROOT
from tests.shapes import from_market, small_problems

MARKET = from_market("weighted", 0.03)


@pytest.fixture(scope="module")
def shards(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shards")
    assert write_shards(MARKET, folder, edges_per_shard=8000) > 3
    return folder


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as own:
        yield own


def agrees(found, problem, penalty):
    expected = solve(problem, penalty)
    assert found.status == "optimal"
    assert found.objective == pytest.approx(
        expected.objective, rel=0.0101 if penalty == "l1" else 2e-6, abs=1e-7
    )
    assert found.bound <= expected.objective * (1 + 1e-6) + 1e-9
    assert_allclose(found.delivered + found.shortfall, problem.demand, rtol=1e-7)
    assert_allclose(
        balloc.evaluate(problem, found.plan).delivered, found.delivered, rtol=1e-3, atol=1e-6
    )


@pytest.mark.parametrize("penalty", oracles.PENALTIES)
def test_streamed_shards_give_the_answer_in_memory(shards, penalty, tmp_path):
    found = solve_shards(shards, penalty, allocation=tmp_path)
    agrees(found, MARKET, penalty)
    rows = (
        pd.read_parquet(tmp_path)
        .astype({"contract": str, "node": str})
        .astype({"contract": int, "node": int})
    )
    assert_allclose(np.bincount(rows.contract, rows.amount), MARKET.demand, rtol=1e-7)
    assert (np.bincount(rows.node, rows.amount) <= MARKET.supply * (1 + 1e-9)).all()


@given(small_problems(), st.sampled_from(list(oracles.PENALTIES)))
def test_small_problems_are_solved_or_their_conflict_is_named(tmp_path, problem, penalty):
    write_shards(problem, tmp_path, edges_per_shard=8)
    if (deficit := oracles.least_shortfall(problem)) < 1e-8:
        return agrees(solve_shards(tmp_path, penalty), problem, penalty)
    with pytest.raises(balloc.InfeasibleError) as caught:
        solve_shards(tmp_path, penalty)
    assert caught.value.deficit == pytest.approx(deficit, abs=1e-4)
    assert set(problem.eligible[caught.value.contracts].indices) == set(caught.value.nodes)
    return None


def test_shards_that_do_not_fit_the_cache_are_read_again(tmp_path):
    problem = balloc.read_problem(ROOT / "examples" / "publisher")
    assert write_shards(ROOT / "examples" / "publisher", tmp_path, edges_per_shard=500) > 1
    found = solve_shards(tmp_path, "chi2", cache_bytes=0)
    agrees(found, problem, "chi2")
    assert found.plan.targeting == problem._targeting


@pytest.mark.parametrize("penalty", ["l2", "chi2"])
def test_a_cluster_gives_the_same(shards, client, penalty):
    agrees(solve_shards(shards, penalty, client=client), MARKET, penalty)


def test_matching_on_a_cluster(shards, client):
    found = match_shards(shards, entropy=0.2, eps=1e-7, client=client)
    expected = balloc.proportional_allocation(
        MARKET.supply, MARKET.demand, MARKET.eligible, entropy=0.2, eps=1e-7
    )
    assert found.value == pytest.approx(expected.value, rel=2e-7)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_worker_that_is_killed_costs_only_time(shards, client):
    victims = [min(client.run(os.getpid).values())]

    def kill(progress):
        if victims and progress.phase == "prices":
            os.kill(victims.pop(), signal.SIGKILL)

    agrees(solve_shards(shards, "kl", client=client, progress=kill), MARKET, "kl")
    assert not victims


def small_cluster():
    distributed = pytest.importorskip("distributed")
    return distributed.LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        worker_dashboard_address="127.0.0.1:0",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


def midway(action):
    """A progress function that acts once, in the middle of the solve."""
    actions = [action]

    def watch(progress):
        if actions and progress.phase == "prices":
            actions.pop()()

    return watch


def test_an_adaptive_cluster_starts_a_worker_and_keeps_it_for_the_solve(shards):
    with small_cluster() as cluster:
        adaptive = cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=2)
        found = solve_shards(shards, "kl", client=cluster, progress=midway(lambda: time.sleep(1)))
        assert [step["status"] for _, step in adaptive.log].count("up") == 1
        deadline = time.monotonic() + 60
        while cluster.scheduler.workers:
            assert time.monotonic() < deadline, "the worker is never let go"
            time.sleep(0.05)
    agrees(found, MARKET, "kl")


def test_a_cluster_does_not_time_out_during_a_solve(shards):
    def dawdle():
        cluster.scheduler.idle_timeout = 0.1  # set only now, since a cluster may be slow to start
        time.sleep(1.5)
        cluster.scheduler.idle_timeout = None

    with small_cluster() as cluster:
        cluster.scale(1)
        found = solve_shards(shards, "kl", client=cluster, progress=midway(dawdle))
    agrees(found, MARKET, "kl")


def test_a_worker_that_cannot_import_balloc_is_named(shards, client):
    def hide(hidden):
        import sys

        if hidden:
            sys.kept_aside = sys.modules.get("balloc._shards.backends")
            sys.modules["balloc._shards.backends"] = None
        elif sys.kept_aside:
            sys.modules["balloc._shards.backends"] = sys.kept_aside
        else:
            del sys.modules["balloc._shards.backends"]

    client.run(hide, True)
    try:
        with pytest.raises(balloc.BallocError, match=r"cannot import balloc \(ModuleNotFound"):
            solve_shards(shards, "kl", client=client)
    finally:
        client.run(hide, False)


def test_a_driver_that_dies_resumes_from_its_checkpoint(shards, tmp_path, monkeypatch):
    whole, call = solve_shards(shards, "chi2").rounds, Backend.call
    with monkeypatch.context() as patch:
        patch.setattr(
            Backend,
            "call",
            lambda self, *args: call(self, *args) if self.rounds < 0.8 * whole else 1 / 0,
        )
        with pytest.raises(ZeroDivisionError):
            solve_shards(shards, "chi2", checkpoint=tmp_path / "prices")
    resumed = solve_shards(shards, "chi2", checkpoint=tmp_path / "prices")
    agrees(resumed, MARKET, "chi2")
    assert resumed.rounds < 0.7 * whole
    with pytest.warns(balloc.BallocWarning, match="another problem"):
        solve_shards(shards, "kl", checkpoint=tmp_path / "prices")


@pytest.mark.parametrize("fault", ["missing", "damaged"])
def test_a_bad_shard_is_named(fault, tmp_path, client):
    write_shards(MARKET, tmp_path, edges_per_shard=20_000)
    (victim,) = tmp_path.glob("shard-00001-*")
    victim.unlink() if fault == "missing" else victim.write_bytes(victim.read_bytes()[:-9])
    for where in None, client:
        with pytest.raises(balloc.InputError, match=f"{victim.name}: the shard is {fault}"):
            solve_shards(tmp_path, "chi2", client=where)


def test_the_commands(cli, tmp_path):
    assert (
        cli("shard", ROOT / "examples" / "oversold", tmp_path / "s", "--edges-per-shard", 4).code
        == 0
    )
    refused = cli("solve", tmp_path / "s", "--json")
    assert (refused.code, json.loads(refused.out)["deficit"]) == (1, 10_000)
    done = cli(
        "solve",
        tmp_path / "s",
        "--shortfall-factor",
        4,
        "--penalty",
        "chi2",
        "--cluster",
        "local",
        "--plan",
        tmp_path / "p.npz",
        "--json",
    )
    assert json.loads(done.out)["shortfall"] == pytest.approx(10_000)
    assert (
        json.loads(cli("match", tmp_path / "s", "--json", "--allocation", tmp_path / "a").out)[
            "value"
        ]
        > 0.99 * 105_000
    )
    assert cli("shard", ROOT / "examples" / "oversold", tmp_path).code == 2
    assert cli("solve", ROOT / "examples" / "oversold", "--cluster", "local").code == 2


def test_rewards_in_an_edge_table(cli, tmp_path):
    tables = {
        "supply": "id,supply\nx,1\ny,1\n",
        "contracts": "id,demand\na,1\nb,1\n",
        "edges": "contract,node,reward\na,x,5\na,y,1\nb,x,6\nb,y,4\n",
    }
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
    write_shards(tmp_path, tmp_path / "s", edges_per_shard=2)
    for folder in tmp_path, tmp_path / "s":
        assert json.loads(cli("match", folder, "--eps", 1e-4, "--json").out)[
            "value"
        ] == pytest.approx(9, rel=1e-4)


def test_an_l1_result_shows_its_gap(cli, tmp_path):
    balloc.write_shards(balloc.Problem([60, 40], [40, 50], [[1, 0], [1, 1]]), tmp_path)
    found = balloc.solve_shards(tmp_path)
    assert found.gap == pytest.approx(1 - found.bound / found.objective)
    assert found.bound <= 0.4 + 1e-9 <= 1.01 * found.bound + 2e-9
    assert f"optimal within 1% (gap {found.gap:.2%})" in repr(found)
    assert "optimal within 1%" in cli("solve", tmp_path).out
    assert "within" not in repr(balloc.solve_shards(tmp_path, "chi2"))
