"""Seeded timings of our own solvers. Without --benchmark-enable each runs once, small, untimed."""

import shutil

import numpy as np
import pytest

import balloc
from balloc.datasets import SHAPES, auction, market
from benchmarks import networks, publisher
from benchmarks.allocation import problem_of


@pytest.fixture(scope="module")
def scale(request):
    return 1 if request.config.getoption("benchmark_enable") else 0.02


@pytest.fixture(scope="module")
def made(scale):
    return market("weighted", scale)


@pytest.mark.parametrize("penalty", ["l1", "l2", "chi2", "kl"])
@pytest.mark.parametrize("kind", SHAPES)
def test_solve(benchmark, scale, kind, penalty):
    own = market(kind, scale)
    assert benchmark(lambda: balloc.solve(problem_of(own), penalty)).status == "optimal"


@pytest.mark.parametrize("penalty", ["l1", "chi2", "kl"])
@pytest.mark.parametrize("sold", [0.85, 0.995, 1.15])
def test_publisher(benchmark, scale, sold, penalty):
    size = "small" if scale == 1 else (1500, 100, 28)
    benchmark(publisher.plan, balloc.datasets.publisher(size, 11, sold), penalty)


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a compiler")
def test_shale_finds_the_same_prices():
    publisher.compare_with_shale(balloc.datasets.publisher((1500, 100, 28)), "tiny")


@pytest.mark.parametrize("method", ["auto", "cost_scaling"])
@pytest.mark.parametrize("family", networks.FAMILIES)
def test_flow(benchmark, scale, family, method):
    network = networks.FAMILIES[family](round(50_000 * scale))
    assert benchmark(balloc.min_cost_flow, network, method=method).status == "optimal"


@pytest.mark.parametrize("family", networks.MAX_FLOW_FAMILIES)
def test_max_flow(benchmark, scale, family):
    problem = networks.MAX_FLOW_FAMILIES[family](round(200_000 * scale))
    assert benchmark(balloc.max_flow, *problem).status == "optimal"


def test_amounts(benchmark, made):
    result = balloc.solve(problem_of(made))
    assert np.array_equal(
        benchmark(result.plan.amount, made.rows, made.eligible.indices), result.allocation.data
    )


def test_choose(benchmark, made):
    plan, sets = balloc.solve(problem_of(made)).plan, made.eligible.T.tocsr()
    assert (benchmark(plan.choose, sets.indptr, sets.indices, 0) >= 0).any()


def test_budget(benchmark, scale):
    own = auction("general", scale)
    assert (
        benchmark(balloc.budgeted_transport, own.supply, own.budget, own.profit, own.price).status
        == "optimal"
    )


def test_bookable(benchmark, made):
    assert benchmark(balloc.max_bookable, problem_of(made), made.eligible[[0]].indices) >= 0


def test_proportional(benchmark, made):
    assert (
        benchmark(balloc.proportional_allocation, made.supply, made.demand, made.eligible).status
        == "optimal"
    )


def test_balance(benchmark, made):
    assert benchmark(balloc.balance_loads, made.eligible.T).status == "optimal"
