"""`match` and `serve` on dicts and tables: exclusions, times in the book's zone, and terms."""

import datetime as dt
import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp

import balloc
from tests.conftest import ROOT
from tests.serving.books import (
    IDS,
    VIENNA,
    accepting,
    line_items,
    plan_of,
    requests,
    tables,
    with_terms,
)

FORMS = [list, pa.Table.from_pylist, pd.DataFrame, pl.DataFrame]
ROWS = requests(300)
# Every contract but "young" accepts it.
BUSY = {"time": "2027-07-03 19:00", "section": "sport/ski", "age": 60, "segments": ["cars"]}


def choices(plan, sets, seed):
    indptr = np.cumsum([0, *map(len, sets)])
    return plan.choose(indptr, [c for own in sets for c in own], seed).tolist()


def test_match_gives_the_running_contracts_that_accept_a_request():
    wanted = list(map(accepting, ROWS))
    assert [plan_of().match(row).tolist() for row in ROWS] == wanted
    for form in FORMS:
        assert plan_of().match(form(ROWS)).tolil().rows.tolist() == wanted


@pytest.mark.parametrize("penalty", ["l1", "l2", "chi2", "kl"])
def test_serve_draws_as_choose_does_for_the_same_contracts(penalty):
    plan, sets = plan_of(penalty), list(map(accepting, ROWS))
    for form in FORMS:
        assert plan.serve(form(ROWS), seed=3).tolist() == choices(plan, sets, 3)
    singly = [choices(plan, [own], seed)[0] for seed, own in enumerate(sets)]
    assert [plan.serve(row, seed) for seed, row in enumerate(ROWS)] == singly


def test_a_large_table_is_served_as_its_rows_are_and_names_its_first_fault():
    table = pa.Table.from_pylist(ROWS * 30)
    assert plan_of().serve(table, seed=1).tolist() == choices(
        plan_of(), list(map(accepting, ROWS)) * 30, 1
    )
    times = ["2027-07-03"] * 4095 + ["soon"] * 4905
    with pytest.raises(balloc.InputError, match="impression 4095: time is 'soon'"):
        plan_of().serve(table.set_column(0, "time", pa.array(times)))


@pytest.fixture(params=["exact", "hwm"])
def any_plan(request):
    if request.param == "exact":
        return plan_of()
    return balloc.solve(balloc.Problem.from_tables(*tables()), method="hwm").plan


@pytest.mark.parametrize(
    "exclude", [["sport", "all"], (1, 0), {0, 1}, np.array([1, 0, 1])], ids=str
)
def test_shares_are_worked_out_without_the_excluded(any_plan, exclude):
    sets = [[c for c in accepting(row) if c > 1] for row in ROWS[:50]]
    assert any_plan.serve(ROWS[:50], seed=2, exclude=exclude).tolist() == choices(any_plan, sets, 2)
    singly = [any_plan.serve(row, seed, exclude=exclude) for seed, row in enumerate(ROWS[:50])]
    assert singly == [choices(any_plan, [own], seed)[0] for seed, own in enumerate(sets)]


def test_each_row_may_exclude_its_own(any_plan):
    excluded = np.random.default_rng(0).random((len(ROWS), len(IDS))) < 0.4
    sets = [
        [c for c in accepting(row) if not out[c]] for row, out in zip(ROWS, excluded, strict=True)
    ]
    assert any_plan.serve(ROWS, 2, exclude=sp.coo_array(excluded)).tolist() == choices(
        any_plan, sets, 2
    )


def test_exclusions_may_come_second(any_plan):
    assert any_plan.serve(BUSY, IDS) == -1
    assert (any_plan.serve(ROWS, any_plan.match(ROWS)) == -1).all()


@pytest.mark.parametrize(
    ("exclude", "message"),
    [
        (["sprot"], "did you mean 'sport'"),
        ([6], "exclude"),
        ([-1], "exclude"),
        ([0, "sport"], "must not be mixed"),
        ([True, False], "exclude"),
        ([[0, 1]], "sparse matrix"),
        (sp.csr_array((3, 3)), "shape"),
    ],
)
def test_a_bad_exclusion_is_refused(exclude, message):
    for given in BUSY, [BUSY]:
        with pytest.raises(balloc.InputError, match=message):
            plan_of().serve(given, exclude=exclude)


FORKING = """
import os, balloc
plan = balloc.solve(balloc.read_problem("examples/three-nodes")).plan
plan.serve({"section": "sport"})
child = os.fork()
os.write(1, bytes(48 + plan.serve({"section": "sport"}) for _ in range(300)) + b" ")
os.waitpid(child, 0) if child else os._exit(0)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_processes_draw_differently():
    first, second = subprocess.check_output([sys.executable, "-c", FORKING], cwd=ROOT).split()
    assert first != second


def hourly(rule, zone=VIENNA):
    times = pd.date_range("2027-07-05", periods=24, freq="h", tz=zone)
    supply = {
        "id": list(map(str, range(24))),
        "time": times.to_series(index=range(24)),
        "supply": [10] * 24,
    }
    return balloc.Problem.from_tables(supply, {"id": ["a"], "demand": [10], "targeting": [rule]})


def test_one_instant_has_one_time_of_day(tmp_path):
    problem = hourly("time >= 18:00")
    assert problem.eligible.indices.tolist() == list(range(18, 24))
    balloc.solve(problem).plan.save(tmp_path / "plan")
    evening = [
        "07-05 18:30+02:00",
        "07-05 16:30Z",
        "07-05 18:30",
        "07-05 12:30-04:00",
        "12-05 17:30Z",
    ]
    day = ["07-05 18:30+05:00", "07-05 15:30Z", "07-05 22:30Z", "12-05 16:30Z"]
    times = [f"2027-{time}" for time in evening + day]
    for plan in (
        balloc.load_plan(tmp_path / "plan"),
        pickle.loads(pickle.dumps(balloc.solve(problem).plan)),
    ):
        wanted = [1] * len(evening) + [0] * len(day)
        assert [len(plan.match({"time": time})) for time in times] == wanted
        assert plan.match({"time": times}).sum(axis=1).tolist() == wanted


def test_a_book_without_a_zone_reads_a_time_on_its_own_clock():
    plan = balloc.solve(hourly("time >= 18:00", None)).plan
    assert plan.match({"time": ["2027-07-05 18:30+02:00", "2027-07-05 16:30Z"]}).nonzero()[0] == [0]


def test_the_weekday_is_that_of_the_zone_unless_a_request_names_it():
    plan = balloc.solve(hourly("weekday = monday or weekday > Fri")).plan
    tuesday = {"time": dt.datetime(2027, 7, 5, 22, 30, tzinfo=dt.timezone.utc)}
    assert len(plan.match({"time": "2027-07-05T21:30Z"})) == 1
    assert len(plan.match(tuesday)) == len(plan.match({})) == 0
    assert len(plan.match(tuesday | {"weekday": "Sunday"})) == 1


def test_a_column_named_weekday_takes_precedence():
    supply = {"id": ["a", "b"], "time": ["2027-07-05"] * 2, "weekday": [0, 5], "supply": [1, 1]}
    contracts = {"id": ["k"], "demand": [1], "targeting": ["weekday >= 5"]}
    assert balloc.Problem.from_tables(supply, contracts).eligible.indices.tolist() == [1]


def test_rules_on_time_that_cannot_be_met_are_told():
    with pytest.raises(balloc.InputError, match="the weekday '6'; write it as one of Mon, Tue"):
        hourly("weekday = 6")
    with pytest.warns(balloc.BallocWarning, match="names Sunday, but no node"):
        hourly("weekday in (Mon, Sun)")
    daily = {"id": ["a"], "time": ["2027-07-05"], "supply": [1]}
    with pytest.warns(balloc.BallocWarning, match="tests the time of day, but .* whole days"):
        balloc.Problem.from_tables(
            daily, {"id": ["k"], "demand": [1], "targeting": ["time < 6:00"]}
        )


def test_a_log_gives_the_weekday_from_its_times(tmp_path):
    (tmp_path / "log.csv").write_text("time,count\n2027-07-03,5\n2027-07-05,70\n")
    assert balloc.Traffic.from_log(tmp_path / "log.csv", ["weekday = Sat"]).count([0]).value == 5


def test_sponsors_come_first_and_house_ads_last():
    planned = plan_of().shares(["weekend"])[0]
    shares = line_items().shares(["weekend", "young", "all", "evening"])
    assert shares == pytest.approx([0.75 * planned, 0, 0.75 * (1 - planned), 0.25])
    sets = [[c for c in accepting(row) if IDS[c] != "young"] for row in ROWS]
    assert [line_items().match(row).tolist() for row in ROWS[:20]] == sets[:20]
    assert line_items().match(ROWS).tolil().rows.tolist() == sets
    chosen = line_items().serve(ROWS, seed=1).tolist()
    assert chosen == choices(line_items(), sets, 1)
    assert -1 not in chosen


def test_a_page_shows_one_ad_of_a_category():
    plan, pages = line_items(), np.arange(3000) % 300
    slots = [BUSY | {"page_view_id": page} for page in pages.tolist()]
    spelled = [
        BUSY | {"page_view_id": f"{k // 10}" if k % 2 else k // 10 * 1.0} for k in range(3000)
    ]
    singly = [plan.serve(slot) for slot in spelled]
    for chosen, page in (plan.serve(slots, seed=0), pages), (singly, np.arange(3000) // 10):
        assert np.bincount(page[np.isin(chosen, [1, 3])]).max() == 1
    assert np.array_equal(plan.serve(slots, seed=0), plan.serve(slots, seed=0))


def test_a_plan_refuses_to_serve_a_cap_that_needs_counts():
    plan = with_terms(plan_of(), daily_cap=np.where(np.equal(IDS, "sport"), 5.0, np.inf))
    for given in BUSY, [BUSY]:
        with pytest.raises(balloc.InputError, match=r"'sport' has a daily_cap.* Pacer"):
            plan.serve(given)
    assert plan.match(BUSY).tolist() == plan_of().match(BUSY).tolist()


def test_a_spot_price_is_read_from_a_dict_as_from_a_table():
    plan = plan_of(spot_price=0.0001)
    for seed, price in enumerate([0.0, 0.0002, "$0.0005", None, 9.0] * 10):
        row = BUSY | {"spot_price": price}
        assert plan.serve(row, seed) == plan.serve([row], seed)[0]
    assert plan.serve(BUSY, spot_price=9.0) == -1
    with pytest.warns(balloc.BallocWarning, match="made with spot_price"):
        plan.serve(BUSY)
    with pytest.raises(balloc.InputError, match="spot_price is 'high'"):
        plan.serve(BUSY | {"spot_price": "high"})


def format_of(plan, folder):
    plan.save(folder / "plan.npz")
    with np.load(folder / "plan.npz") as file:
        return json.loads(file["plan"].tobytes())["balloc"]


def test_format_3_is_written_only_where_it_is_needed(tmp_path):
    plain = balloc.solve(hourly("time >= 18:00", None)).plan
    assert format_of(plain, tmp_path) == 1
    assert format_of(balloc.solve(hourly("time >= 18:00")).plan, tmp_path) == 3
    assert with_terms(plan_of(), priority=np.arange(6, dtype=np.int32))._terms is None


def test_a_stored_plan_of_format_3():
    stored = balloc.load_plan(ROOT / "tests/plan/formats/3-line-items.npz")
    for row in ROWS[:40]:
        contracts = [c for c in accepting(row) if IDS[c] != "young"]
        assert stored.match(row).tolist() == contracts
        assert stored.shares(contracts) == pytest.approx(line_items().shares(contracts), abs=1e-4)
