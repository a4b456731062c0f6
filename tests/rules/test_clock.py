"""The table of a zone's offsets, against the standard library's zones."""

from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import balloc
from balloc._io.values import times_of
from balloc._io.values.clock import Clock

EPOCH, TICK = datetime(1970, 1, 1), timedelta(microseconds=1)
HALF_HOURS = [datetime(2027, 1, 1) + timedelta(minutes=30 * k) for k in range(48 * 365)]


def ticks(moments):
    return np.array([(moment.replace(tzinfo=None) - EPOCH) // TICK for moment in moments])


@pytest.mark.parametrize(
    "name", ["America/New_York", "Australia/Lord_Howe", "America/Santiago", "Asia/Kolkata"]
)
def test_a_named_clock_converts_both_ways_as_zoneinfo_does(name):
    clock, zone, utc = Clock.named(name), ZoneInfo(name), timezone.utc
    shown = ticks(moment.replace(tzinfo=utc).astimezone(zone) for moment in HALF_HOURS)
    meant = ticks(moment.replace(tzinfo=zone).astimezone(utc) for moment in HALF_HOURS)
    assert (clock.local(ticks(HALF_HOURS)) == shown).all()
    assert (clock.instant(ticks(HALF_HOURS)) == meant).all()


def test_the_offsets_of_text_show_when_the_clock_changed():
    days = ["2027-03-13T00:00-05:00", "2027-03-14T00:00-05:00", "2027-03-15T00:00-04:00"]
    hours = ticks(datetime(2027, 3, 13) + timedelta(hours=k) for k in range(96))
    shown = Clock.of(times_of("time", days))
    assert (shown.local(hours) == Clock.named("America/New_York").local(hours)).all()


def test_an_unknown_zone_is_refused_with_a_hint():
    with pytest.raises(balloc.InputError, match="did you mean 'Europe/Paris'"):
        Clock.named("Europe/Pariss")
