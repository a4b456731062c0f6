"""Problems with spot prices, values and caps, and checks that share no code with the solvers."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import balloc
from balloc.datasets import market, yield_terms
from tests.oracles import BEST_AMOUNT, PENALTIES, Edges
from tests.shapes import small_problem


def shaped(kind, scale, penalty="chi2", size=1.0):
    made = market(kind, scale)
    terms = yield_terms(made, size=size)
    if penalty == "l1":
        terms = {"spot_price": terms["spot_price"]}
    cost = 4 * size * made.weight / made.demand
    arrays = made.supply, made.demand, made.eligible
    return balloc.Problem(*arrays, weight=made.weight, shortfall_cost=cost, **terms)


def small(seed, penalty="chi2"):
    """With zeros and ties in every term. It may be oversold."""
    problem, rng = small_problem(seed), np.random.default_rng(seed)
    contracts, nodes = problem.eligible.shape
    problem = problem.replace(spot_price=rng.choice([0, 0.5, 1, rng.random()], nodes))
    if penalty == "l1":
        return problem
    return problem.replace(
        value=problem.eligible.toarray() * rng.choice([0, -0.5, 1, 3], (contracts, nodes)),
        users=rng.choice([0, 1, 2, 3, 5], nodes),
        frequency_cap=rng.choice([0, 1, 2, 3, np.inf, np.inf], contracts),
    )


class PricedEdges(Edges):
    def __init__(self, problem):
        super().__init__(problem)
        self.net, self.limit = np.zeros(len(self.rows)), np.full(len(self.rows), np.inf)
        if problem.spot_price is not None:
            self.net += problem.spot_price[self.columns]
        if problem.value is not None:
            self.net -= self.of(problem.value)
        if problem.frequency_cap is not None:
            cap = problem.frequency_cap[self.rows]
            np.multiply(cap, problem.users[self.columns], out=self.limit, where=cap < np.inf)


def certify(problem, penalty, result):
    """Assert that the allocation is feasible, and that its own prices prove it optimal."""
    assert result.status == "optimal"
    edges = PricedEdges(problem)
    amounts = edges.of(result.allocation)
    assert ((amounts >= 0) & (amounts <= edges.limit * (1 + 1e-9))).all()
    assert (edges.by_node @ amounts <= problem.supply * (1 + 1e-7)).all()
    delivered = edges.by_contract @ amounts
    np.testing.assert_allclose(delivered + result.shortfall, problem.demand, rtol=1e-7)
    assert not result.shortfall[~edges.soft].any()
    assert (result.supply_price >= 0).all()
    price = np.minimum(result.contract_price, problem.shortfall_cost)
    margin = price[edges.rows] - result.supply_price[edges.columns] - edges.net
    most = np.minimum(edges.limit, problem.demand[edges.rows])
    best = np.clip(BEST_AMOUNT[penalty](margin / edges.unit, edges.ideal), 0, most)
    bound = edges.unit @ PENALTIES[penalty](best, edges.ideal) - margin @ best
    bound += price @ problem.demand - result.supply_price @ problem.supply
    balance = edges.objective(penalty, amounts)
    slack = 1e-6 * (abs(balance) + abs(edges.net) @ amounts) + 1e-10
    slack += 1e-15 * problem.shortfall_cost[edges.soft] @ problem.demand[edges.soft]
    assert balance + edges.net @ amounts - bound <= slack
    assert abs(result.objective - balance - edges.net @ amounts) <= slack


def most_delivered(problem, demand):
    """By HiGHS."""
    edges = PricedEdges(problem.replace(demand=demand))
    if not len(edges.rows):
        return 0.0
    sums, limits = sp.vstack([edges.by_contract, edges.by_node]), np.r_[demand, problem.supply]
    bounds = [(0, limit) for limit in edges.limit]
    return -linprog(-np.ones(len(edges.rows)), sums, limits, bounds=bounds).fun


def quadratic_optimum(problem, penalty):
    """By Clarabel, for l2 or chi2."""
    import clarabel

    edges = PricedEdges(problem)
    weight = edges.unit / (edges.ideal if penalty == "chi2" else 1)
    shortfalls = sp.identity(len(problem.demand), format="csc")[:, edges.soft]
    size, capped = len(weight) + shortfalls.shape[1], np.flatnonzero(edges.limit < np.inf)
    if size == 0:
        return 0.0
    sums = sp.bmat([[edges.by_contract, shortfalls], [edges.by_node, None]])
    each, settings = sp.identity(size, format="csr"), clarabel.DefaultSettings()
    settings.verbose = False
    found = clarabel.DefaultSolver(
        sp.diags(np.r_[2 * weight, np.zeros(shortfalls.shape[1])], format="csc"),
        np.r_[edges.net - 2 * weight * edges.ideal, edges.cost[edges.soft]],
        sp.vstack([sums, -each, each[capped]], format="csc"),
        np.r_[problem.demand, problem.supply + 1e-10, np.zeros(size), edges.limit[capped] + 1e-10],
        [
            clarabel.ZeroConeT(len(problem.demand)),
            clarabel.NonnegativeConeT(len(problem.supply) + size + len(capped)),
        ],
        settings,
    ).solve()
    return found.obj_val + weight @ edges.ideal**2
