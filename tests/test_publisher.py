"""From a publisher's tables to its plan and report, without a list of the edges."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import balloc
from balloc._base import memory
from balloc._model.problem import model_of, spans
from balloc._planning.allocate.scarcity import Scarcity
from tests import oracles

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(which no node has|look like slips|matches no node)"
)


@pytest.fixture(autouse=True)
def never_listed(monkeypatch):
    monkeypatch.setattr(spans, "FEW_EDGES", -1)
    monkeypatch.setattr(spans, "_BLOCK_EDGES", 2000)


@pytest.fixture(scope="module")
def made():
    return balloc.datasets.publisher((400, 30, 14), seed=1, sold=0.97)


@pytest.fixture
def twins(made):
    compact = balloc.Problem.from_tables(made.supply, made.contracts)
    kept = {name: getattr(compact, name) for name in ("weight", "shortfall_cost", "contract_ids")}
    edges = compact.eligible
    return compact, balloc.Problem(
        compact.supply, compact.demand, edges, node_ids=compact.node_ids, **kept
    )


def test_audiences_are_found_in_any_table(made):
    """Rows are shuffled, missing and repeated, at any hour, with a column that no rule tests."""
    rng = np.random.default_rng(0)
    rows = rng.integers(0, made.traffic.size, made.traffic.size)
    hours = rng.integers(0, 24, len(rows)) * np.timedelta64(1, "h")
    table = made.supply.take(rows)
    columns = dict(zip(table.column_names, table.columns, strict=True))
    columns |= {"id": np.arange(len(rows)), "time": table["time"].to_numpy() + hours}
    problem = balloc.Problem.from_tables(
        pa.table(columns | {"noise": rng.random(len(rows))}), made.contracts
    )
    day, audience = np.divmod(rows, made.traffic.shape[1])
    in_flight = (made.first[:, None] <= day) & (day <= made.last[:, None])
    assert np.array_equal(
        problem.eligible.toarray(), made.accepts.toarray()[:, audience] & in_flight
    )
    assert model_of(problem).spans.accepts.columns <= made.traffic.shape[1]
    oracles.certify(problem, "l1", balloc.solve(problem))


def test_a_rule_on_the_hour_is_told_on_a_daily_supply():
    supply = {"id": ["a", "b"], "supply": [9, 9], "time": ["2027-03-01", "2027-03-02"]}
    contracts = {"id": ["c"], "demand": [1], "targeting": ["time >= 9:00 and time < 17:00"]}
    with pytest.warns(balloc.BallocWarning, match="time of day"):
        balloc.Problem.from_tables(supply, contracts)


def test_nothing_on_the_way_lists_the_edges_or_the_ids(made):
    problem = balloc.Problem.from_tables(made.supply, made.contracts)
    result = balloc.solve(problem, "chi2")
    again = balloc.solve(problem.replace(demand=0.99 * problem.demand), "chi2", warm_start=result)
    assert again.status == "optimal"
    assert result.to_table("nodes")["node"].to_pylist() == made.supply["id"].to_pylist()
    assert balloc.evaluate(problem, again.plan).feasible
    assert balloc.headroom(problem).factor > 1
    pytest.importorskip("matplotlib")
    assert "size = " in result.report()
    assert "graph" not in vars(model_of(problem).spans)
    assert "texts" not in vars(model_of(problem).node_ids)


def test_the_summary_is_that_of_the_matrix(twins):
    found, known = (Scarcity(balloc.solve(problem, "chi2")) for problem in twins)
    np.testing.assert_allclose(found.moved, known.moved, atol=1e-2)
    for ours, theirs in zip(found.worst_served(3), known.worst_served(3), strict=True):
        assert (ours.contract, ours.competitors) == (theirs.contract, theirs.competitors)


def test_a_plan_is_scored_as_on_the_matrix(twins):
    plan = balloc.solve(twins[0], "kl").plan
    supply = twins[0].supply * np.random.default_rng(0).uniform(0.5, 1.5, len(twins[0].supply))
    for answer in (plan, plan.compact()):
        found, known = (balloc.evaluate(problem, answer, supply=supply) for problem in twins)
        assert found.objective == pytest.approx(known.objective)
        np.testing.assert_allclose(found.load, known.load, atol=1e-6)
        np.testing.assert_allclose(found.allocation.data, known.allocation.data, atol=1e-6)


@pytest.mark.parametrize("capped", [False, True])
def test_headroom_is_that_of_the_matrix(twins, capped):
    caps = {"users": twins[0].supply, "frequency_cap": 0.6} if capped else {}
    found, known = (balloc.headroom(problem.replace(**caps)) for problem in twins)
    assert found.factor == pytest.approx(known.factor, rel=1e-10)
    np.testing.assert_allclose(found.allocation.sum(axis=1), found.factor * twins[0].demand)
    assert (found.allocation.sum(axis=0) <= twins[0].supply * (1 + 1e-9)).all()


def test_the_allocation_is_written_as_a_stream(twins, tmp_path):
    result = balloc.solve(twins[0])
    result.write_allocation(tmp_path / "all.parquet")
    result.write_allocation(tmp_path / "all.csv")
    file = pq.ParquetFile(tmp_path / "all.parquet")
    assert file.num_row_groups > 1
    assert file.read().equals(result.to_table())
    assert np.array_equal(file.read()["amount"], result.allocation.data[result.allocation.data > 0])
    assert (tmp_path / "all.csv").read_text().count("\n") == file.metadata.num_rows + 1


def test_what_cannot_fit_says_what_to_use(twins, monkeypatch):
    result = balloc.solve(twins[0], "chi2")
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "free_memory", lambda: 1000)
    for ask in (lambda: twins[0].eligible, lambda: result.allocation, result.to_table):
        with pytest.raises(balloc.InputError, match=r"edges, needs .* result\.write_allocation"):
            ask()
    assert result.to_table("contracts").num_rows == 30


def test_sponsors_count_in_an_evaluation_but_not_in_its_penalty():
    supply = {"id": ["a", "b"], "supply": [100, 100]}
    contracts = {
        "id": ["s", "c"],
        "demand": [None, 60],
        "share": [0.25, None],
        "targeting": ["", ""],
    }
    problem = balloc.Problem.from_tables(supply, contracts)
    scored = balloc.evaluate(problem, balloc.solve(problem))
    np.testing.assert_allclose(scored.delivered, [50, 60])
    np.testing.assert_allclose(scored.load, [55, 55])
    assert scored.feasible
    assert scored.penalty == pytest.approx(0, abs=1e-9)
    assert balloc.headroom(problem).factor == pytest.approx(2.5)
