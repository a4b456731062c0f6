"""Graphs of low degree: short rows in bundles, eliminated nodes, and renumbered ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from balloc import solve
from tests.shapes import from_market, sold_out
from tests.yields.checks import certify, shaped


@pytest.mark.parametrize("penalty", ["l1", "chi2"])
def test_eliminating_the_nodes_leaves_the_demands_exact(penalty):
    """There are ten nodes for each contract, so Newton's method runs in the contracts' prices."""
    problem = from_market("users", 0.08)
    result = solve(problem, penalty, threads=3)
    certify(problem, penalty, result)
    assert_allclose(result.allocation.sum(axis=1), problem.demand, rtol=1e-11)
    assert_array_equal(solve(problem, penalty, threads=1).allocation.data, result.allocation.data)


@pytest.mark.parametrize("penalty", ["l2", "chi2", "kl"])
def test_a_nearly_linear_problem_on_a_sparse_graph(penalty):
    problem = shaped("users", 0.02, penalty, size=1000)
    certify(problem, penalty, solve(problem, penalty))


def test_the_simplex_takes_a_thin_graph_whose_weights_all_differ():
    problem = from_market("users", 0.03)
    rate = np.random.default_rng(0).lognormal(0, 1, len(problem.demand))
    problem = problem.replace(weight=rate * problem.demand)
    result = solve(problem)
    certify(problem, "l1", result)
    assert result.stats["pivots"] > 0
    assert result.stats["scaling_phases"] == 0


@pytest.mark.parametrize("penalty", ["l1", "chi2"])
def test_renumbering_scattered_nodes_keeps_all_their_terms(penalty):
    """Each contract takes a run of neighbours, but the nodes come in random order."""
    rng, nodes, width = np.random.default_rng(0), 40_000, 24
    first = np.arange(0, nodes - width, 12)
    columns = rng.permutation(nodes)[first[:, None] + np.arange(width)].ravel()
    rows = np.repeat(np.arange(len(first)), width)
    eligible = sp.csr_array((np.ones(len(rows)), (rows, columns)), (len(first), nodes))
    problem = sold_out(eligible, rng.lognormal(3, 1, nodes), 0.8, rng)
    unit = np.median(problem.weight / problem.demand)
    terms = {"spot_price": unit * rng.random(nodes)}
    if penalty == "chi2":
        value = eligible.copy()
        value.data = unit * rng.random(value.nnz)
        users = problem.supply * rng.uniform(0.3, 1, nodes)
        terms |= {"value": value, "users": users, "frequency_cap": 2, "shortfall_cost": 9 * unit}
    problem = problem.replace(**terms)
    certify(problem, penalty, solve(problem, penalty))
