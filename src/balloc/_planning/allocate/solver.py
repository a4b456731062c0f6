"""`solve`: checks the options, picks the method and presents the answer."""

from __future__ import annotations

from typing import Any

import numpy as np

from balloc._base.errors import listing, warn
from balloc._base.immutable import Stats
from balloc._base.run import ProgressOption, Run
from balloc._base.validate import choice, number
from balloc._model.penalties.curves import Curve
from balloc._model.problem import Problem, model_of, require_problem
from balloc._model.problem.yields import Yields
from balloc._planning import heuristics
from balloc._planning.allocate import exact, line_items, starts
from balloc._planning.allocate.amounts import Amounts
from balloc._planning.allocate.margin import margin_bound
from balloc._planning.allocate.market import Market, feasible, market_of, yields_under
from balloc._planning.allocate.penalties import Penalty, resolve
from balloc._planning.allocate.priorities import Ranked
from balloc._planning.allocate.result import Result
from balloc._planning.allocate.scoring import trivial_bound
from balloc._serving import Labels, Plan

FLOW_METHODS = ("cost_scaling", "convex_flow")
METHODS = ("auto", *FLOW_METHODS, *heuristics.METHODS)


def solve(
    problem: Problem,
    penalty: Penalty = "l1",
    *,
    method: str = "auto",
    tol: float = 1e-8,
    threads: int | None = None,
    time_limit: float | None = None,
    warm_start: Result | Plan | None = None,
    progress: ProgressOption = False,
    supply_margin: float = 0.0,
) -> Result:
    """Give each contract its demand, as close as possible to the mix of its whole audience.

    With ``ideal = demand * supply / (all supply that the contract may use)`` on each edge, it
    solves:

        minimise    sum of (weight / demand) * penalty(amount, ideal) + shortfall_cost * shortfall
        subject to  a contract's amounts + its shortfall = its demand
                    a node's amounts <= its supply

    Spot prices and values add ``(spot_price - value) * amount`` for each edge, and a frequency cap
    limits the amount to ``frequency_cap * users``.

    It honours ``priority``, ``share``, unlimited demands and ``paused``, and the supplies above are
    what the sponsorships leave. It warns of those terms of line items that need a `Pacer`.

    Parameters
    ----------
    problem : Problem
        The supply, the contracts and the edges between them.
    penalty : str, PiecewiseLinear or Convex, optional
        How a difference from the ideal is charged: ``"l1"``, ``"l2"``, ``"chi2"``, ``"kl"``, or a
        penalty of your own. Where optima tie, as they do under l1, the answer is the most evenly
        spread one.
    method : str, optional
        ``"auto"`` picks the exact method that suits the problem. ``"cost_scaling"`` and
        ``"convex_flow"`` only start its engines from other prices, so they are no independent
        check, and are usually slower.
        ``"greedy"``, ``"greedy_rising"``, ``"greedy_falling"`` and ``"hwm"`` are heuristics,
        which prove nothing and may leave demand unmet.
    tol : float, optional
        The share of a supply or a demand by which its constraint may be broken. The objective
        exceeds the bound by at most ``max(100 * tol, 1e-9)`` of itself, plus an allowance for
        rounding that matters only where it is nearly 0. Under `Convex` that share is at least 1e-6.
    threads : int, optional
        By default every usable core. The answer is the same for any number.
    time_limit : float, optional
        Seconds. A run that ends here says so in its status, and warns. Its allocation and plan
        keep within every supply and demand, what is missing is `shortfall`, and the bound holds.
    warm_start : Result or Plan, optional
        An earlier answer under the same penalty. Contracts and nodes are matched by id.
    progress : bool or callable, optional
        True draws a bar. A function gets a `Progress`, and may return True to stop the run.
    supply_margin : float, optional
        Plan against supplies that are smaller by this share, such as 0.05.

    Returns
    -------
    Result
        The allocation, the prices that prove it optimal, and the plan for an ad server.

    Raises
    ------
    InfeasibleError
        If the hard demands cannot be met, with the contracts and nodes in conflict.
    InputError
        If an option is out of range, or the penalty or method cannot honour values or caps.

    Examples
    --------
    >>> result = solve(Problem([60, 40], [40, 50], [[1, 0], [1, 1]]))
    >>> result.allocation.toarray().round(6).tolist()
    [[40.0, 0.0], [20.0, 30.0]]
    >>> round(result.objective, 6), result.status
    (0.4, 'optimal')
    """
    require_problem(problem)
    curve = resolve(penalty)
    method, tol = choice("method", method, METHODS), number("tol", tol, 0.0, 1.0)
    margin = number("supply_margin", supply_margin, 0.0, 1.0, closed=True)
    yields = yields_under(problem, curve)
    if method in heuristics.METHODS:
        yields = yields.refusing(["frequency_cap"], f"cannot be kept by the method {method!r}")
    terms = line_items.kept_terms(problem, yields, method if method in heuristics.METHODS else None)
    with Run(threads, time_limit, progress) as run:

        def solve_plain(plain: Problem, tolerance: float, earlier: Result | None) -> Result:
            start = earlier or warm_start
            return _solve_plain(plain, yields, curve, method, tolerance, start, margin, run)

        if terms is None:
            return solve_plain(problem, tol, None)
        ranked = Ranked.of(problem, terms, yields, margin, run)
        planned = ranked.solved(solve_plain, yields, curve.size, margin, tol, run)
        return line_items.whole_book(problem, ranked, planned)


def _solve_plain(
    problem: Problem,
    yields: Yields,
    curve: Curve,
    method: str,
    tol: float,
    warm_start: Result | Plan | None,
    margin: float,
    run: Run,
) -> Result:
    """It leaves any terms of line items aside."""
    market = market_of(problem, yields, run, margin)
    start = starts.cold_start(market)
    if warm_start is not None:
        start = starts.warm_start(warm_start, problem, market, curve)
    if method in heuristics.METHODS:
        fields, stats = _heuristic(problem, market, curve, method, run)
    else:
        fields, stats = _exact(problem, market, curve, method, start, tol, run)
    proof = fields["objective"], fields["bound"], fields["supply_price"]
    least = -float(market.value.max(initial=0) * market.demand.sum())
    if margin and len(market.spot_price):  # the supply that was held back is sold on the spot
        held_back = margin * float((market.spot_price * problem.supply).sum())
        revenue = fields["parts"].spot_revenue + held_back
        fields["parts"] = fields["parts"]._replace(spot_revenue=revenue)
    return Result(
        _amounts=Amounts(market.spans, fields["plan"], fields.pop("amounts")),
        margin_cost=margin_bound(problem, curve.name, margin, *proof, least) if margin else 0.0,
        penalty=curve.name,
        problem=problem,
        stats=Stats(method=method, seconds=run.seconds, **stats),
        _curve=curve.without_function(),
        **fields,
    )


def _exact(
    problem: Problem,
    market: Market,
    curve: Curve,
    method: str,
    start: starts.Prices,
    tol: float,
    run: Run,
) -> tuple[dict[str, Any], dict[str, Any]]:
    market = feasible(problem, market, curve.size, run)
    phases = {"feasibility": run.seconds}
    if method == "convex_flow" or (method == "cost_scaling" and curve.kind != "linear"):
        start = exact.flow_start(market, curve, run)
        phases["flow"] = run.seconds - sum(phases.values())
    solver = exact.Solver(run, force_cost_scaling=method in FLOW_METHODS)
    answer = exact.solve_exactly(market, curve, start, tol, solver)
    prices, proof, proven = answer.prices, answer.proof, answer.proven
    phases |= {name: solver.work.pop(name) for name in ("prices", "heights")}
    phases["proof"] = run.seconds - sum(phases.values())
    if curve.kind == "l2":
        proven &= exact.add_serving_prices(market, curve, prices, proof.score.delivered, run)
        phases["serving"] = run.seconds - sum(phases.values())
    bound = min(proof.bound, proof.objective)
    detail = f"objective {proof.objective:.8g}, bound {bound:.8g}, "
    detail += f"shortfall {proof.shortfall.sum():.6g}, breach {proof.breach:.1e}"
    fields = {
        "amounts": proof.score.amounts,
        "_delivered": proof.score.delivered,
        "_load": proof.score.load,
        "shortfall": proof.shortfall,
        "contract_penalty": proof.score.penalty,
        "objective": proof.objective,
        "bound": bound,
        "contract_price": proof.contract_price,
        "supply_price": proof.supply_price,
        "parts": proof.parts,
        "status": "optimal" if proven else run.cut_short(detail),
        "plan": exact.plan_of(Labels.of(problem), market, answer.curve, prices),
    }
    stats: dict[str, Any] = {"phase_seconds": Stats(phases), "breach": proof.breach, **solver.work}
    if curve.kind == "linear":
        slack, edges = dict(solver.slack), max(market.spans.edges, 1)
        empty, undecided = slack.pop("empty_edges") / edges, slack["slack_edges"] / edges
        stats |= {
            "empty_share": empty,
            "full_share": 1 - empty - undecided,
            "slack_share": undecided,
        }
        stats |= slack
    return fields, stats


def _heuristic(
    problem: Problem, market: Market, curve: Curve, method: str, run: Run
) -> tuple[dict[str, Any], dict[str, Any]]:
    amounts, plan, stats = heuristics.run_heuristic(problem, market.supply, method, run)
    found = Amounts(market.spans, plan, amounts).score(market, curve, run)
    shortfall = found.shortfall(market)
    parts = found.parts(market, shortfall)
    if market.has_revenue:
        warn(f"{method} does not weigh spot prices or values, though its objective counts them")
    unmet = np.flatnonzero((shortfall > 1e-9 * market.demand) & (market.shortfall_cost == np.inf))
    if len(unmet):
        names = listing(map(model_of(problem).contract_name, unmet.tolist()), len(unmet))
        warn(f"{method} left hard demands unmet, at no cost in the objective: {names}")
    fields = {
        "amounts": amounts,
        "_delivered": found.delivered,
        "_load": found.load,
        "shortfall": shortfall,
        "contract_penalty": found.penalty,
        "objective": parts.objective,
        "parts": parts,
        "bound": trivial_bound(market, curve),
        "contract_price": np.zeros(len(market.demand)),
        "supply_price": np.zeros(len(market.supply)),
        "status": "heuristic",
        "plan": plan,
    }
    return fields, stats
