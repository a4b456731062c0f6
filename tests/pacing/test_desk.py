"""What a live pacer has left to sell."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import balloc
from tests.booking.schedules import Book, day
from tests.booking.test_availability import OFFICE, assert_within_bounds, by_day, question
from tests.pacing.worlds import DAY, START, book, column, forecast, run, traffic

approx = pytest.approx


@pytest.mark.filterwarnings("ignore:.*(short|oversold|forecast ends)")
@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_a_new_pacer_keeps_the_bounds_of_the_definition(seed):
    market, rng = Book.random(seed), np.random.default_rng(seed)
    if not market.traffic.any(axis=1).all():
        return
    (targeting, start, end), wanted = question(market, rng)
    desk = balloc.Pacer(*market.tables(), seed=0).desk()
    left = desk.availability(targeting, start, end)
    assert left.matched == approx(market.traffic[wanted].sum())
    assert_within_bounds(left.available, market, wanted)
    most = desk.max_bookable(targeting, start=start, end=end)
    assert most == approx(market.most(wanted, 1), abs=1e-4)


def test_it_is_net_of_delivery_and_learns_the_traffic():
    pacer = balloc.Pacer(forecast(), book(demand=[7000], targeting="section = news"), seed=0)
    run(pacer, traffic(news=1800), last=4)
    pacer.replan(START + 4 * DAY)
    left = pacer.desk().availability("section = news")
    assert left.by_day["time"].to_pylist() == list(pd.date_range(START + 4 * DAY, periods=3))
    assert left.matched == approx(3 * 1800, rel=0.06)
    assert left.available == approx(left.matched - (7000 - column(pacer, "delivered")[0]))
    with pytest.warns(balloc.BallocWarning, match="flight is over"):
        assert pacer.desk().availability("", day(0), day(1)).matched == 0


@pytest.mark.parametrize("zone", [None, "Europe/Vienna"])
def test_hours_get_their_part_evenly_and_then_as_learnt(zone):
    pacer = balloc.Pacer(forecast(), book(demand=[7000], targeting=OFFICE), seed=0, timezone=zone)
    desk = pacer.desk()
    assert by_day(desk.availability(OFFICE)) == approx([600] * 7)
    assert by_day(desk.availability("time < 6:00")) == approx([1200] * 7)
    assert by_day(desk.availability("", f"{day(1)} 18:00", day(2))) == approx([1200, 3800])
    past = traffic(sport=0).assign(time=lambda log: log.time - 7 * DAY)
    pacer.learn(past)
    night = pacer.desk().availability("time >= 18:00")
    assert night.matched / (7 * 4800) == approx((past.time.dt.hour >= 18).mean(), rel=0.1)


def test_bookings_keep_schedules_and_stay_on_their_desk():
    pacer = balloc.Pacer(forecast(), book(demand=[21_000]), seed=0)
    desk = pacer.desk()
    with pytest.raises(balloc.InfeasibleError, match=r"only 1,800 .* beside a"):
        desk.book("", 2000, end=day(0))
    desk.book("section = news and time >= 12:00", 1200, "late", end=day(0))
    assert desk.availability("section = news and time >= 18:00", end=day(0)).available == 0
    assert desk.availability("", end=day(0)).available == approx(600)
    desk.change("a", 14_000)
    assert desk.availability("", end=day(0)).available == approx(1600)
    assert desk.max_bookable("", end=day(0)) == approx(3600)
    assert pacer.desk().availability("", end=day(0)).available == approx(1800)


def test_an_empty_book_and_days_beyond_the_forecast():
    desk = balloc.Pacer(forecast(), book(demand=[100], end=day(20)).iloc[:0], seed=0).desk()
    assert desk.availability("").available == approx(7 * 4800)
    desk = balloc.Pacer(forecast(), book(demand=[2100], end=day(20)), seed=0).desk()
    with pytest.warns(balloc.BallocWarning, match="ends on 2027-03-07"):
        assert by_day(desk.availability("", day(6), day(9))) == approx([4700])


def visitors(seed, days):
    """A few users come very often, and most seldom."""
    log, rng = traffic(days, seed), np.random.default_rng(seed)
    appetite = np.random.default_rng(0).lognormal(0, 1.2, 1500)
    return log.assign(user_id=rng.choice(1500, len(log), p=appetite / appetite.sum()))


@pytest.mark.parametrize(
    ("cap", "limit", "window"), [("2/day", 2, 1), ("4/week", 4, 7), ("6/flight", 6, 14)]
)
def test_a_cap_by_user_offers_what_a_replay_delivers(cap, limit, window):
    pacer = balloc.Pacer(forecast(14), book(demand=[100]), seed=0)
    with pytest.raises(balloc.InputError, match=r"pacer\.learn"):
        pacer.desk().availability("", user_cap=cap)
    pacer.learn(visitors(1, 14).assign(time=lambda log: log.time - 14 * DAY))
    live = visitors(2, 14).query("section == 'news'")
    views = live.groupby([live.user_id, (live.time - START).dt.days // window]).size()
    left = pacer.desk().availability("section = news", user_cap=cap)
    assert left.available == approx(views.clip(upper=limit).sum(), rel=0.15)


@pytest.mark.filterwarnings("ignore:.*short")
def test_nearly_all_that_is_available_can_be_sold_and_delivered():
    contracts = book(
        demand=[9000, 12_000, None],
        share=[None, None, 0.2],
        targeting=["section = news", "", "section = sport"],
        start=day(0),
        end=day(6),
    )
    pacer, log = balloc.Pacer(forecast(), contracts, seed=0), traffic()
    run(pacer, log, last=2)
    pacer.replan(START + 2 * DAY)
    sold = int(0.95 * pacer.desk().availability("section = sport", day(3), day(5)).available)
    new = {"id": "new", "demand": sold, "targeting": "section = sport"}
    flight = {"start": day(3), "end": day(5)}
    pacer.update(contracts=pd.concat([contracts, pd.DataFrame([new | flight])]))
    run(pacer, log, first=2)
    delivered = column(pacer, "delivered")
    assert delivered[3] >= 0.99 * sold > 3000
    assert delivered[:2].sum() >= 0.998 * 21_000


def test_the_command_reads_a_state(cli, tmp_path):
    pacer = balloc.Pacer(forecast(), book(demand=[21_000]), seed=0)
    pacer.replan(START)
    pacer.save(state := tmp_path / "pacer.npz")
    asked = "book", "--state", state, "--targeting", "", "--end", day(0)
    done = cli(*asked, "--demand", 2000, "--priority", 6, "--json")
    found = json.loads(done.out)
    assert (done.code, found["by_day"][0]["time"]) == (1, day(0))
    assert [found[name] for name in ("available", "possible", "bookable")] == approx(
        [1800, 4800, 4800]
    )
    assert "yes, it fits" in cli(*asked, "--demand", 1800).out
    assert cli(*asked, "examples/month").code == cli("book", "--targeting", "").code == 2
