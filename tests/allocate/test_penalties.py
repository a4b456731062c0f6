import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import minimize

import balloc
from balloc import Convex, PiecewiseLinear, solve
from tests import oracles
from tests.shapes import from_market, small_problem, small_problems, softened, sold_out

SMOOTH = {
    "quartic": lambda r: (r - 1) ** 4,
    "power": lambda r: abs(r - 1) ** 1.5,
    "huber": lambda r: np.where(abs(r - 1) < 0.2, (r - 1) ** 2, 0.4 * abs(r - 1) - 0.04),
    "kinked": lambda r: abs(r - 1) + (r - 1) ** 2,
    "band": lambda r: np.maximum(abs(r - 1) - 0.1, 0) ** 2,
    "overflowing": lambda r: np.cosh(r - 1),
    "off-centre": lambda r: (r - 0.7) ** 2,
    "hellinger": lambda r: (np.sqrt(r) - 1) ** 2,
}


@given(small_problems(), st.integers(0, 2**32))
@example(small_problem(17287), 1)  # rounding alone gives a node a price
def test_piecewise_linear_penalties_agree_with_highs(problem, seed):
    rng = np.random.default_rng(seed)
    ratios = np.unique(np.r_[0, rng.choice([0.25, 0.5, 0.9, 1, 1.1, 2], 3), 3])
    slopes = np.sort(rng.integers(-3, 4, len(ratios) - 1))
    values = np.r_[0, np.cumsum(slopes * np.diff(ratios))] + rng.integers(3)
    if oracles.least_shortfall(problem) > 1e-9:
        problem = softened(problem, 3)
    result = solve(
        problem, PiecewiseLinear(ratios, values), method=rng.choice(["auto", "convex_flow"])
    )
    oracles.check_feasible(problem, result)
    expected = oracles.linear_optimum(
        problem, list(zip(slopes, values[:-1] - slopes * ratios[:-1], strict=True))
    )
    assert result.objective == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert result.bound == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert oracles.misdelivery(problem, result) < 1e-3


@pytest.mark.parametrize(
    ("function", "same"),
    [
        (lambda r: abs(r - 1), "l1"),
        (lambda r: (r - 1) ** 2, "chi2"),
        (lambda r: r * np.log(r) - r + 1, "kl"),
        (lambda r: np.maximum(abs(r - 1) - 0.1, 0), PiecewiseLinear.band(0.1)),
    ],
)
def test_a_callable_gives_what_its_closed_form_does(function, same):
    problem = from_market("tight", 0.02)
    found, expected = solve(problem, Convex(function)), solve(problem, same)
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)
    assert found.bound <= expected.objective * (1 + 1e-8)


@pytest.mark.parametrize("name", SMOOTH)
def test_callables_are_proven_and_their_plans_need_no_function(name, tmp_path):
    problem, penalty = from_market("weighted", 0.02), Convex(SMOOTH[name])
    result = solve(problem, penalty)
    oracles.check_feasible(problem, result)
    assert result.objective - result.bound <= 1e-6 * result.objective
    assert balloc.evaluate(problem, result, penalty).objective == pytest.approx(result.objective)
    result.plan.save(tmp_path / "plan.npz")
    assert oracles.misdelivery(problem, result, balloc.load_plan(tmp_path / "plan.npz")) < 1e-3


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
@pytest.mark.parametrize("name", SMOOTH)
def test_no_general_solver_gets_below_the_bound(name):
    rng = np.random.default_rng(3)
    problem = sold_out(rng.random((4, 5)) < 0.7, rng.uniform(1, 5, 5), 0.99, rng, 2)
    edges, result = oracles.Edges(problem), solve(problem, Convex(SMOOTH[name]))
    found = minimize(
        lambda y: edges.unit @ (edges.ideal * SMOOTH[name](y / edges.ideal)),
        edges.ideal,
        method="SLSQP",
        bounds=[(1e-12, None)] * len(edges.ideal),
        constraints=[
            {"type": "eq", "fun": lambda y: edges.by_contract @ y - problem.demand},
            {"type": "ineq", "fun": lambda y: problem.supply - edges.by_node @ y},
        ],
        options={"ftol": 1e-13, "maxiter": 500},
    )
    assert result.bound <= found.fun * (1 + 1e-7)
    assert result.objective <= found.fun * (1 + 1e-6)
    oracles.check_feasible(problem, result)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PiecewiseLinear([0, 1, 2, 3], [1, 0, 2, 3]), "not convex at ratio 2"),
        (lambda: PiecewiseLinear([0, 0], [1, 0]), r"ratios\[1\]"),
        (lambda: PiecewiseLinear([0], [1]), "from 2 to 250"),
        (lambda: PiecewiseLinear.band(2), "width is 2"),
        (lambda: Convex(lambda r: np.minimum((r - 1) ** 2, 4)), "not convex at ratio 3"),
        (lambda: Convex(np.sqrt), "not convex at ratio"),
        (lambda: Convex(lambda r: np.log(r - 1)), "must be finite"),
        (lambda: Convex(lambda r: 1.0), "a value per ratio"),
        (lambda: Convex(lambda r: max(r, 1)), "must take an array"),
        (lambda: Convex(3), "must be callable"),
    ],
)
def test_bad_penalties_are_refused_with_the_place(make, message):
    with pytest.raises(balloc.InputError, match=message):
        make()
