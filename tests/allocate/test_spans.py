"""A problem whose edges are never listed has the answers of the matrix with the same edges."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import balloc
from balloc import _core
from balloc._base.graph import eligibility
from balloc._base.run import Run
from balloc._model.problem import Spans, model_of, spans
from balloc._model.problem.flow import SpanFlow
from balloc._planning.allocate import exact
from balloc._planning.allocate.periods import plan_periods
from tests import oracles

BAND = balloc.PiecewiseLinear([0, 0.5, 0.9, 1.2, 2, 3], [2, 0.6, 0, 0, 1, 4])


@pytest.fixture(autouse=True)
def never_listed(monkeypatch):
    """Even small problems take the solver of spans, which may not fall back on listed edges."""
    monkeypatch.setattr(spans, "FEW_EDGES", -1)
    monkeypatch.setattr(spans, "_BLOCK_EDGES", 500)
    monkeypatch.setattr(exact, "_SHORT_SPAN", 0.0)
    monkeypatch.setattr(exact, "free_memory", lambda: -1)


def twins(seed, sold=0.9, soft=True, rates=None, size=(14, 25, 12), **terms):
    """A problem on ragged spans, and the same one as a matrix. `terms` are True to draw them."""
    rng = np.random.default_rng(seed)
    contracts, audiences, periods = size
    nodes = audiences * periods
    accepts = rng.random((contracts, audiences)) < rng.uniform(0.1, 0.7, (contracts, 1))
    audience, period = (rng.integers(0, n, nodes).astype(np.int32) for n in (audiences, periods))
    first = rng.integers(0, periods, contracts).astype(np.int32) // 2
    end = np.minimum(first + rng.integers(1, periods + 1, contracts), periods).astype(np.int32)
    edges = accepts[:, audience] & (first[:, None] <= period) & (period < end[:, None])
    supply = np.ceil(rng.lognormal(3, 1, nodes)) * (rng.random(nodes) > 0.05)
    appetite = edges * rng.lognormal(0, 1, (contracts, 1)) * (rng.random((contracts, 1)) > 0.1)
    demand = sold * (appetite / np.maximum(appetite.sum(axis=0), 1e-300)) @ supply
    unit = rng.lognormal(0, 0.6, contracts) if rates is None else rng.choice(rates, contracts)
    given = {"weight": unit * np.maximum(demand, 1), "shortfall_cost": 6 * unit if soft else None}
    if terms.get("spot"):
        given["spot_price"] = rng.choice([0, 0.3, 1, 2.5], nodes) * rng.choice([1, 1.1], nodes)
    if terms.get("caps"):
        given["users"] = supply / (1 if terms["caps"] == "even" else rng.uniform(1, 2, nodes))
        given["frequency_cap"] = rng.choice([0.4, 0.7, 1.2, np.inf], contracts)
    compact = Spans(eligibility("accepts", accepts), audience, period, periods, first, end)
    return tuple(balloc.Problem(supply, demand, form, **given) for form in (compact, edges))


def assert_same_optimum(compact, matrix, penalty, error=1e-5):
    found, known = (balloc.solve(problem, penalty) for problem in (compact, matrix))
    assert found.status == "optimal"
    assert "graph" not in vars(model_of(compact).spans)
    assert found.objective == pytest.approx(known.objective, rel=2e-6, abs=1e-8)
    oracles.check_feasible(matrix, found)
    assert (abs(found.allocation - known.allocation).toarray() <= error * matrix.supply).all()
    return found


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("sold", "soft"), [(0.5, False), (0.95, False), (1, False), (1.3, True)])
@pytest.mark.parametrize("penalty", ["l1", "chi2", "kl", "l2"])
def test_the_optimum_is_that_of_the_matrix(penalty, sold, soft, seed):
    compact, matrix = twins(seed, sold, soft)
    found = assert_same_optimum(compact, matrix, penalty)
    oracles.certify(matrix, penalty, found)
    assert oracles.misdelivery(matrix, found) < (1e-2 if penalty == "l2" else 1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("sold", [0.7, 1, 1.2])
@pytest.mark.parametrize(
    ("penalty", "options"),
    [
        ("l1", {"rates": [1, 2, 3]}),
        ("l1", {"rates": [1]}),
        ("l1", {"spot": True}),
        (BAND, {}),
        (BAND, {"spot": True, "rates": [1, 2]}),
        ("chi2", {"spot": True, "caps": "even"}),
        ("chi2", {"caps": True}),
        ("kl", {"spot": True, "caps": True}),
        ("l2", {"spot": True, "caps": True}),
    ],
)
def test_ties_spot_prices_and_caps(penalty, options, sold, seed):
    assert_same_optimum(*twins(seed, sold, **options), penalty)


@pytest.mark.parametrize("seed", range(2))
def test_a_function_of_the_user(seed):
    penalty = balloc.Convex(lambda ratio: (ratio - 1) ** 4 + 0.1 * (ratio - 1) ** 2 + 1)
    assert_same_optimum(*twins(seed, 1.1, spot=seed, caps=seed), penalty, error=1e-3)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("caps", [False, True])
def test_a_conflict_is_that_of_the_matrix(seed, caps):
    errors = []
    for problem in twins(seed, 0.9, soft=False, caps=caps):
        with pytest.raises(balloc.InfeasibleError) as caught:
            balloc.solve(problem.replace(demand=problem.demand * np.linspace(0.5, 3, 14)), "chi2")
        errors.append(caught.value)
    assert errors[0].deficit == pytest.approx(errors[1].deficit)
    assert errors[0].contracts.tolist() == errors[1].contracts.tolist()
    assert errors[0].nodes.tolist() == errors[1].nodes.tolist()


@pytest.mark.parametrize("seed", range(5))
def test_a_kept_flow_follows_changes(seed):
    compact, matrix = twins(seed, 1.2, soft=False)
    flow, rng = (
        SpanFlow(model_of(compact).spans, compact.demand, compact.supply),
        np.random.default_rng(seed),
    )
    flow.augment(Run())
    assert flow.unmet().sum() == pytest.approx(oracles.least_shortfall(matrix))
    before, row = flow.copy(), rng.random(len(matrix.supply)) < 0.3
    demand = np.append(matrix.demand * rng.choice([0, 0.5, 1.5], len(matrix.demand)), 900)
    supply = matrix.supply * rng.choice([0, 0.5, 1.5], len(row))
    flow.add_contract(rng.permutation(np.flatnonzero(row)), 1.0)
    flow.set_demand(0, demand[0])
    flow.set_demands(demand)
    flow.set_supplies(supply)
    flow.augment(Run())
    changed = balloc.Problem(supply, demand, sp.vstack([matrix.eligible, sp.csr_array(row[None])]))
    assert flow.unmet().sum() == pytest.approx(oracles.least_shortfall(changed), abs=1e-6)
    contracts, nodes, amounts = flow.shares()
    assert changed.eligible.toarray()[contracts, nodes].all()
    np.testing.assert_allclose(np.bincount(nodes, amounts, len(row)) + flow.room(), supply)
    assert before.unmet().sum() == pytest.approx(oracles.least_shortfall(matrix))


@pytest.mark.parametrize("penalty", ["l1", "chi2", "kl", "l2", BAND])
def test_a_stopped_run_exceeds_nothing(penalty):
    compact, matrix = twins(1, 1.1)
    best = balloc.solve(matrix, penalty)
    start = balloc.solve(matrix.replace(demand=1.2 * matrix.demand), penalty)
    with pytest.warns(balloc.BallocWarning, match="time limit"):
        found = balloc.solve(compact, penalty, time_limit=0, warm_start=start)
    assert (found.allocation.sum(axis=0) <= matrix.supply * (1 + 1e-9)).all()
    assert (found.allocation.sum(axis=1) <= matrix.demand * (1 + 1e-9)).all()
    assert found.bound <= best.objective * (1 + 1e-9)
    assert found.shortfall.sum() < 0.6 * matrix.demand.sum()


@pytest.mark.parametrize("penalty", ["l1", "chi2", "kl"])
def test_threads_and_vector_code_change_no_bit(penalty):
    compact, _ = twins(3, 0.97, size=(40, 1500, 20))
    first = balloc.solve(compact, penalty, threads=1)
    try:
        _core.limit_isa(0)
        second = balloc.solve(pickle.loads(pickle.dumps(compact)), penalty, threads=3)
    finally:
        _core.limit_isa(_core.supported_isa())
    assert first.status == "optimal"
    assert first.plan._encoded() == second.plan._encoded()
    assert first.objective == second.objective


@pytest.mark.parametrize("method", ["greedy", "hwm"])
def test_heuristics(method):
    found, known = (balloc.solve(problem, "chi2", method=method) for problem in twins(2, 1.05))
    assert found.objective == pytest.approx(known.objective)
    np.testing.assert_allclose(found.allocation.toarray(), known.allocation.toarray(), atol=1e-8)


def test_delivery_by_period():
    compact, matrix = twins(4, 1.05, caps="even")
    rough = plan_periods(compact, tol=1e-2)
    found, best = plan_periods(compact, start=rough.price, tol=1e-9), balloc.solve(matrix, "chi2")
    in_period = np.eye(12)[model_of(compact).spans.period]
    np.testing.assert_allclose(found.delivered, best.allocation @ in_period, atol=1e-4)
    np.testing.assert_allclose(found.load, best.allocation.sum(axis=0), atol=1e-4)


def test_an_audience_of_very_many_nodes():
    """It is laid out as several, and its neighbouring periods are merged."""
    traffic = np.random.default_rng(0).integers(0, 9, (9000, 2)).astype(float)
    grid = Spans.grid([[1, 0], [1, 1], [1, 1]], 9000, [100, 4000, 0], [8500, 4200, 9000])
    compact = balloc.Problem(traffic.ravel(), [30_000, 1000, 38_000], grid)
    matrix = balloc.Problem(compact.supply, compact.demand, compact.eligible)
    assert matrix.eligible.sum(axis=1).tolist() == [8400, 400, 18_000]
    for penalty in ("l1", "chi2"):
        assert_same_optimum(compact, matrix, penalty)
