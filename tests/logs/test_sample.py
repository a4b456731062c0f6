"""The forecast of requests that hardly ever repeat."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import balloc
from balloc._delivery.forecast import sample
from balloc._model.problem.drawn import drawn_audiences
from tests.logs.books import START

DAY, DAILY = pd.Timedelta(days=1), 3000


@pytest.fixture(scope="module")
def crowd():
    """One day's requests. A tenth are alike, and the rest all differ."""
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "region": random.integers(0, 40, DAILY),
            "age": random.integers(18, 80, DAILY),
            "segments": [
                [f"s{k}" for k in random.choice(30, size, False)]
                for size in random.integers(0, 5, DAILY)
            ],
        }
    )
    return table.iloc[np.where(np.arange(DAILY) % 10, np.arange(DAILY), 0)]


def days_of(crowd, days=14):
    time = pd.to_timedelta(np.arange(DAILY) * 86400 // DAILY, "s")
    return [
        crowd.assign(time=START - day * DAY + time, user_id=range(DAILY))
        for day in range(days, 0, -1)
    ]


def has(table, segment):
    return np.array([segment in segments for segments in table.segments])


@pytest.mark.parametrize("room", [1 << 16, 0])
def test_the_sample_has_the_totals_and_the_traffic_of_each_value(crowd, room, monkeypatch):
    monkeypatch.setattr(sample, "_LEAST_ROOM", room)
    table = balloc.forecast(days_of(crowd), START, START + DAY, max_audiences=500)
    supply = table.to_pandas()
    assert table.column_names == ["id", "time", "region", "age", "segments", "supply"]
    assert_allclose(supply.groupby("time").supply.agg(["size", "sum"]), [[500, DAILY]] * 2)
    day = supply[supply.time == START]
    assert_allclose(day.groupby("region").supply.sum(), crowd.groupby("region").size(), rtol=0.04)
    for segment in "s0", "s7", "s29":
        assert day.supply[has(day, segment)].sum() == pytest.approx(
            has(crowd, segment).sum(), rel=0.02
        )
    is_drawn = drawn_audiences(day.id.tolist()) >= 0
    assert is_drawn.sum() == int(table.schema.metadata[b"drawn_audiences"]) == 499
    assert day.supply[~is_drawn].item() == pytest.approx(DAILY / 10, rel=0.15)


def test_without_a_bound_all_audiences_are_kept(crowd):
    table = balloc.forecast(days_of(crowd), START, START, max_audiences=None)
    kinds = crowd.assign(segments=crowd.segments.map(frozenset)).value_counts()
    assert sorted(table["supply"].to_pylist()) == sorted(kinds)
    assert b"drawn_audiences" not in table.schema.metadata
    assert (drawn_audiences(table["id"]) == -1).all()


def test_with_contracts_even_narrow_audiences_are_exact(crowd):
    pairs = [(region, f"s{region % 30}") for region in range(40)]
    rules = [f"region = {region} and segments = {segment}" for region, segment in pairs]
    contracts = {"id": rules, "demand": [1] * 40, "targeting": rules}
    table = balloc.forecast(
        days_of(crowd), START, START, by="region", max_audiences=500, contracts=contracts
    )
    problem = balloc.Problem.from_tables(table, contracts)
    true = [((crowd.region == region) & has(crowd, segment)).sum() for region, segment in pairs]
    assert_allclose(problem.eligible @ problem.supply, true, rtol=0.005)


def test_rules_that_name_the_time_or_an_unknown_column_do_not_stop_it(crowd):
    contracts = {"targeting": ["time >= 9:00 and region = 1", "weekday = Sat", "colour = red", ""]}
    with pytest.warns(balloc.BallocWarning, match="no column colour"):
        table = balloc.forecast(
            days_of(crowd, 7), START, START, max_audiences=100, contracts=contracts
        )
    assert table["supply"].to_numpy().sum() == pytest.approx(DAILY)


def test_an_hourly_sample_has_the_total_of_each_hour(crowd):
    supply = balloc.forecast(
        days_of(crowd), START, START, period="hour", max_audiences=50
    ).to_pandas()
    assert_allclose(supply.groupby("time").supply.sum(), [DAILY / 24] * 24)


def test_the_memory_is_bounded_and_the_counts_unbiased(monkeypatch):
    monkeypatch.setattr(sample, "_LEAST_ROOM", 0)
    audiences = sample.Audiences(1000, 1)
    for batch in np.arange(200_000).reshape(40, -1):
        ones = np.ones(len(batch))
        audiences.add({"n": pa.array(batch)}, sample.mixed(batch), ones, batch % 7, ones[None], 0)
        assert len(audiences) == len(audiences.audience) == 3000
    numbers = audiences.columns()["n"].to_numpy()[audiences.audience]
    assert (numbers % 7 == audiences.period).all()
    assert_allclose(np.bincount(numbers // 50_000, audiences.amounts[0]), 50_000, rtol=0.12)


@pytest.mark.parametrize("name", ["supply.csv", "supply.parquet"])
def test_the_command_writes_a_sample_that_solve_reads(crowd, name, cli, tmp_path):
    odd = {"city, state": "Austin, TX", "=1+1": "=2+2"}
    pd.concat(days_of(crowd, 7)).assign(**odd).to_parquet(tmp_path / "log.parquet")
    (tmp_path / "contracts.csv").write_text("id,demand,targeting\na,10,segments = s3\n")
    (tmp_path / "days.txt").write_text("date,factor\n2027-03-01,2\n")
    options = (
        "--max-audiences",
        300,
        "--contracts",
        tmp_path / "contracts.csv",
        "--special-days",
        tmp_path / "days.txt",
    )
    answer = cli(
        "forecast",
        tmp_path / "log.parquet",
        "--start",
        "2027-03-01",
        "--end",
        "2027-03-01",
        "-o",
        tmp_path / name,
        *options,
    )
    assert "299" in answer.out
    problem = balloc.read_problem(tmp_path)
    assert (problem.eligible @ problem.supply)[0] == pytest.approx(
        2 * has(crowd, "s3").sum(), rel=0.005
    )
    assert (drawn_audiences(problem.node_ids) >= 0).sum() == 299
    if name.endswith("csv"):
        assert list(pd.read_csv(tmp_path / name).columns[-3:]) == ["city, state", "'=1+1", "supply"]
