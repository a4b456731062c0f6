"""Logs as systems write them, on every path that reads one."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

import balloc
from balloc._delivery.logs import read_log
from balloc._io.values.clock import ZONELESS, Clock
from tests.logs.books import START, Books

DAYS = pd.date_range(end="2027-02-28", periods=14)


def daily_supply(log, **options):
    return balloc.forecast(log, START, START, **options)["supply"].to_numpy().sum()


@pytest.fixture
def file(tmp_path):
    def written(text, name="log.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    ("header", "cells", "time"),
    [
        *(
            ("time", f"1803891600{zeros}", "09:00")
            for zeros in ("", ".0", "000", "000000", "000000000")
        ),
        ("time", "1803891600.25", "09:00:00.25"),
        ("time", "20270301", "00:00"),
        ("time", "2027030109", "09:00"),
        ("time", "20270301093005", "09:30:05"),
        ("time", "2027-03-01 09:00:00 UTC", "09:00"),
        ("time", "2027-03-01T09:00:00.5Z", "09:00:00.5"),
        ("time", "2027-03-01 10:00:00+01", "09:00"),
        ("Date", "2027-03-01", "00:00"),
        ("Timestamp", "2027-03-01 09:00", "09:00"),
        ("Date,Time", "2027-03-01,09:30:05", "09:30:05"),
        ("Date,Hour", "20270301,9", "09:00"),
    ],
)
def test_times(header, cells, time, file):
    path = file(f"{header},site\n{cells},x\n")
    for log in path, pd.read_csv(path):
        (batch,) = read_log(log, Clock.named("UTC"))
        assert batch.time.tolist() == [pd.Timestamp(f"2027-03-01 {time}").value // 1000]


@pytest.mark.parametrize(
    "times",
    [
        ["2027-03-01 10:00:05+01:00", "2027-03-01 10:00:05+01", "2027-03-01 09:00:05Z"],
        ["2027-03-01 09:00:05Z", "2027-03-01 09:00:05", "2027-03-01 04:00:05-05:00"],
        ["2027-03-01 09:00:05", "2027-03-01T09:00:05", "2027-03-01 14:30:05+05:30"],
    ],
)
def test_one_column_may_mix_spellings(times):
    (batch,) = read_log({"time": times}, Clock.named("UTC"))
    assert set(batch.time.tolist()) == {pd.Timestamp("2027-03-01 09:00:05").value // 1000}


@pytest.mark.parametrize(
    "cells", [[1803891600, 45000], [20270230], [1803891600, None], ["1803891600", "soon"]]
)
def test_a_number_that_is_no_time_is_refused(cells):
    with pytest.raises(balloc.InputError, match=f"row {len(cells) - 1}: time is"):
        list(read_log({"time": cells}, ZONELESS))


def test_marks_for_nothing_repeated_headers_and_empty_files(file, tmp_path):
    lines = "".join(
        f"2027-03-01 10:0{k},{mark},{mark}\n" for k, mark in enumerate(["NULL", "\\N", "-", "n/a"])
    )
    text = (
        f"time,contract,spot_price\n{lines}\ufefftime,contract,spot_price\n2027-03-01 11:00,a,0.5\n"
    )
    (tmp_path / "empty.csv.gz").write_bytes(gzip.compress(b""))
    logs = [
        file("", "empty.csv"),
        tmp_path / "empty.csv.gz",
        file("time,contract", "header.csv"),
        file(text),
    ]
    (batch,) = read_log(logs, ZONELESS, contracts=["a"])
    assert batch.contract.tolist() == [-1, -1, -1, -1, 0]
    assert batch.spot_price.tolist() == [0, 0, 0, 0, 0.5]


def test_ids_that_are_numbers(tmp_path):
    log = pd.DataFrame({"time": DAYS[:3], "contract": [501, 502, None]})
    log.to_csv(tmp_path / "log.csv", index=False)
    books = Books(["501", "502"])
    assert [books.record(tmp_path / "log.csv"), books.record(log), *books.delivered] == [3, 0, 1, 1]
    with pytest.raises(balloc.InputError, match="may be ids or positions"):
        Books("123").record(log.assign(contract=[1, 2, 2]))
    books = Books("123")
    with pytest.warns(balloc.BallocWarning, match="may be ids or positions.*read as positions"):
        books.record(log.assign(contract=[1, 2, -1]))
    assert list(books.delivered) == [0, 1, 1]


@pytest.mark.parametrize("name", ["impressions", "Ad requests", "imps"])
def test_another_name_for_the_count_is_read(name):
    log = pd.DataFrame({"time": DAYS, name: 5000, "contract": "a"})
    assert (daily_supply(log), Books().record(log)) == (5000, 70_000)
    assert daily_supply(log, by=name) == 1


@pytest.mark.parametrize("name", ["views", "n", "COUNT(*)", "Count of rows"])
def test_a_doubtful_one_is_told(name):
    with pytest.warns(balloc.BallocWarning, match="'count'"):
        daily_supply(pd.DataFrame({"time": DAYS, name: 5000}))


def report(*rows):
    return pd.DataFrame(
        [(day, *row) for day in DAYS for row in rows],
        columns=["time", "section", "device", "count"],
    )


@pytest.mark.parametrize(
    "totals",
    [
        [("Total", "", 1000)],
        [("news", "Total", 600), ("sport", "Total", 400), ("Grand total", "", 1000)],
    ],
)
def test_totals_are_left_out(totals):
    log = report(("news", "phone", 600), ("sport", "phone", 400), *totals).assign(contract="")
    with pytest.warns(balloc.BallocWarning, match="left out"):
        assert daily_supply(log) == 1000
    with pytest.warns(balloc.BallocWarning, match="left out"):
        assert Books().record(log) == 14_000


@pytest.mark.parametrize(("name", "count"), [("Total", 70), ("All", 1000), (None, 1000)])
def test_a_row_that_only_may_be_a_total_is_told_and_kept(name, count):
    with pytest.warns(balloc.BallocWarning, match="like a total"):
        assert (
            daily_supply(report(("news", "x", 600), ("sport", "x", 400), (name, "x", count)))
            == 1000 + count
        )


def test_a_frames_index_is_no_attribute(tmp_path):
    log = pd.DataFrame({"time": DAYS, "site": "x"}, index=np.arange(14) ** 2)
    log.to_csv(tmp_path / "log.csv")
    log.rename_axis("__null_dask_index__").to_parquet(tmp_path / "log.parquet")
    forms = (
        tmp_path / "log.csv",
        tmp_path / "log.parquet",
        pd.read_csv(tmp_path / "log.csv"),
        log.rename_axis("__null_dask_index__"),
    )
    for form in forms:
        assert balloc.forecast(form, START, START).column_names == ["id", "time", "site", "supply"]


def test_the_forecast_keeps_what_the_notation_of_the_log_meant(file, cli, tmp_path):
    cells = "50.000;2,125;03/04/2001;0,002;100", "900;1,5;25/04/2001;0,002;10"
    log = file(
        "time;income;score;born;spot_price;count\n"
        + "".join(f"{day:%F};{row}\n" for day in DAYS for row in cells)
    )
    cli(
        "forecast",
        log,
        "--start",
        "2027-03-01",
        "--end",
        "2027-03-01",
        "--decimal",
        "comma",
        "-o",
        tmp_path / "supply.csv",
    )
    file(
        "id,demand,targeting\na,1,income >= 40000\nb,1,score < 3\nc,1,born > 2001-04-01\n",
        "contracts.csv",
    )
    problem = balloc.read_problem(tmp_path)
    assert (problem.eligible @ problem.supply).tolist() == [100, 110, 110]
    assert problem.spot_price == pytest.approx([0.002, 0.002])


def test_two_currencies_are_refused(file):
    logs = [
        file(f"time,spot_price\n2027-02-2{k},{bid}\n", f"{k}.csv")
        for k, bid in enumerate(["$2.00", "¥300"])
    ]
    with pytest.raises(
        balloc.InputError, match=r"1.csv, line 2: spot_price is '¥300', which is not in \$"
    ):
        daily_supply(logs)
    with pytest.raises(balloc.InputError, match="not in"):
        list(read_log(logs, ZONELESS))


def test_parts_of_a_log_may_differ_in_type(file):
    text = "time,age,tags\n" + "".join(f'{day:%F},30,"[a, b]"\n' for day in DAYS[:7])
    frame = pd.DataFrame({"time": DAYS[7:], "age": 30, "tags": [["b", "a"]] * 7})
    other = pd.DataFrame({"time": DAYS, "age": 40, "tags": None})
    table = balloc.forecast([file(text), frame, other], START, START)
    assert table.select(["age", "tags", "supply"]).to_pydict() == {
        "age": ["30", "40"],
        "tags": ["[a, b]", None],
        "supply": [1, 1],
    }


def test_replay_reads_a_log_as_the_others_do(file, cli, tmp_path):
    supply = {"id": ["n"], "time": ["2027-03-01"], "site": ["x"], "supply": [100]}
    contracts = {"id": ["a"], "demand": [100], "targeting": ["site = x"], "end": ["2027-03-01"]}
    balloc.solve(balloc.Problem.from_tables(supply, contracts)).plan.save(tmp_path / "plan.npz")
    log = file("Date,site,Impressions\n20270301,x,70\nDate,site,Impressions\n20270302,x,5\n2027030")
    answer = json.loads(cli("replay", tmp_path / "plan.npz", log, "--json").out)
    assert (answer["impressions"], answer["contracts"][0]["delivered"]) == (75, 70)
