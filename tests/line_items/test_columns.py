"""The terms of line items are read as people write them, or the user is told."""

import json
import math

import numpy as np
import pytest

from balloc import BallocWarning, InputError
from balloc._io.tables import frame_table
from balloc._io.values.clock import TICKS_PER_DAY, TICKS_PER_HOUR, Clock
from balloc._model.book.contracts import Contracts
from balloc._model.book.pacing import Pacing
from balloc._model.book.terms import Terms

INF = math.inf


def book(**columns):
    rows = len(next(iter(columns.values())))
    table = {"id": [f"c{k}" for k in range(rows)], "demand": [100] * rows, **columns}
    return Contracts.of(frame_table("contracts", table))


@pytest.mark.parametrize(
    ("name", "cells", "read"),
    [
        ("priority", [4, None, "12", 6.0], [4, 8, 12, 6]),
        ("paused", [True, "FALSE", None, "Yes", 0, 1.0, "WAHR"], [1, 0, 0, 1, 0, 1, 1]),
        ("daily_cap", ["5k", None, "none", 20, "-"], [5000, INF, INF, 20, INF]),
        ("delivered", ["1,200,000", None], [1.2e6, 0]),
        ("goal", ["Clicks", "impressions", None], ["click", "", ""]),
        ("goal", ["Viewable impressions", "video complete"], ["viewable", "video_complete"]),
        ("category", ["Cars", "[cars, Travel]", None], [("cars",), ("cars", "travel"), ()]),
        ("category", [["a", "b"], []], [("a", "b"), ()]),
        ("user_cap", ["3/day", "2 per Week"], [[INF, 3, INF, INF], [INF, INF, 2, INF]]),
        ("user_cap", ["[1/hour, 10/week, 20/flight]"], [[1, INF, 10, 20]]),
        (
            "user_cap",
            ["1/hour; 4 a day", ["5/day", "3/day"]],
            [[1, 4, INF, INF], [INF, 3, INF, INF]],
        ),
        ("pacing", ["Front-loaded", None], [Pacing("front_loaded"), Pacing("even")]),
        ("pacing", ["[50, 30, 20]", [50, 30, 20], "50/30/20"], [Pacing("parts", (50, 30, 20))] * 3),
    ],
)
def test_spellings(name, cells, read):
    found = getattr(book(**{name: cells}).terms, name)
    assert (list(found) if isinstance(found, tuple) else found.tolist()) == read


def test_sponsorships_and_house_ads_have_no_demand():
    read = book(demand=[None, "", "Unlimited", "1.5k", 0], share=["25%", 0.1, None, 0, "1"])
    assert read.demand.tolist() == [0, 0, 0, 1500, 0]
    assert read.terms.share.tolist() == [0.25, 0.1, 0, 0, 1]
    assert read.terms.house.tolist() == [False, False, True, False, False]


@pytest.mark.parametrize(
    ("name", "cell", "remedy"),
    [
        ("priority", "high", "whole number"),
        ("priority", 1.5, "whole number"),
        ("priority", 10**400, "whole number"),
        ("share", "a third", "25%"),
        ("paused", "maybe", "true or false"),
        ("pacing", "slow", "front_loaded"),
        ("pacing", "[0, 0]", "proportions"),
        ("pacing", "[50, -1]", "proportions"),
        ("daily_cap", "$50", "no unit"),
        ("delivered", "40%", "no unit"),
        ("user_cap", 3, "3/day"),
        ("user_cap", "3/24h", "3/day"),
        ("user_cap", "0/day", "from 1"),
        ("goal", 5000, "click"),
    ],
)
def test_a_cell_that_cannot_be_read_is_a_warning_with_its_row(name, cell, remedy):
    with pytest.warns(BallocWarning, match=f"row 1: {name} is .*{remedy}"):
        terms = book(**{name: [None, cell]}).terms
    assert terms.in_use == []


def test_one_unclear_cap_leaves_the_others_in_force_and_one_unclear_priority_none():
    with pytest.warns(BallocWarning):
        terms = book(user_cap=["3/day", "often"], priority=[1, "high"]).terms
    assert terms.in_use == ["user_cap"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"demand": [None], "share": [25]}, "row 0: share is '25'.*25%"),
        ({"demand": [None], "share": [None]}, "row 0: demand is empty"),
        ({"demand": ["unlimited"], "share": [0.5]}, "row 0: it has both"),
    ],
)
def test_a_contract_with_nothing_to_go_by_is_an_error(columns, message):
    with pytest.raises(InputError, match=message):
        book(**columns)


@pytest.mark.parametrize(
    ("columns", "message", "in_use"),
    [
        ({"share": [0.5]}, "both a demand and a share", []),
        ({"demand": ["unlimited"], "pacing": ["asap"]}, "pacing is ignored", ["house"]),
        ({"demand": [None], "share": [0.5], "goal": ["click"]}, "goal is ignored", ["share"]),
        ({"daily_cap": [0]}, "gets nothing", ["daily_cap"]),
        ({"category": ["cars, travel", "cars"]}, "brackets", ["category"]),
    ],
)
def test_contradictions_are_told(columns, message, in_use):
    with pytest.warns(BallocWarning, match=f"row 0: .*{message}"):
        assert book(**columns).terms.in_use == in_use


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("status", "paused"),
        ("Is Active", "paused"),
        ("Frequency Cap (per day)", "user_cap"),
        ("freq_cap", "user_cap"),
        ("share_of_voice", "share"),
        ("SOV %", "share"),
        ("Daily limit", "daily_cap"),
        ("Max impressions per day", "daily_cap"),
        ("Line item priority", "priority"),
        ("Impressions delivered", "delivered"),
        ("Delivery rate type", "pacing"),
        ("Competitive exclusion", "category"),
        ("Goal type", "goal"),
    ],
)
def test_a_column_that_looks_like_a_term_is_told(theirs, ours):
    with pytest.warns(BallocWarning, match=f"is ignored; did you mean '{ours}'"):
        book(**{theirs: ["x"]})


def test_other_columns_pass_in_silence():
    names = "advertiser", "name", "cpm", "notes", "state", "salesperson", "order_id", "budget"
    assert book(**{name: ["x"] for name in names}).terms.in_use == []


def test_terms_survive_json_and_refuse_damage():
    terms = book(
        demand=[None, "unlimited", 5],
        share=[0.5, None, None],
        priority=[4, 16, None],
        paused=[False, False, True],
        pacing=[None, None, "[1, 3]"],
        daily_cap=[None, 7, None],
        delivered=[0, 0, 2],
        user_cap=["3/day", None, None],
        category=["[a, b]", None, "a"],
        goal=[None, None, "click"],
    ).terms
    stored = json.loads(json.dumps(terms.as_json(), allow_nan=False))
    restored = Terms.from_json(stored, 3)
    for name, cells in vars(terms).items():
        assert list(map(str, getattr(restored, name))) == list(map(str, cells))
        for damage in ([{}] * 3, stored[name][:2], [math.nan] * 3):
            with pytest.raises(ValueError, match=r"^$"):
                Terms.from_json({**stored, name: damage}, 3)


def test_a_daily_curve_follows_the_days_of_its_clock():
    """28 March 2027 has 23 hours in Paris."""
    clock = Clock.named("Europe/Paris")
    start = int(clock.instant(np.datetime64("2027-03-27", "us").astype(np.int64)))
    end = start + 3 * TICKS_PER_DAY - TICKS_PER_HOUR
    instants, due = Pacing("daily").milestones(start, end, clock)
    assert (np.diff(instants) // TICKS_PER_HOUR).tolist() == [24, 23, 24]
    assert due == pytest.approx([0, 1 / 3, 2 / 3, 1])
