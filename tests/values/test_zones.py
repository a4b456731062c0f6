"""A zone means the same from zoneinfo, pytz and dateutil, as an argument and in a column."""

import datetime
import subprocess
import sys
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from dateutil import tz

import balloc

PARIS = {
    "zoneinfo": ZoneInfo("Europe/Paris"),
    "dateutil": tz.gettz("Europe/Paris"),
    "a rule": tz.tzstr("CET-1CEST,M3.5.0,M10.5.0/3"),
}
INDIA = {
    "dateutil": tz.tzoffset("IST", 19800),
    "a misleading name": datetime.timezone(datetime.timedelta(hours=5.5), "CET"),
}
# In Paris the day of 28 March 2027 ends at 22:00 UTC, an hour sooner than the day before.
INSTANTS = ["2027-03-27 22:30Z", "2027-03-27 23:30Z", "2027-03-28 21:30Z", "2027-03-28 22:30Z"]
SUNDAY = [{"id": "a", "demand": 1000, "targeting": "", "start": "2027-03-28", "end": "2027-03-28"}]


def eligible(times):
    supply = {"id": list("wxyz"), "supply": [5] * 4, "time": times}
    return balloc.Problem.from_tables(supply, SUNDAY).eligible.toarray().tolist()


@pytest.mark.parametrize(
    ("zone", "offsets"),
    [
        *((zone, ["+01:00", "+02:00"]) for zone in (*PARIS.values(), "dateutil/Europe/Paris")),
        *((zone, ["+05:30", "+05:30"]) for zone in INDIA.values()),
        (tz.tzoffset(None, -9000), ["-02:30", "-02:30"]),
        (tz.UTC, ["Z", "Z"]),
    ],
)
def test_a_zone_as_an_argument(zone, offsets, tmp_path):
    """The contract is for 28 March on that clock, which lasts 23 hours in Paris."""
    hours = pd.date_range("2027-03-27", periods=72, freq="h")
    supply = {"id": range(72), "supply": [100] * 72, "time": hours}
    balloc.Pacer(supply, SUNDAY, timezone=zone).save(tmp_path / "state")
    plan = balloc.load_pacer(tmp_path / "state").replan("2027-03-27")
    times = [f"2027-03-{t}{offsets[0]}" for t in ("27 23:59", "28 00:00")]
    times += [f"2027-03-{t}{offsets[1]}" for t in ("28 23:59", "29 00:00")]
    served = [plan.serve({"time": [time] * 500}, seed=0) for time in times]
    assert [bool((own >= 0).any()) for own in served] == [False, True, True, False]


@pytest.mark.parametrize("zone", PARIS.values(), ids=PARIS)
def test_a_zone_in_a_column(zone):
    times = [instant.to_pydatetime().astimezone(zone) for instant in pd.to_datetime(INSTANTS)]
    assert eligible(times) == [[0, 1, 1, 0]]
    if not isinstance(zone, tz.tzstr):  # which pandas cannot convert to
        assert eligible(pd.Series(pd.to_datetime(INSTANTS)).dt.tz_convert(zone)) == [[0, 1, 1, 0]]


@pytest.mark.skipif(sys.platform == "win32", reason="sets the zone by TZ")
def test_the_local_zone_on_a_system_without_zones(monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    monkeypatch.setenv("PYTHONTZPATH", "")
    program = f"""
import runpy, pandas as pd, dateutil.tz
eligible, times = runpy.run_path({__file__!r})["eligible"], pd.Series(pd.to_datetime({INSTANTS}))
for zone in dateutil.tz.tzlocal(), "Europe/Paris":
    print(eligible(times.dt.tz_convert(zone)))
"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.splitlines() == ["[[False, True, True, False]]"] * 2
