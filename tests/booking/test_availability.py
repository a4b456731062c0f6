"""Availability on a problem's desk."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import balloc
from balloc import BookingDesk, Problem
from tests.booking.oracles import markets, maximum_flow
from tests.booking.schedules import Book, day, rule

approx = pytest.approx
SEEDS = st.integers(0, 2**32)
OFFICE = "time >= 9:00 and time < 17:00"


def week(*contracts, freq="D", each=2400, zone=None, **columns):
    """A problem of 1 to 7 March 2027."""
    times = pd.date_range("2027-03-01", "2027-03-07 23:00", freq=freq, tz=zone)
    supply = pd.DataFrame({"id": range(len(times)), "time": times, "supply": each, **columns})
    rows = [{"id": f"c{k}", "demand": 0, "targeting": ""} | c for k, c in enumerate(contracts)]
    return Problem.from_tables(supply, pd.DataFrame(rows))


def by_day(left):
    return left.by_day["available"].to_pylist()


def question(book, rng):
    days, audiences = book.traffic.shape
    accepted = (rng.random(audiences) < 0.5) | (np.arange(audiences) == rng.integers(audiences))
    first, last = np.sort(rng.integers(np.flatnonzero(book.traffic.any(axis=1))[-1] + 1, size=2))
    wanted = np.outer((first <= np.arange(days)) & (np.arange(days) <= last), accepted)
    return (rule(accepted), day(first), day(last)), wanted


def assert_within_bounds(amount, book, wanted):
    exact, banded, loose = (book.most(wanted, band) for band in (0, 0.05, 1))
    assert amount <= (loose if banded is None else banded) + 1e-5
    assert amount >= (exact or 0) - 1e-5


@given(SEEDS)
def test_available_and_possible_lie_between_the_bounds_of_their_definition(seed):
    book, rng = Book.random(seed), np.random.default_rng(seed)
    asked, wanted = question(book, rng)
    left = BookingDesk(Problem.from_tables(*book.tables())).availability(*asked, priority=8)
    assert left.matched == approx(book.traffic[wanted].sum())
    assert sum(by_day(left)) == approx(left.available)
    assert_within_bounds(left.available, book, wanted)
    kept = book.only(book.priority <= 8)
    assert left.possible >= max(left.available, kept.most(wanted, 0) or 0) - 1e-5
    assert left.possible <= (kept.most(wanted, 0.05) or kept.most(wanted, 1)) + 1e-5


@given(SEEDS)
@example(715281)  # a new rule in the same flight, whose schedule must follow the new audience
def test_the_bounds_hold_through_bookings_changes_and_cancellations(seed):
    book, rng = Book.random(seed, terms=False), np.random.default_rng(seed)
    desk = BookingDesk(Problem.from_tables(*book.tables()))
    for _ in range(3):
        (targeting, start, end), wanted = question(book, rng)
        contract, action = rng.integers(len(book.demand)), rng.choice(["book", "less", "move"])
        others = book.only(np.arange(len(book.demand)) != contract)
        amount = rng.uniform(0, 0.9) * (book if action == "book" else others).most(wanted, 1)
        if action == "less":
            demand = book.demand.copy()
            demand[contract] *= rng.choice([0, 0.5])
            desk.change(contract, demand[contract])
            book = replace(book, demand=demand)
        else:
            if action == "book":
                contract = desk.book(targeting, amount, start=start, end=end)
            else:
                desk.change(contract, amount, targeting=targeting, start=start, end=end)
            first, last = (
                (np.datetime64(t) - np.datetime64(day(0))).astype(int) for t in (start, end)
            )
            accepted = [f"k{a}" in targeting for a in range(wanted.shape[1])]
            cells = accepted, first, last, amount, 0, np.inf, False, 8
            columns = [list(column) for column in list(vars(book).values())[1:]]
            for column, cell in zip(columns, cells, strict=True):
                column[contract : contract + 1] = [cell]
            book = Book(book.traffic, *map(np.array, columns))
        asked, wanted = question(book, rng)
        assert_within_bounds(desk.availability(*asked).available, book, wanted)
        most = desk.max_bookable(asked[0], start=asked[1], end=asked[2])
        assert most == approx(book.most(wanted, 1), abs=1e-5)


@pytest.mark.filterwarnings("ignore:the booked contracts are oversold")
@given(markets(10), SEEDS)
def test_one_period_is_a_plain_maximum_flow(market, seed):
    (supply, demand, eligible), rng = market, np.random.default_rng(seed)
    row = rng.random(len(supply)) < 0.5
    wider = maximum_flow(supply, np.r_[demand, supply.sum()], np.vstack([eligible, row]))
    left = BookingDesk(Problem(supply, demand, eligible)).availability(row)
    assert left.available == approx(wider - maximum_flow(*market), rel=1e-6, abs=1e-6)


@pytest.mark.filterwarnings("ignore:the booked contracts are oversold")
@given(markets(10, ("whole", "real")), SEEDS)
def test_both_flows_agree_under_frequency_caps(market, seed):
    (supply, demand, eligible), rng = market, np.random.default_rng(seed)
    caps, row = rng.choice([1, 2, np.inf], len(demand)), rng.random(len(supply)) < 0.5
    users = supply * rng.uniform(0.1, 0.6, len(supply))
    desk = BookingDesk(Problem(supply, demand, eligible, users=users, frequency_cap=caps))
    assert desk.availability(row).available == approx(desk.max_bookable(row), abs=1e-7)
    capped = desk.max_bookable(row, frequency_cap=1)
    assert desk.availability(row, user_cap="1/flight").available == approx(capped, abs=1e-7)


def test_an_even_contract_is_not_pushed_out_of_the_days_in_question():
    desk = BookingDesk(week({"demand": 7000}))
    left = pickle.loads(pickle.dumps(desk.availability("", day(0), day(1))))
    assert (left.matched, left.available, left.possible) == approx((4800, 2800, 2800))
    assert left.by_day.column_names == ["time", "matched", "available"]
    assert left.contenders.to_pylist() == [
        {"contract": "c0", "priority": 8, "impressions": approx(2000)}
    ]
    assert left.to_table().schema == left.by_day.schema
    assert desk.max_bookable("", start=day(0), end=day(1)) == 4800
    assert desk.availability("", day(0), day(1), priority=7).possible == 4800


def test_a_contract_makes_up_elsewhere_for_a_sponsored_day():
    sponsor = {"demand": None, "share": "100%", "start": day(0), "end": day(0)}
    desk = BookingDesk(week({"demand": 7000}, sponsor))
    left = desk.availability("")
    assert (left.available, by_day(left)[0]) == approx((7400, 0))
    assert left.contenders["impressions"].to_pylist() == approx([7000, 2400])
    assert desk.max_bookable("") == approx(7400)
    desk.cancel("c1")
    assert by_day(desk.availability("")) == approx([1400] * 7)
    assert desk.max_bookable("") == approx(9800)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"paused": True}, [2400] * 7),
        ({"demand": "unlimited"}, [2400] * 7),
        ({"delivered": 3500}, [1900] * 7),
        ({"pacing": "[4, 0, 0, 0, 1, 1, 1]", "demand": 700}, [2000, *[2400] * 3, *[2300] * 3]),
        ({"pacing": "[1, 0]", "start": "2027-02-28", "end": day(6), "demand": 3000}, None),
    ],
)
def test_terms_shape_the_days(terms, expected):
    left = BookingDesk(week({"demand": 7000} | terms)).availability("")
    assert by_day(left) == approx(expected or [1400] * 3 + [2400] * 4)


def test_terms_that_a_problem_cannot_honour_are_told():
    problem = week({"demand": 700, "user_cap": "3/day"}, {"demand": 70, "daily_cap": 20})
    with pytest.warns(balloc.BallocWarning, match="desk ignores .* 'user_cap'"):
        BookingDesk(problem).availability("")
    with pytest.warns(
        balloc.BallocWarning, match="max_bookable ignores .* 'daily_cap', 'user_cap'"
    ):
        balloc.max_bookable(problem)
    with pytest.warns(balloc.BallocWarning, match="Traffic ignores .* 'daily_cap', 'user_cap'"):
        balloc.Traffic.from_problem(problem)


def test_a_daypart_gets_its_hours_of_a_daily_forecast():
    desk = BookingDesk(week({}))
    assert desk.availability(OFFICE).available == approx(7 * 800)
    assert desk.availability("time < 6:00", day(1), day(1)).matched == approx(600)
    assert by_day(desk.availability("weekday in (Sat, Sun)")) == approx([0] * 5 + [2400] * 2)
    desk.book(OFFICE, 7 * 800, keep_schedules=True)
    assert desk.availability(OFFICE).available == 0
    assert desk.availability("time >= 16:00").available == approx(7 * 700)
    with pytest.warns(balloc.BallocWarning, match="time of day|whole days"):
        desk.max_bookable(OFFICE)


@pytest.mark.filterwarnings("ignore:.*(time of day|whole days)")
@pytest.mark.parametrize(("freq", "each"), [("D", 2400), ("h", 100)])
@pytest.mark.parametrize("zone", [None, "Europe/Vienna"])
def test_dayparts_compete_only_where_they_overlap(freq, each, zone):
    office, weekend = {"targeting": OFFICE, "demand": 4900}, {"targeting": "weekday = Sun"}
    desk = BookingDesk(week(office, weekend | {"demand": 240}, freq=freq, each=each, zone=zone))
    assert by_day(desk.availability(OFFICE, end=day(5))) == approx([100] * 6)
    assert by_day(desk.availability("time >= 17:00", end=day(5))) == approx([700] * 6)
    whole = desk.availability("")
    assert by_day(whole) == approx([1700] * 6 + [1460])
    assert whole.by_day["time"][0].as_py() == pd.Timestamp(day(0), tz=zone)


def test_listed_edges_on_many_periods():
    supply = {"id": range(40), "time": [day(k // 2) for k in range(40)], "supply": [10] * 40}
    edges = {"contract": ["a"] * 20, "node": range(0, 40, 2)}
    desk = BookingDesk(Problem.from_tables(supply, {"id": ["a"], "demand": [140]}, edges))
    assert by_day(desk.availability([0, 2, 3], end=day(2))) == approx([3, 13, 0])


def test_the_first_cap_in_a_book():
    supply = {"id": ["n"], "supply": [100], "users": [10]}
    tables = Problem.from_tables(supply, {"id": ["a"], "demand": [50], "targeting": [""]})
    for problem in tables, Problem([100], [50], [[1]], users=[10]):
        assert balloc.max_bookable(problem, [0], frequency_cap=2) == 20


def test_a_cap_by_user_counts_a_person_once_in_its_window():
    desk = BookingDesk(week({}, users=100))
    assert desk.availability("", user_cap="2/day").available == approx(1400)
    assert desk.availability("", user_cap=["2/day", "3/flight"]).available == approx(300)
    with pytest.raises(balloc.InputError, match="such as 3/day"):
        desk.availability("", user_cap=3)
    with pytest.raises(balloc.InputError, match="who comes back"):
        BookingDesk(week({})).availability("", user_cap="2/day")


def test_days_beyond_the_forecast_are_told():
    desk = BookingDesk(week({}))
    with pytest.warns(balloc.BallocWarning, match="ends on 2027-03-07"):
        assert desk.availability("", day(6), day(8)).matched == 2400
    with pytest.warns(balloc.BallocWarning, match="ends on 2027-03-07"):
        assert len(desk.availability("", "2028-01-01").by_day) == 0
    with pytest.warns(balloc.BallocWarning, match="starts on 2027-03-01"):
        assert desk.availability("", day(-1), day(0)).matched == 2400


def test_a_sampled_forecast_states_its_error():
    rng = np.random.default_rng(0)
    time = pd.Timestamp(day(-14)) + pd.to_timedelta(rng.integers(14 * 24, size=40_000), "h")
    log = pd.DataFrame({"time": time, **{name: rng.integers(200, size=40_000) for name in "ab"}})
    book = {"id": ["x"], "demand": [0], "targeting": [""]}

    def desk(most):
        supply = balloc.forecast(log, day(0), day(6), max_audiences=most)
        return BookingDesk(Problem.from_tables(supply, book))

    sampled, whole = desk(1000), desk(None).availability("a < 100")
    broad = sampled.availability("a < 100")
    assert whole.error == 0
    assert abs(broad.matched - whole.matched) < 3 * broad.error < 0.2 * whole.matched
    with pytest.warns(balloc.BallocWarning, match="standard error"):
        narrow = sampled.availability("a < 4")
    assert narrow.error == approx(narrow.matched / 20**0.5, rel=0.5)


@pytest.mark.parametrize("keep_schedules", [False, True])
def test_only_one_of_many_threads_gets_the_last_of_an_audience(keep_schedules):
    desk = BookingDesk(week({"demand": 7000}))

    def try_to_book(_):
        try:
            return desk.book("", 9000, keep_schedules=keep_schedules)
        except balloc.InfeasibleError:
            return None

    with ThreadPoolExecutor(8) as pool:
        assert [c for c in pool.map(try_to_book, range(16)) if c is not None] == [1]
    assert desk.availability("").available == approx(800)


@pytest.mark.parametrize("keep_schedules", [False, True])
def test_a_change_that_does_not_fit_changes_nothing(keep_schedules):
    desk = BookingDesk(week({"demand": 7000}, {"demand": 700}))
    with pytest.raises(balloc.InfeasibleError, match=r"only 9,800 of the 9,801 .* beside c0"):
        desk.change("c1", 9801, keep_schedules=keep_schedules)
    assert (desk.availability("").available, desk.max_bookable("")) == approx((9100, 9100))
    desk.change("c1", 1400, start=day(6), keep_schedules=keep_schedules)
    assert by_day(desk.availability("")) == approx([1400] * 6 + [0])
    desk.cancel(1)
    with pytest.raises(balloc.InputError, match="no demand to change"):
        desk.change(1, 5)


def test_the_command_gives_the_new_fields(cli):
    asked = "book", "examples/month", "--targeting", "section = sport", "--end", day(6)
    found = json.loads(cli(*asked, "--json").out)
    assert found["available"] < found["bookable"] <= found["matched"] == approx(found["audience"])
    assert sum(row["available"] for row in found["by_day"]) == approx(found["available"])
    assert set(found["contenders"][0]) == {"contract", "priority", "impressions"}
    between = (found["available"] + found["bookable"]) / 2
    assert cli(*asked, "--demand", between).code == 0
    assert cli(*asked, "--demand", between, "--keep-schedules").code == 1
