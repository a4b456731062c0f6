"""`solve` honours priorities, sponsorships, house ads and pauses, and proves its answer."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import balloc
from balloc import BallocWarning, InfeasibleError, Problem, solve
from balloc._model.problem import model_of, spans

SECTIONS = {"id": ["news", "sport"], "supply": [600, 400], "section": ["news", "sport"]}


def book(supply=SECTIONS, **columns):
    rows = len(columns["demand"])
    contracts = {"id": list("abcdefgh"[:rows]), "targeting": [""] * rows, **columns}
    return Problem.from_tables(supply, contracts)


def amounts(result):
    return result.allocation.toarray().round(4).tolist()


def test_sponsorships_come_first_and_house_ads_last():
    problem = book(
        demand=[None, 450, "unlimited", "unlimited", "unlimited", 999],
        share=["25%", None, None, None, None, None],
        targeting=["section = sport", "", "", "", "section = news", ""],
        priority=[4, 8, 16, 16, 12, 1],
        weight=[1, 1, 3, 1, 1, 1],
        paused=[False] * 5 + [True],
    )
    result = solve(problem)
    assert result.status == "optimal"
    assert amounts(result) == [[0, 100], [300, 150], [0, 112.5], [0, 37.5], [300, 0], [0, 0]]
    assert not result.shortfall.any()
    assert result.to_table("nodes")["sold"].to_pylist() == pytest.approx([600, 400])
    delivered = result.to_table("contracts")["delivered"].to_pylist()
    assert delivered == pytest.approx([100, 450, 112.5, 37.5, 300, 0])
    shares = result.plan.shares(list("abcdf"))
    assert shares == pytest.approx([0.25, 0.375, 0.28125, 0.09375, 0])


def test_shares_beyond_the_whole_are_scaled_within_their_priority():
    result = solve(book(demand=[None] * 4, share=[0.4, 0.6, 0.3, 0.5], priority=[2, 4, 4, 6]))
    assert result.allocation.sum(axis=1) == pytest.approx([400, 400, 200, 0])


def test_a_priority_makes_no_hard_demand_soft():
    with pytest.raises(InfeasibleError):
        solve(book(demand=[700, 700], priority=[4, 10]))
    with pytest.raises(InfeasibleError) as caught:
        solve(book(demand=[None, 800], share=[0.3, None]))
    assert caught.value.deficit == pytest.approx(100)
    result = solve(book(demand=[700, 700], priority=[4, 10], shortfall_cost=[100, None]))
    assert result.shortfall == pytest.approx([400, 0])


@pytest.mark.parametrize("cost", [None, 0.01])
@pytest.mark.parametrize("penalty", ["l1", "chi2"])
def test_a_sponsorship_gives_way_only_where_a_lower_number_needs_it(penalty, cost):
    columns = {"share": [0.5, None], "priority": [10, 6], "targeting": ["", "section = sport"]}
    columns["shortfall_cost"] = [None, cost]
    assert amounts(solve(book(demand=[None, 150], **columns), penalty)) == [[300, 200], [0, 150]]
    tight = solve(book(demand=[None, 350], **columns), penalty)
    assert amounts(tight) == [[300, 50], [0, 350]]
    assert tight.plan.shares(["a", "b"]) == pytest.approx([0.125, 0.875])


def test_while_all_fit_priorities_change_nothing():
    columns = {"demand": [350, 500], "targeting": ["section = sport", ""], "shortfall_cost": [1, 1]}
    plain, ranked = solve(book(**columns), "chi2"), solve(book(priority=[10, 2], **columns), "chi2")
    assert (plain.allocation != ranked.allocation).nnz == 0


def generated(seed):
    random = np.random.default_rng(seed)
    audiences, days, count = 6, 3, 8
    supply = {
        "id": np.arange(audiences * days),
        "kind": np.tile(np.arange(audiences), days),
        "time": np.repeat(np.datetime64("2027-03-01") + np.arange(days).astype("m8[D]"), audiences),
        "supply": random.integers(1, 1000, audiences * days),
    }
    first = random.integers(0, days, count).astype("m8[D]") + np.datetime64("2027-03-01")
    kinds = (random.choice(audiences, random.integers(1, 4), replace=False) for _ in range(count))
    return book(
        supply,
        demand=[None, "unlimited", *random.integers(100, 2500, count - 2).tolist()],
        share=[0.3] + [None] * (count - 1),
        priority=[1, 16, *random.choice([4, 6, 8], count - 2).tolist()],
        targeting=[f"kind in ({', '.join(map(str, some))})" for some in kinds],
        start=first,
        weight=10 ** random.uniform(-1, 3, count),
        shortfall_cost=10 ** random.uniform(-2, 1, count),
    )


def lexicographic_l1(problem):
    """The least shortfalls by priority, and the least cost that keeps to them, by HiGHS."""
    eligible, priority = problem.eligible.toarray(), model_of(problem).terms.priority[2:]
    left = problem.supply * (1 - 0.3 * eligible[0])
    demand, (rows, nodes) = problem.demand[2:], np.nonzero(eligible[2:])
    by_row, by_node = (np.eye(n)[k].T for n, k in ((len(demand), rows), (len(left), nodes)))
    limits, bounds, least = [by_row, by_node], [demand, left], {}
    for level in np.unique(priority)[:-1]:
        counted = (priority <= level)[rows] * -1.0
        most = linprog(counted, np.vstack(limits), np.concatenate(bounds)).fun
        least[level] = demand[priority <= level].sum() + most
        limits.append(counted[None])
        bounds.append([most + 1e-9])
    ideal = left[nodes] * (demand / (eligible[2:] @ left))[rows]
    limit, one = np.vstack(limits), np.eye(len(rows))
    cost = problem.shortfall_cost[2:]
    best = linprog(
        np.concatenate([-cost[rows], (problem.weight[2:] / demand)[rows]]),
        np.block([[limit, 0 * limit], [one, -one], [-one, -one]]),
        np.concatenate([*bounds, ideal, -ideal]),
    )
    return least, best.fun + cost @ demand


@pytest.fixture(params=["listed", "compact"])
def form(request, monkeypatch):
    if request.param == "compact":
        monkeypatch.setattr(spans, "FEW_EDGES", 0)


@pytest.mark.usefixtures("form")
@pytest.mark.parametrize("penalty", ["l1", "chi2", "kl", "l2"])
@pytest.mark.parametrize("seed", range(8))
def test_oversold_books_against_linear_programs(seed, penalty):
    problem = generated(seed)
    result, (least, cost) = solve(problem, penalty), lexicographic_l1(problem)
    assert result.status == "optimal"
    assert result.objective - result.bound <= 1e-6 * result.objective
    got, priority = result.allocation.toarray(), model_of(problem).terms.priority
    for level, shortfall in least.items():
        missed = (problem.demand - got.sum(1))[2:][priority[2:] <= level].sum()
        assert missed == pytest.approx(shortfall, abs=1e-3)
    if penalty == "l1":
        assert result.objective == pytest.approx(cost, rel=1e-6)
    eligible = problem.eligible.toarray()
    assert got[0] == pytest.approx(0.3 * problem.supply * eligible[0])
    assert (got.sum(0) <= problem.supply * (1 + 1e-7)).all()
    assert got.sum(0)[eligible[1]] == pytest.approx(problem.supply[eligible[1]])


def test_a_stored_plan_gives_every_amount(tmp_path):
    result = solve(generated(0))
    result.plan.save(tmp_path / "plan.npz")
    edges = result.allocation.tocoo()
    for plan in (balloc.load_plan(tmp_path / "plan.npz"), pickle.loads(pickle.dumps(result)).plan):
        assert plan.amount(edges.row, edges.col) == pytest.approx(edges.data)
        assert plan.amount(0, int(edges.col[0])) == pytest.approx(edges.data[0])
    assert result.plan.compact().nbytes < result.plan.nbytes


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("daily_cap", 5),
        ("user_cap", "3/day"),
        ("delivered", 5),
        ("goal", "click"),
        ("pacing", "front_loaded"),
    ],
)
def test_solve_says_what_it_cannot_honour(name, cell):
    with pytest.warns(BallocWarning, match=f"solve ignores the contracts' column '{name}'"):
        assert solve(book(demand=[100], **{name: [cell]})).allocation.sum() == pytest.approx(100)


def test_heuristics_and_shards_say_what_they_cannot_honour(tmp_path):
    problem = book(demand=[None, 100, 100], share=[0.5, None, None], paused=[0, 0, 1])
    with pytest.warns(BallocWarning, match="'hwm' ignores the contracts' column 'share'"):
        assert solve(problem, method="hwm").allocation.sum(axis=1) == pytest.approx([0, 100, 0])
    with pytest.warns(BallocWarning, match="ignores the contracts' columns 'share', 'paused'"):
        balloc.write_shards(problem, tmp_path / "shards")


@pytest.mark.usefixtures("beside_examples")
def test_the_summary_and_the_report_show_the_line_items(cli):
    done = cli("solve", "examples/line-items")
    assert done.code == 0
    assert "after sponsorships" in done.out
    assert "'user_cap'" in done.err
    assert cli("report", "examples/line-items").code == 0
    text = Path("report.html").read_text(encoding="utf-8")
    for words in ("Line items", "cup-sponsor", "subscribe, podcast", "paused"):
        assert words in text
        assert words in done.out
