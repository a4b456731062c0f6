"""What a flight's start and end mean, however they are written."""

import datetime
from zoneinfo import ZoneInfo

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import balloc

WEEK = pd.date_range("2027-03-01", periods=7)
PARIS = ZoneInfo("Europe/Paris")


def tables(times=WEEK, **flights):
    size = len(next(iter(flights.values())))
    supply = {
        "id": [f"n{k}" for k in range(len(times))],
        "time": times,
        "supply": [2400] * len(times),
    }
    return supply, {
        "id": list("abc"[:size]),
        "demand": [100] * size,
        "targeting": [""] * size,
        **flights,
    }


def nodes(times=WEEK, **flights):
    """How many each contract may use."""
    return balloc.Problem.from_tables(*tables(times, **flights)).eligible.sum(axis=1).tolist()


@pytest.mark.parametrize(
    ("ends", "days"),
    [
        (["2027-03-03", "2027-03-05 23:59:59"], [3, 5]),
        ([datetime.date(2027, 3, 3), datetime.datetime(2027, 3, 5, 12)], [3, 5]),
        (["2027-03-03 24:00"], [3]),
        (["2027-03-03T24:00:00", "2027-03-05"], [3, 5]),
        (["2027-03-03 00:00:00", "2027-03-05 00:00:00"], [3, 5]),
        (["2027-03-03 00:00", "2027-03-05 12:00"], [2, 5]),
        (["2027-03-03", "9999-12-31", "Unlimited"], [3, 7, 7]),
        (["2027-03-03 00:00:00", "9999-12-31 23:59:59"], [3, 7]),
        (["13/03/2027", "03/03/2027", "Unlimited"], [7, 3, 7]),
        (pd.Series([WEEK[2], pd.Timestamp.max]), [3, 7]),
        (pa.array([20880, 2**31 - 1], pa.int32()).view(pa.date32()), [3, 7]),
        (pa.array([20880 * 86400 * 10**6, 2**63 - 1]).view(pa.timestamp("us", "UTC")), [3, 7]),
    ],
)
def test_each_end_speaks_for_itself(ends, days):
    assert nodes(end=ends) == days


@pytest.mark.parametrize("typed", [False, True])
def test_a_midnight_beside_other_times_is_told(typed):
    ends = ["2027-03-03 00:00:00", "2027-03-05 23:59:59"]
    with pytest.warns(balloc.BallocWarning, match="row 0: the end 2027-03-03 is a midnight"):
        assert nodes(end=pd.to_datetime(ends) if typed else ends) == [2, 5]


@pytest.mark.parametrize("end", ["9999-12-31", "Unlimited"])
def test_the_pacer_takes_an_open_end_as_an_empty_one(end):
    pacer = balloc.Pacer(*tables(start=["Immediately"], end=[end]), seed=0)
    pacer.replan("2027-03-01")
    assert (pacer.serve({"time": ["2027-03-01 12:00"] * 2400}) == 0).sum() == pytest.approx(
        100 / 7, abs=4
    )


@pytest.mark.parametrize("typed", [False, True])
def test_a_day_without_a_midnight(typed):
    days = pd.to_datetime(["2027-09-05 01:00", "2027-09-06 00:00"]).tz_localize("America/Santiago")
    assert nodes(days, end=days[:1] if typed else ["2027-09-05"]) == [1]
    assert nodes(days, start=["2027-09-05"], end=["2027-09-06"]) == [2]


def test_the_hour_that_a_clock_repeats():
    times = [datetime.datetime(2027, 10, 31, 2, tzinfo=PARIS, fold=fold) for fold in (0, 1)]
    problem = balloc.Problem.from_tables(*tables(times, start=["2027-10-31 01:00Z"]))
    assert problem.eligible.toarray().tolist() == [[False, True]]


def test_summer_time_goes_on_after_2037():
    ends = pd.to_datetime(["2027-03-02", "2040-06-30"]).tz_localize(PARIS)
    assert nodes(WEEK.tz_localize(PARIS), end=ends) == [2, 7]
    days = pd.date_range("2040-06-29", periods=3, tz=PARIS)
    assert nodes(days, end=ends[1:]) == nodes(days, targeting=["time <= 2040-06-30"]) == [2]


def test_the_far_end_that_spark_writes(tmp_path):
    ends = [datetime.datetime(2027, 3, 2), datetime.datetime(9999, 12, 31)]
    for name, table in zip(("supply", "contracts"), tables(end=ends), strict=True):
        pq.write_table(
            pa.table(table), tmp_path / f"{name}.parquet", use_deprecated_int96_timestamps=True
        )
    assert balloc.read_problem(tmp_path).eligible.sum(axis=1).tolist() == [2, 7]


@pytest.mark.parametrize("name", ["StartDate", "EndDate", "startDateTime", "ENDDATE", "flightEnd"])
def test_another_name_for_a_start_or_an_end_is_told(name):
    for reader in balloc.Problem.from_tables, balloc.Pacer:
        with pytest.warns(balloc.BallocWarning, match=f"'{name}' is ignored"):
            reader(*tables(**{name: ["2027-03-03"]}))
