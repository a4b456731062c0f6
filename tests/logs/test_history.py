"""What `forecast` makes of a log's history: strays, changes, trends, gaps and special days."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import balloc
from tests.logs.books import START

DAY = pd.Timedelta(days=1)


def daily(counts, end=START - DAY, **columns):
    return pd.DataFrame(
        {"time": pd.date_range(end=end, periods=len(counts)), "count": counts, **columns}
    )


def ahead(log, days=7, where=None, **options):
    """The supply of each period."""
    table = balloc.forecast(log, START, START + (days - 1) * DAY, **options).to_pandas()
    supply = table.supply if where is None else table.supply.where(table.eval(where), 0)
    return supply.groupby(table.time).sum().to_numpy()


@pytest.mark.parametrize(
    "stray", ["1970-01-01", "2026-10-20", "2026-11-30", "2027-01-05", "2027-02-12"]
)
@pytest.mark.parametrize("count", [1, 1000])
def test_a_stray_time_changes_nothing(stray, count):
    log = daily([1000] * 28, end="2027-01-01")
    row = pd.DataFrame({"time": [pd.Timestamp(stray)], "count": count})
    assert_allclose(ahead([row, log]), 1000)
    assert_allclose(ahead(pd.concat([log, row])), 1000)


@pytest.mark.parametrize("days", [7, 10, 21, 40])
@pytest.mark.parametrize("factor", [0.02, 0.5, 3])
def test_a_lasting_change_is_followed(days, factor):
    week = np.array([1.0, 1.1, 1.0, 0.9, 1.2, 0.5, 0.4])
    true = 10_000 * np.tile(week, 8) * np.where(np.arange(56) >= 56 - days, factor, 1)
    log = daily(np.random.default_rng(0).poisson(true))
    with pytest.warns(balloc.BallocWarning, match="uncertain") if days < 14 else np.errstate():
        assert_allclose(ahead(log, 28), np.tile(10_000 * factor * week, 4), rtol=0.15)


@pytest.mark.parametrize("most", [None, 50])
def test_a_new_section_gets_its_traffic_and_a_closed_one_none(most):
    random, parts = np.random.default_rng(0), []
    for section, days in ("news", range(56)), ("new", range(14)), ("closed", range(14, 56)):
        time = START - DAY * (1 + np.repeat(days, 300))
        parts.append(
            pd.DataFrame(
                {"time": time, "section": section, "page": random.integers(0, 900, len(time))}
            )
        )
    log = pd.concat(parts)
    for section, traffic in ("news", 300), ("new", 300), ("closed", 0):
        assert_allclose(
            ahead(log, where=f"section == '{section}'", max_audiences=most), traffic, rtol=0.03
        )


@pytest.mark.parametrize("growth", [-0.01, 0.01])
def test_a_trend_goes_on_but_is_damped(growth):
    true = 10_000 * np.exp(growth * np.arange(-56, 364))
    supply = ahead(daily(np.random.default_rng(0).poisson(true[:56])), 364)
    assert_allclose(supply[:7], true[56:63], rtol=0.02)
    assert 0.2 < abs(np.log(supply[-7:].mean() / 10_000)) < 0.35
    assert_allclose(supply[-7:], supply[-14:-7], rtol=1e-4)


def test_one_section_may_grow_while_another_does_not():
    log = pd.concat(
        [daily([5000] * 56, section="news"), daily(1000 + 20 * np.arange(56), section="sport")]
    )
    assert_allclose(ahead(log, 14, "section == 'news'"), 5000, rtol=0.02)
    assert_allclose(ahead(log, 14, "section == 'sport'"), 2120 + 20 * np.arange(14), rtol=0.05)


@pytest.mark.parametrize(
    ("first", "last"),
    [
        ("02-22 00:00", "02-28 05:00"),
        ("02-22 17:00", "02-28 23:00"),
        ("02-08 13:00", "02-28 05:00"),
    ],
)
@pytest.mark.parametrize("period", ["day", "hour"])
def test_part_of_a_day_is_not_taken_for_all_of_it(first, last, period):
    log = {"time": pd.date_range(f"2027-{first}", f"2027-{last}", freq="h")}
    assert_allclose(
        ahead(pd.DataFrame(log).assign(count=100), period=period), 2400 if period == "day" else 100
    )


def test_days_that_the_log_lacks_are_no_days_without_traffic():
    log = daily([1000] * 42)
    assert_allclose(ahead(log.drop(range(20, 30))), 1000)
    assert_allclose(ahead(log[log.time.dt.day_of_week < 5], 14).sum(), 10_000)


@pytest.mark.parametrize(("step", "count"), [("7D", 7000), ("MS", 30_400)])
def test_a_log_by_the_week_or_the_month_is_spread_over_its_days(step, count):
    log = pd.DataFrame(
        {"time": pd.date_range(end="2027-02-22", periods=8, freq=step), "count": count, "site": "x"}
    )
    with pytest.warns(balloc.BallocWarning, match="spread"):
        assert_allclose(ahead(log), 1000, rtol=0.03 if step == "MS" else 1e-9)


def test_a_daily_log_is_spread_over_the_hours():
    with pytest.warns(balloc.BallocWarning, match="spread evenly"):
        assert_allclose(ahead(daily([2400] * 14, site="x"), period="hour"), [100] * 168)


def test_each_audience_keeps_its_own_hours():
    hours = pd.date_range(end="2027-02-28 23:00", periods=14 * 24, freq="h")
    log = pd.DataFrame(
        {"time": hours, "count": 100, "part": np.where(hours.hour < 6, "night", "day")}
    )
    assert_allclose(ahead(log, 1, "part == 'night'", period="hour"), [100] * 6 + [0] * 18)


@pytest.mark.parametrize("as_dict", [False, True])
def test_special_days_scale_the_forecast_and_explain_the_history(as_dict):
    days = {"2027-02-24": 2.5, "2027-03-02": 0.5, "2027-03-05": 3}
    special = days if as_dict else {"date": list(days), "factor": list(days.values())}
    supply = ahead(daily([1000, 1000, 2500, 1000, 1000, 1000, 1000]), special_days=special)
    assert_allclose(supply, [1000, 500, 1000, 1000, 3000, 1000, 1000])


def test_a_bad_backtest_on_the_totals_is_a_warning():
    log = daily(np.random.default_rng(0).lognormal(7, 1, 28).round())
    with pytest.warns(balloc.BallocWarning, match="missed the daily totals"):
        errors = balloc.forecast(log, START, START).schema.metadata
    assert float(errors[b"backtest_total_error"]) > 0.2


def test_so_is_one_on_the_contracts_audiences():
    sport = np.random.default_rng(0).integers(0, 1000, 28)
    log = pd.concat([daily(sport, section="sport"), daily(5000 - sport, section="news")])
    with pytest.warns(balloc.BallocWarning, match="missed the contracts' audiences"):
        table = balloc.forecast(log, START, START, contracts={"targeting": ["section = sport"]})
    errors = table.schema.metadata
    assert float(errors[b"backtest_total_error"]) == 0 < 0.3 < float(errors[b"backtest_error"])


@pytest.mark.filterwarnings("ignore::balloc.BallocWarning")
@pytest.mark.parametrize("seed", range(24))
def test_any_log_gives_a_table_whose_total_does_not_depend_on_the_attributes(seed):
    random = np.random.default_rng(seed)
    rows = random.choice([1, 2, 3, 10, 60])
    hours = random.integers(1, random.choice([3, 20, 1500]), rows) * random.choice([1, 24, 168])
    count = random.choice([1, 7, 0.25, 10**9][: random.integers(1, 5)], rows)
    log = pd.DataFrame(
        {
            "time": START - pd.to_timedelta(hours, "h"),
            "count": count,
            "site": random.integers(0, 5, rows),
        }
    )
    period, most = random.choice(["hour", "day", "week"]), [1, 3, None][seed % 3]
    contracts = {"targeting": ["site = 1", "site > 2"]} if seed % 2 else None
    supply = ahead(log, period=period, max_audiences=most, contracts=contracts)
    assert (supply > 0).all()
    assert supply.sum() == pytest.approx(ahead(log, period=period, by=[]).sum(), rel=1e-6, abs=0.2)
