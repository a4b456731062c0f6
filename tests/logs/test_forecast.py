"""`forecast`: the table that it makes, its robustness, and its error beside the mean by weekday."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import balloc
from balloc._delivery.forecast import sample

WEEKLY = np.array([1.0, 1.1, 1.0, 0.9, 1.2, 0.5, 0.4])
MONDAY = pd.Timestamp("2027-03-01")


def history(weeks=4, sites=20, mean=400, seed=0):
    """Daily counts up to MONDAY, with the true means beside them."""
    days = pd.date_range(end=MONDAY - pd.Timedelta(days=1), periods=7 * weeks).repeat(sites)
    site = np.tile(np.arange(sites), 7 * weeks)
    true = mean * (1 + site / sites) * WEEKLY[days.day_of_week]
    counts = np.random.default_rng(seed).poisson(true)
    return pd.DataFrame({"time": days, "site": site, "count": counts}), true[: 7 * sites]


def next_week(log):
    table = balloc.forecast(log, MONDAY, "2027-03-07").to_pandas()
    return table.pivot(index="time", columns="site", values="supply").fillna(0).to_numpy().ravel()


@pytest.mark.parametrize("weeks", [2, 4, 12])
@pytest.mark.parametrize("mean", [3, 400])
def test_it_is_no_worse_than_the_mean_by_weekday(weeks, mean):
    log, true = history(weeks, mean=mean)
    plain = log["count"].to_numpy().reshape(weeks, -1)[-4:].mean(axis=0)
    assert abs(next_week(log) - true).sum() <= abs(plain - true).sum()


@pytest.mark.parametrize("weeks", [2, 4])
@pytest.mark.parametrize("factor", [0, 0.3, 20])
@pytest.mark.parametrize("site", [None, 3])
def test_an_outage_or_a_spike_does_not_throw_it(weeks, factor, site):
    log, true = history(weeks)
    hit = (log.time == "2027-02-24") & ((log.site == site) | (site is None))
    log["count"] = np.where(hit, log["count"] * factor, log["count"])
    assert_allclose(next_week(log[log["count"] > 0]), true, rtol=0.2)


def test_the_backtest_is_the_error_on_the_last_week():
    log, _ = history()
    weeks = log["count"].to_numpy().reshape(4, -1)
    errors = balloc.forecast(log, MONDAY, MONDAY).schema.metadata
    plain = abs(weeks[:3].mean(axis=0) - weeks[3]).sum() / weeks[3].sum()
    assert float(errors[b"weekday_mean_error"]) == pytest.approx(plain, abs=1e-6)
    assert 0.7 * plain < float(errors[b"backtest_error"]) <= plain


def test_batches_in_any_order_give_the_table_of_the_whole(monkeypatch):
    monkeypatch.setattr(sample, "_LEAST_MERGE", 0)
    log = history(12)[0]
    parts = (pa.Table.from_pandas(log.iloc[k::7], preserve_index=False) for k in range(7))
    assert_allclose(next_week(parts), next_week(log))
    assert_allclose(next_week(log.sample(frac=1, random_state=0)), next_week(log))


def test_the_table_is_one_that_a_problem_and_a_pacer_take():
    log = history()[0].assign(
        tags=lambda own: [["a", "b"][: 1 + k % 2] for k in own.site], contract="x"
    )
    supply = balloc.forecast(log, MONDAY, "2027-03-10")
    assert supply.column_names == ["id", "time", "site", "tags", "supply"]
    assert (len(supply), supply["site"].type) == (200, pa.int64())
    contracts = {"id": ["a"], "demand": [9], "targeting": ["tags = b"], "end": ["2027-03-02"]}
    assert balloc.Problem.from_tables(supply, contracts).eligible.sum() == 20
    assert balloc.Pacer(supply, contracts).to_table()["expected"].to_pylist() == [9]


def test_periods_and_attributes_only_split_the_same_traffic():
    hours = pd.date_range("2027-02-15", "2027-03-10", freq="h")
    log = pd.DataFrame({"time": hours, "site": hours.hour % 2, "count": 10 + hours.hour})
    for period, rows in ("hour", 24 * 9), ("day", 9), ("week", 2):
        supply = balloc.forecast(log, MONDAY, "2027-03-09", by=[], period=period)
        assert (len(supply), supply["supply"].to_numpy().sum()) == (rows, 9 * 516)


@pytest.mark.parametrize(("day", "hours"), [("2027-03-14", 23), ("2027-11-07", 25)])
def test_days_are_those_of_the_zone(day, hours):
    zone = "America/New_York"
    times = pd.date_range(end=pd.Timestamp(day, tz=zone), periods=14 * 24 + 1, freq="h")
    by_hour = balloc.forecast({"time": times}, day, day, period="hour")
    assert len(set(by_hour["id"].to_pylist())) == len(by_hour) == hours
    by_day = balloc.forecast({"time": times.tz_convert("UTC")}, day, day, timezone=zone)
    assert by_day["time"].to_pylist() == [pd.Timestamp(day, tz=zone)]
    as_text = balloc.forecast({"time": times.astype(str)}, day, day)
    assert as_text["time"].to_pylist() == [pd.Timestamp(day, tz=zone)]


def test_a_short_log_and_a_column_of_ids_are_warned_of():
    log = history(1, sites=400)[0].iloc[:1200]
    with pytest.warns(balloc.BallocWarning, match="less than a week"):
        assert len(balloc.forecast(log, MONDAY, "2027-03-07", by=[])) == 7
    with pytest.warns(balloc.BallocWarning, match="'user' has 1,400 values"):
        balloc.forecast(history(1, sites=200)[0].assign(user=range(1400)), MONDAY, MONDAY)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": "2020-01-01"}, "no row from before the start"),
        ({"end": "2027-02-01"}, "must end after its start"),
        ({"end": "2099-01-01"}, "ten years"),
        ({"start": None}, "start must be a date"),
        ({"by": "sight"}, "no column 'sight'"),
        ({"period": "month"}, "period"),
        ({"log": {"time": ["2027-02-01", "n/a"]}}, "row 1: time is"),
        ({"log": {"time": []}}, "no rows"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(balloc.InputError, match=message):
        balloc.forecast(**{"log": history()[0], "start": MONDAY, "end": MONDAY} | arguments)


def test_the_command_writes_the_table_and_tells_its_error(cli, tmp_path):
    log = history()[0]
    log.to_csv(tmp_path / "log.csv", index=False)
    span = "--start", "2027-03-01", "--end", "2027-03-07"
    answer = cli("forecast", tmp_path / "log.csv", *span, "-o", tmp_path / "supply.csv", "--json")
    assert 0 < json.loads(answer.out)["backtest_error"] < 0.1
    assert_allclose(pd.read_csv(tmp_path / "supply.csv").supply, next_week(log))
