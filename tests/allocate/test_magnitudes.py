"""Answers are proven, and their plans serve them, however far apart the numbers lie."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import balloc
from tests.yields.checks import certify


def assert_served(problem, result):
    """The plan gives each node's impressions the shares that the allocation has."""
    amounts, eligible = result.allocation.toarray(), problem.eligible.toarray()
    for node, supply in enumerate(problem.supply):
        contracts, terms = np.flatnonzero(eligible[:, node]), {}
        if problem.spot_price is not None:
            terms["spot_price"] = problem.spot_price[node]
        if problem.value is not None:
            terms["value"] = problem.value.toarray()[contracts, node]
        shares = result.plan.shares(contracts, **terms)
        np.testing.assert_allclose(shares, amounts[contracts, node] / supply, atol=2e-6)


def priced_problem(seed, penalty):
    """Supplies of up to 1e12 and weights down to 1e-6, beside prices of 1e-4 to 100."""
    rng = np.random.default_rng(seed)
    contracts, nodes = rng.integers(1, rng.choice([4, 12]), 2)
    eligible = rng.random((contracts, nodes)) < rng.uniform(0.3, 0.9)
    eligible[np.arange(contracts), rng.integers(nodes, size=contracts)] = True
    supply = np.ceil(10 ** (rng.uniform(2, 9) + rng.uniform(0, 3, nodes)))
    hidden = eligible * rng.lognormal(0, rng.choice([1, 4]), eligible.shape)
    sold = rng.choice([0.5, 0.95, 1 - 1e-6, 1.0])
    demand = hidden / np.maximum(hidden.sum(axis=0), 1e-100) @ (sold * supply)
    weight = rng.choice([1.0, 1e-6, 30]) * 10 ** rng.uniform(0, rng.choice([0, 3]), contracts)
    money, terms = 10 ** rng.uniform(-3, 1), {}

    def prices(shape):
        card = rng.choice([0.5, 1, 2.5, 3], shape)
        return money * (card if rng.random() < 0.3 else rng.lognormal(0, 1, shape))

    if penalty == "l1" or rng.random() < 0.7:
        terms["spot_price"] = prices(nodes)
    if penalty != "l1" and rng.random() < 0.5:
        terms["value"] = eligible * prices(eligible.shape)
    if rng.random() < 0.3:
        demand, terms["shortfall_cost"] = demand * rng.uniform(0.8, 2, contracts), prices(contracts)
    return balloc.Problem(supply, demand, eligible, weight=weight, **terms)


@pytest.mark.parametrize("penalty", ["l1", "chi2", "kl"])
@given(seed=st.integers(0, 2**32))
def test_prices_far_above_the_weights(penalty, seed):
    problem = priced_problem(seed, penalty)
    result = balloc.solve(problem, penalty)
    certify(problem, penalty, result)
    assert_served(problem, result)


@pytest.mark.parametrize("penalty", ["l1", "l2", "chi2", "kl"])
def test_prices_do_not_drift_where_all_is_sold(penalty):
    problem = balloc.Problem(
        [200500, 7051660], [200490, 7051660], [[1, 0], [1, 1]], spot_price=[0.008, 0.02]
    )
    result = balloc.solve(problem, penalty)
    certify(problem, penalty, result)
    assert result.contract_price.max() < 1


@pytest.mark.parametrize("penalty", ["l2", "chi2", "kl"])
def test_a_value_that_cancels_the_price(penalty):
    problem = balloc.Problem([2e9, 9e8], [1e9], [[1, 1]], weight=2e-6, value=[[0.04, 0.03]])
    result = balloc.solve(problem, penalty)
    assert result.status == "optimal"
    assert result.allocation.data == pytest.approx([1e9, 0], rel=1e-9)


@pytest.mark.parametrize("penalty", ["l1", "l2", "chi2", "kl"])
def test_a_weight_that_is_lost_in_the_rounding_of_a_price(penalty):
    problem = balloc.Problem([2e11], [1e11], [[1]], weight=1e-6, spot_price=[0.003])
    result = balloc.solve(problem, penalty)
    assert result.status == "optimal"
    assert result.plan.shares([0], spot_price=0.003) == pytest.approx([0.5])
