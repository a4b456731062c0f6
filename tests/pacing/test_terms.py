"""The terms of line items in the pacer, checked by a recount of its choices."""

import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import balloc
from tests.pacing.worlds import DAY, HOUR, START, book, column, forecast, lead, steps, traffic


def run(pacer, log, first=0, last=None, **options):
    chosen = []
    for now, rows in steps(log, first, last, hours=6):
        pacer.replan(now)
        chosen.append(pacer.serve(rows, **options))
    return np.concatenate(chosen)


def visits(days):
    """Pages of two slots, in visits of six pages, by 150 users."""
    log = traffic(days)
    user = np.random.default_rng(0).integers(0, 150, len(log))
    return log.assign(page_view_id=log.index // 2, user_id=user[log.index // 12])


def test_a_sponsor_has_its_share_a_paused_contract_nothing_and_house_ads_the_rest():
    contracts = book(
        demand=[None, 3000, 2000, "unlimited", "unlimited"],
        share=["25%", None, None, None, None],
        paused=[False, False, True, False, False],
        weight=[1, 1, 1, 3, 1],
    )
    log = traffic(2)
    got = np.bincount(run(balloc.Pacer(forecast(2), contracts, seed=0), log) + 1)
    rest = 0.75 * len(log) - 3000
    assert got == pytest.approx([0, len(log) / 4, 3000, 0, 0.75 * rest, 0.25 * rest], abs=8)


@pytest.mark.parametrize(
    "other", [{"demand": [7000, 7000]}, {"demand": [7000, None], "share": [None, 0.6]}]
)
def test_a_lower_priority_number_goes_first_whatever_the_weights(other):
    contracts = book(priority=[6, 10], weight=[1, 100], **other)
    with (
        pytest.warns(balloc.BallocWarning, match="short: b by")
        if "share" not in other
        else nullcontext()
    ):
        chosen = run(balloc.Pacer(forecast(2), contracts, seed=0), traffic(2))
    assert (chosen == 0).sum() >= 0.997 * 7000
    assert (chosen < 0).mean() < 0.02


def test_caps_by_user_daily_caps_and_categories_hold_across_a_save_and_are_planned_for():
    contracts = book(
        demand=[700, 2500, 2500, 1500],
        user_cap=["3/day", None, None, None],
        category=[None, "cars", "cars", None],
        daily_cap=[None, None, None, 520],
    )
    log, pacer = visits(3), balloc.Pacer(forecast(3), contracts, seed=0)
    pacer.learn(log.assign(time=log.time - 7 * DAY))
    assert not column(pacer, "delivered").any()
    early = run(pacer, log, last=1.5)
    log["chosen"] = np.append(early, run(pickle.loads(pickle.dumps(pacer)), log, first=1.5))
    day = log.time.dt.day
    assert log[log.chosen == 0].groupby(["user_id", day]).size().max() == 3
    assert (
        log[log.chosen.isin([1, 2])].drop(index=len(early), errors="ignore").page_view_id.is_unique
    )
    assert log[log.chosen == 3].groupby(day).size().max() <= 520
    assert (np.bincount(log.chosen + 1)[1:] >= 0.99 * contracts.demand).all()


def test_without_a_user_or_without_memory_a_capped_contract_is_not_shown():
    contracts = book(demand=[4800], user_cap=["9/day"])
    request = {"time": "2027-03-01 09:00", "section": "news"}
    full = balloc.Pacer(forecast(1), contracts, user_memory=0)
    full.replan(START)
    with pytest.warns(balloc.BallocWarning, match="raise user_memory"):
        assert full.serve(request | {"user_id": 7}) == -1
    pacer = balloc.Pacer(forecast(1), contracts)
    pacer.replan(START)
    assert [pacer.serve(request), pacer.serve(request | {"user_id": "alice@x"})] == [-1, 0]
    assert b"alice" not in pickle.dumps(pacer)


def test_what_callers_exclude_is_learnt_and_made_up():
    log, pacer, chosen = traffic(4), balloc.Pacer(forecast(4), book(demand=[4000]), seed=0), []
    for now, rows in steps(log):
        pacer.replan(now)
        for k, request in enumerate(rows.to_dict("records")):
            chosen.append(pacer.serve(request, ["a"] if k % 2 else None))
            assert not (k % 2 and chosen[-1] == 0)
    assert chosen.count(0) == 4000
    assert abs(lead(np.array(chosen), 0, log.index >= 0, 4000)).max() < 0.06


@pytest.mark.parametrize(
    ("pacing", "by_day"),
    [("front_loaded", [0.422, 0.756]), ("[50, 30, 20]", [0.5, 0.8]), ("daily", [1 / 3, 2 / 3])],
)
def test_curves(pacing, by_day):
    log, supply = traffic(3), forecast(3)
    if pacing == "daily":
        log = log[(log.time.dt.day != 2) | (log.index % 3 == 0)]
        supply.loc[supply.time.dt.day == 2, "supply"] = 800
    contracts = book(demand=[2400], pacing=[pacing], start=[START], end=[START + 2 * DAY])
    chosen = run(balloc.Pacer(supply, contracts, seed=0), log)
    so_far = np.bincount(log.time.dt.day - 1, chosen == 0).cumsum() / 2400
    assert so_far == pytest.approx([*by_day, 1], abs=0.04)


def test_delivery_from_before_counts_once_and_the_history_adds_up():
    contracts = book(demand=[3000], delivered=[1000])
    log, pacer = traffic(2), balloc.Pacer(forecast(2), contracts, seed=0)
    early = run(pacer, log, last=1)
    pacer.update(contracts=contracts.assign(delivered=2500))
    assert (np.append(early, run(pacer, log, first=1)) == 0).sum() == 2000
    history = pacer.history().to_pandas()
    assert_array_equal(history.matched[1:], log.groupby(log.time.dt.floor("h")).size())
    assert history.delivered.sum() == 3000
    assert history.due.sum() == pytest.approx(column(pacer, "due")[0])


@pytest.mark.parametrize(("rate", "is_stamped_late"), [(0.02, True), (0.005, False)])
def test_a_goal_in_clicks_allows_for_those_that_come_late(rate, is_stamped_late):
    """Clicks come six hours after their impressions on average, and are stamped then or before."""
    random, hourly = np.random.default_rng(1), round(2000 / rate / 96 * 1.6)
    contracts = book(demand=[2000], goal=["clicks"], start=[START], end=[START + 3 * DAY])
    pacer, clicks = balloc.Pacer(forecast(4, 12 * hourly), contracts, seed=0), []
    for now in pd.date_range(START, periods=32, freq="3h"):
        pacer.replan(now)
        times = (now + pd.to_timedelta(np.arange(3 * hourly) / hourly, "h")).to_numpy()
        shown = times[pacer.serve({"time": times}) == 0]
        clicked = shown[random.random(len(shown)) < rate]
        came = clicked + pd.to_timedelta(random.exponential(6, len(clicked)), "h").to_numpy()
        clicks.append(pd.DataFrame({"came": came, "time": came if is_stamped_late else clicked}))
        known = pd.concat(clicks, ignore_index=True).rename_axis("event_id").reset_index()
        new = known[known.came.between(now, now + 3 * HOUR, "left")]
        assert pacer.record_events(new.assign(contract="a", event="Click")) == len(new)
    assert len(known) == pytest.approx(2000, rel=0.03)


def test_a_simulation_keeps_the_terms_and_counts_a_goal():
    contracts = book(
        demand=[None, 200, "unlimited"], share=[0.2, None, None], goal=[None, "click", None]
    )
    log = traffic(2).assign(click=0.05)
    found = balloc.simulate(forecast(2), contracts, log, every="6h", seed=0)
    assert found.delivered[:2] == pytest.approx([0.2 * len(log), 200], rel=0.03)
    with pytest.raises(balloc.InputError, match="needs a column of that name"):
        balloc.simulate(forecast(2), contracts, log.drop(columns="click"))
