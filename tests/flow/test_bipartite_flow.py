"""The maximum flow that the desk, the feasibility check and the load balancer share."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from balloc._base.graph import eligibility
from balloc._base.run import Run
from balloc._core.bipartite_flow import Flow
from tests.booking.oracles import chain, markets, maximum_flow, random_market


def check(flow, supply, demand, eligible):
    """Augment, and return the value once the flow is valid and its cut has the same capacity."""
    flow.augment(Run())
    rows, columns, amounts = flow.shares()
    assert (amounts >= 0).all()
    assert eligible[rows, columns].all()
    got = np.bincount(rows, amounts, len(demand))
    noise = 1e-13 * max(supply.sum(), demand.sum())
    assert (np.bincount(columns, amounts, len(supply)) <= supply + noise).all()
    assert (flow.unmet() >= 0).all()
    np.testing.assert_allclose(got + flow.unmet(), demand, rtol=0, atol=noise)
    contracts, nodes = flow.cut(Run())
    assert np.array_equal(nodes, np.flatnonzero(eligible[contracts].any(axis=0)))
    capacity = np.delete(demand, contracts).sum() + supply[nodes].sum()
    assert got.sum() == pytest.approx(capacity, abs=noise)
    return got.sum()


@given(markets(30))
def test_the_value_is_that_of_the_linear_program(market):
    supply, demand, eligible = market
    graph = eligibility("eligible", eligible)
    value = check(Flow(graph, demand, supply), *market)
    assert value == pytest.approx(maximum_flow(*market), rel=1e-8, abs=1e-8)


@given(markets(), st.integers(0, 2**32))
def test_the_flow_stays_maximal_through_changes(market, seed):
    supply, demand, eligible = market
    rng = np.random.default_rng(seed)
    graph, rows = eligibility("eligible", eligible), []
    flow = Flow(graph, demand, supply)
    for change in rng.integers(3, size=12):
        if change == 0:
            demand = demand * rng.choice([0, 0.3, 1, 1, 2], len(demand))
            flow.set_demands(demand)
        elif change == 1:
            node = rng.integers(len(supply))
            supply[node] *= rng.choice([0, 0.3, 0.9, 2])
            flow.set_supply(node, supply[node])
        else:
            eligible = np.vstack([eligible, rng.random(len(supply)) < 0.4])
            demand = np.r_[demand, rng.uniform(0, 5)]
            rows.append(np.flatnonzero(eligible[-1]).astype(np.int32))
            flow.add_contract(rows[-1], demand[-1])
        check(flow, supply, demand, eligible)


@pytest.mark.parametrize("shape", [(2000, 15), (15, 2000), (400, 400)])
@pytest.mark.parametrize("kind", ["whole", "spread", "tight"])
def test_lopsided_graphs(shape, kind):
    supply, demand, eligible = market = random_market(1, *shape, kind)
    graph = eligibility("eligible", eligible)
    value = check(Flow(graph, demand, supply), *market)
    assert kind != "whole" or value == round(value)


@pytest.mark.parametrize("huge", [1e30, np.inf])
def test_a_limit_that_was_huge_does_not_forget_its_flow(huge):
    eligible, one, five = np.ones((1, 1), bool), np.ones(1), np.full(1, 5.0)
    graph = eligibility("eligible", eligible)
    flow = Flow(graph, huge * one, five)
    flow.augment(Run())
    flow.set_demands(one)
    assert check(flow, five, one, eligible) == 1
    flow = Flow(graph, five, huge * one)
    flow.augment(Run())
    flow.set_supply(0, 1.0)
    assert check(flow, one, five, eligible) == 1


@pytest.mark.parametrize("kind", ["halves", "end"])
def test_amounts_that_have_far_to_go(kind):
    supply, demand, eligible = chain(1500, 3, kind)
    graph = eligibility("eligible", eligible)
    assert check(Flow(graph, demand, supply), supply, demand, eligible.toarray()) == demand.sum()
