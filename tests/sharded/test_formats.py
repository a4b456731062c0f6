"""Folders of shards that release 21e4568 wrote from these tables. They are never rewritten."""

import json
from pathlib import Path

import pytest

import balloc

FORMATS = Path(__file__).parent / "formats"
SUPPLY = {"id": ["x", "y", "z"], "supply": [60, 40, 20], "section": ["news", "sport", "news"]}
CONTRACTS = {"id": ["a", "b"], "targeting": ["section = news", ""], "weight": [1, 2]}
TABLES = {
    1: (SUPPLY, CONTRACTS | {"demand": [60, 50]}),
    2: (
        SUPPLY
        | {"time": ["2027-03-01", "2027-03-01", "2027-03-02"]}
        | {"spot_price": [0.002, 0.001, 0.004], "users": [20, 30, 20]},
        CONTRACTS | {"demand": [50, 50], "end": [None, "2027-03-01"], "frequency_cap": [2, None]},
    ),
}


@pytest.mark.parametrize("version", TABLES)
def test_a_stored_folder_solves_as_its_tables_do(version):
    folder, problem = FORMATS / str(version), balloc.Problem.from_tables(*TABLES[version])
    assert json.loads((folder / "shards.json").read_bytes())["balloc_shards"] == version
    found, expected = balloc.solve_shards(folder, "chi2"), balloc.solve(problem, "chi2")
    assert found.status == "optimal"
    assert found.objective == pytest.approx(expected.objective, rel=1e-5)
    assert (found.plan.contract_ids, found.plan.targeting) == (("a", "b"), expected.plan.targeting)
    replayed = balloc.evaluate(problem, found.plan, "chi2")
    assert replayed.delivered == pytest.approx(problem.demand, rel=1e-3)


def test_the_flights_of_a_stored_folder_reach_its_plan():
    plan = balloc.solve_shards(FORMATS / "2", "chi2").plan
    request = {"section": "sport", "spot_price": 0.001, "users_per_impression": 0.75}
    for day, served in ("2027-03-01", {-1, 1}), ("2027-03-02", {-1}):
        assert set(plan.serve([request | {"time": day}] * 200, seed=0).tolist()) == served
