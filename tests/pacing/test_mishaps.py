"""Stray times, late logs, interrupts and other things that once went wrong in silence."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import balloc
from balloc._delivery.counting import tally
from balloc._delivery.pacer import steps
from tests.pacing.worlds import DAY, HOUR, START, book, column, forecast, traffic

WEEK = forecast(daily=1200)


def hourly(first, hours, count=100):
    times = pd.date_range(START + first * HOUR, periods=hours * count, freq=HOUR / count)
    return pd.DataFrame({"time": times, "section": "news"})


def test_requests_that_never_repeat_are_not_taken_for_more_traffic():
    random, names = np.random.default_rng(0), [f"b{k}" for k in range(18)]

    def rows(size):
        return pd.DataFrame(random.integers(0, 2, (size, 18)), columns=names)

    supply = rows(1000).merge(pd.DataFrame({"time": pd.date_range(START, periods=28)}), how="cross")
    rules = ["", *(f"{name} = 1" for name in names)]
    contracts = {"id": ["all", *names], "demand": [980_000] + [100] * 18, "targeting": rules}
    pacer = balloc.Pacer(supply.assign(id=supply.index, supply=50), contracts, seed=0)
    for now in pd.date_range(START, periods=4, freq="12h"):
        pacer.replan(now)
        pacer.serve(rows(25_000).assign(time=now + np.arange(25_000) * (12 * HOUR / 25_000)))
    pacer.replan(START + 2 * DAY)
    assert column(pacer, "due")[0] == pytest.approx(70_000, rel=0.01)
    assert column(pacer, "expected")[0] == 980_000
    assert len(pickle.dumps(pacer)) < 3e6


def test_hours_whose_logs_are_late_are_not_taken_for_hours_without_delivery():
    pacer, served = balloc.Pacer(WEEK, book(demand=[500], start=[START], end=[START])), []
    for hour in range(24):
        if hour > 4:
            pacer.record(served[hour - 5])
        rows = hourly(hour, 1)
        served.append(
            rows.assign(contract=pacer.replan(START + hour * HOUR).serve(rows, seed=hour))
        )
    assert (pd.concat(served).contract == 0).sum() == pytest.approx(500, rel=0.07)


@pytest.mark.parametrize("stray", [START + 365 * DAY, pd.Timestamp("1970-01-01")])
def test_a_stray_time_changes_nothing(stray):
    def table(*more):
        pacer = balloc.Pacer(WEEK, book(demand=[7000], start=[START], end=[START + 6 * DAY]))
        pacer.replan(START)
        pacer.record(pd.concat([hourly(0, 48), *more]).assign(contract=None))
        pacer.replan(START + 2 * DAY)
        return [column(pacer, name)[0] for name in ("due", "expected")]

    assert table() == pytest.approx([2000, 7000], rel=1e-3)
    assert table(pd.DataFrame({"time": [stray], "section": "news"})) == pytest.approx(
        [2000, 7000], rel=1e-3
    )


def test_an_edit_does_not_hide_lateness():
    pacer = balloc.Pacer(WEEK, book(demand=[7000]))
    pacer.record(hourly(0, 72).assign(contract=None))
    pacer.replan(START + 3 * DAY)
    pacer.update(contracts=book(demand=[7001]))
    assert column(pacer, "due")[0] == pytest.approx(3000, rel=0.01)


@pytest.mark.parametrize(
    ("rule", "hours"),
    [("time >= 9:00 and time < 17:30", 8.5), ("time < 6:00", 6), ("weekday = Sat", 24 / 7)],
)
def test_a_daypart_gets_its_part_of_a_daily_forecast(rule, hours):
    pacer = balloc.Pacer(WEEK, book(demand=[99_999], targeting=[rule]))
    with pytest.warns(balloc.BallocWarning, match="fall short"):
        assert column(pacer, "expected")[0] == pytest.approx(700 * hours, rel=1e-3)


def test_a_daypart_follows_the_hours_that_were_learnt_in_the_books_zone():
    contracts = book(demand=[99_999], targeting=["time >= 18:00"])
    pacer = balloc.Pacer(WEEK, contracts, timezone="Europe/Vienna")
    pacer.learn({"time": ["2027-02-28 00:30", "2027-02-28 23:30"], "count": [10**5, 10**5]})
    with pytest.warns(balloc.BallocWarning, match="fall short"):
        pacer.replan(START)
    assert column(pacer, "expected")[0] == pytest.approx(7 * 1200, rel=0.03)
    times = ["2027-03-01T18:30+01:00", "2027-03-01T17:30Z", "2027-03-01T16:30Z"]
    assert [pacer.serve({"time": time}) for time in times] == [0, 0, -1]


def interrupt(*_, **__):
    raise KeyboardInterrupt


def test_an_interrupted_call_counts_nothing(monkeypatch):
    contracts = book(demand=[900, 900], user_cap=["2/day", None], category="cars", daily_cap=500)
    log = traffic(1).assign(
        user_id=lambda rows: rows.index % 300, page_view_id=lambda rows: rows.index // 2
    )
    pacer = balloc.Pacer(forecast(2), contracts, seed=0)
    pacer.serve(log[:1000])
    copy = pickle.loads(pickle.dumps(pacer))
    for call in lambda: pacer.serve(log[1000:]), lambda: pacer.record(log.assign(contract="a")):
        with monkeypatch.context() as patch:
            patch.setattr(tally.Sheet, "keep_rows", interrupt)
            with pytest.raises(KeyboardInterrupt):
                call()
    assert_array_equal(pacer.serve(log[1000:]), copy.serve(log[1000:]))
    assert pacer.history().equals(copy.history())


def test_serving_goes_on_during_a_plan_and_its_counts_are_kept(monkeypatch):
    pacer, planned, chosen = balloc.Pacer(forecast(1), book(demand=[60])), steps.planned, []
    pacer.replan(START)

    def while_serving(*arguments):
        server = threading.Thread(target=lambda: chosen.extend(pacer.serve(hourly(0, 1, 4000))))
        server.start()
        server.join(30)
        assert not server.is_alive()
        return planned(*arguments)

    monkeypatch.setattr(steps, "planned", while_serving)
    pacer.replan(START)
    chosen.extend(pacer.serve(hourly(1, 1, 4000)))
    assert chosen.count(0) == column(pacer, "delivered")[0] == 60


def test_a_plan_that_runs_out_of_time_still_serves():
    contracts = book(demand=[9000, 20000], targeting=["section = news", ""])
    pacer = balloc.Pacer(forecast(), contracts, seed=0)
    with pytest.warns(balloc.BallocWarning, match="time limit"):
        pacer.replan(START, time_limit=0)
    assert set(pacer.serve(traffic(1))) >= {0, 1}


def test_a_simulation_of_too_many_impressions_is_refused_at_once():
    with pytest.raises(balloc.InputError, match="simulate serves each one"):
        balloc.simulate(WEEK, book(demand=[1]), {"time": [START], "count": [1e12]})
