"""A small book in Vienna that uses the whole rule language, and requests for it."""

import datetime as dt
import functools
import itertools
import random
from dataclasses import replace

import numpy as np
import pandas as pd

import balloc
from balloc._model.book.terms import Terms

VIENNA = "Europe/Vienna"
RULES = {
    "all": "",
    "sport": "section like 'sport/*'",
    "young": "age < 35 and not segments = golf",
    "either": "segments in (cars, golf) or (age >= 50 and section != news)",
    "evening": "time >= 18:00",
    "weekend": "weekday in (Sat, Sun) and section is not missing",
}
IDS = list(RULES)
SECTIONS = ["news", "sport/ski", "sport/tennis", None]
SEGMENTS = [[], ["cars"], ["golf", "cars"]]


def tables():
    hours = pd.date_range("2027-07-02", periods=12, freq="6h", tz=VIENNA)
    cells = itertools.product(hours, SECTIONS, [20, 40, 60], SEGMENTS)
    supply = pd.DataFrame(cells, columns=["time", "section", "age", "segments"])
    contracts = {
        "id": IDS,
        "demand": [9000, 8000, 2000, 9000, 5000, 6000],
        "weight": [1, 2, 3, 4, 5, 6],
        "targeting": list(RULES.values()),
        "start": [None, "2027-07-03", None, None, None, None],
        "end": [None, None, "2027-07-03", None, None, None],
    }
    return supply.assign(id=supply.index.astype(str), supply=100), pd.DataFrame(contracts)


@functools.cache
def plan_of(penalty="chi2", **columns):
    supply, contracts = tables()
    return balloc.solve(
        balloc.Problem.from_tables(supply.assign(**columns), contracts), penalty
    ).plan


def with_terms(plan, **terms):
    return plan._with_terms(replace(Terms.plain(len(IDS)), **terms), np.ones(len(IDS)))


def line_items(**more):
    """A house ad, a sponsor, a paused contract, and two rivals."""
    return with_terms(
        plan_of(),
        house=np.equal(IDS, "all"),
        share=0.25 * np.equal(IDS, "evening"),
        paused=np.equal(IDS, "young"),
        category=tuple(("cars",) if name in ("sport", "either") else () for name in IDS),
        **more,
    )


def requests(count, seed=0):
    rng, first = random.Random(seed), dt.datetime(2027, 7, 1, 12, tzinfo=dt.timezone.utc)
    return [
        {
            "time": first + dt.timedelta(seconds=rng.randrange(4 * 86400)),
            "section": rng.choice([*SECTIONS, f"sport/{rng.random()}"]),
            "age": rng.randrange(18, 80),
            "segments": rng.sample(["cars", "golf", *"abcdefghij"], rng.randrange(12)),
        }
        for _ in range(count)
    ]


def accepting(request):
    """The positions of the contracts that accept a request, worked out by hand."""
    time = pd.Timestamp(request["time"]).tz_convert(VIENNA)
    section, age, segments = request["section"], request["age"], set(request["segments"])
    day = str(time.date())
    accepts = [
        True,
        (section or "").startswith("sport/") and day >= "2027-07-03",
        age < 35 and "golf" not in segments and day <= "2027-07-03",
        bool(segments & {"cars", "golf"}) or (age >= 50 and section not in ("news", None)),
        time.hour >= 18,
        time.weekday() >= 5 and section is not None,
    ]
    return np.flatnonzero(accepts).tolist()
