"""For any table and rule, serving accepts the rows that planning made eligible, from any source.

Both are checked against Python's own comparisons of the values that the cells were written from.
"""

import datetime as dt
import fnmatch
import operator
import random
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import balloc
from balloc._model.rules import RuleIndex, parse
from tests.sources import FILES, FRAMES, planned, rows_of, saved_plan, supply_of

SIGNS = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Kind(NamedTuple):
    values: st.SearchStrategy
    cells: list[Callable]  # the ways in which a whole column may be written
    operand: Callable = str
    key: Callable = lambda value: value  # what a rule's operand is compared with


def same(value):
    return value


DATES = st.dates(dt.date(2026, 12, 28), dt.date(2027, 1, 3))
HOURS = st.builds(dt.datetime.combine, DATES, st.sampled_from([dt.time(0), dt.time(9, 30)]))
INDIA = dt.timezone(dt.timedelta(hours=5, minutes=30))
KINDS = [
    Kind(st.integers(-3, 3).map(lambda k: k * 750.25), [same, str, "{:,.2f}".format, "${}".format]),
    Kind(st.integers(0, 120).map(lambda k: k / 100), [same, "{:.0%}".format], "{:.0%}".format),
    Kind(DATES, [same, str, "{:%d.%m.%Y}".format, "{:%b %d, %Y}".format], "{:%Y/%m/%d}".format),
    Kind(HOURS, [same, dt.datetime.isoformat], lambda at: str(at.date()), dt.datetime.date),
    Kind(
        HOURS.map(lambda at: at.replace(tzinfo=dt.timezone.utc)),
        [same, lambda at: at.astimezone(INDIA).isoformat()],
        "{:%Y-%m-%dT%H:%MZ}".format,
    ),
    Kind(
        st.times().map(lambda t: dt.time(t.hour)), [same, "{:%I:%M %p}".format], "{:%H:%M}".format
    ),
    Kind(
        st.tuples(*[st.sampled_from([0, 1, 9, 10])] * 3),
        [lambda parts: ".".join(map(str, parts))],
        lambda parts: ".".join(map(str, parts)),
    ),
    Kind(st.text("ab/é", min_size=1, max_size=3), [same]),
]
TEXT = KINDS[-1]


@st.composite
def columns(draw, rows):
    """A kind, each row's members or None, and the cells."""
    kind = draw(st.sampled_from(KINDS))
    write = draw(st.sampled_from(kind.cells))
    if write is same and draw(st.booleans()):
        lists = st.none() | st.lists(kind.values, max_size=3)
        members = draw(st.lists(lists, min_size=rows, max_size=rows))
        return kind, members, members
    values = draw(st.lists(st.none() | kind.values, min_size=rows, max_size=rows))
    members = [None if value is None else [value] for value in values]
    return kind, members, [None if value is None else write(value) for value in values]


@st.composite
def conditions(draw, table):
    """A rule and its truth in each row, with one half for a row where it can be neither."""
    name = draw(st.sampled_from(list(table)))
    kind, members, _ = table[name]
    test = draw(st.sampled_from([*SIGNS, "missing", *["like"] * (kind is TEXT)]))
    if test == "missing":
        return f"{name} is missing", [own is None for own in members]
    if test == "like":
        pattern = draw(st.text("ab/*", min_size=1, max_size=4))
        truth = [own is not None and bool(fnmatch.filter(own, pattern)) for own in members]
        rule = f"{name} like '{pattern}'"
    else:
        operand = draw(kind.values)
        truth = [
            any(SIGNS[test](kind.key(value), kind.key(operand)) for value in own or ())
            for own in members
        ]
        rule = f"{name} {test} {kind.operand(operand)}"
    # An empty list equals nothing, and has no place in an order.
    unknown = [own is None or (not own and test not in ("=", "like")) for own in members]
    return rule, np.where(unknown, 0.5, truth)


def combined(parts):
    return st.one_of(
        st.builds(lambda a: (f"not ({a[0]})", 1 - np.array(a[1], float)), parts),
        st.builds(lambda a, b: (f"({a[0]}) and ({b[0]})", np.minimum(a[1], b[1])), parts, parts),
        st.builds(lambda a, b: (f"({a[0]}) or ({b[0]})", np.maximum(a[1], b[1])), parts, parts),
    )


@given(st.data(), st.integers(1, 6))
def test_serving_accepts_what_planning_made_eligible(data, rows):
    table = {name: data.draw(columns(rows), name) for name in ("u", "v")}
    rule, truth = data.draw(st.recursive(conditions(table), combined, max_leaves=4), "rule")
    supply = supply_of(**{name: cells for name, (_, _, cells) in table.items()})
    nodes = np.flatnonzero(np.equal(truth, 1)).tolist()
    for source in (*FILES, *FRAMES):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* no node", balloc.BallocWarning)
            problem = planned(supply, rule, source, Path(folder))
            assert problem.eligible.indices.tolist() == nodes, source
            if source in FILES:
                log = next(Path(folder).glob("supply.*"))
                assert balloc.Traffic.from_log(log, [rule]).count([0]).value == len(nodes), source
            plan = saved_plan(problem, Path(folder))
        impressions = FRAMES.get(source, dict)(supply)
        assert np.flatnonzero(plan.serve(impressions) == 0).tolist() == nodes, source
        assert [k for k, row in enumerate(rows_of(supply)) if plan.serve(row) == 0] == nodes, source


MANY = {
    "words": lambda rng: rng.choice([f"u{k}" for k in range(300)] + ["[u1, x]", " u1", ""]),
    "whole": lambda rng: 2**53 + rng.randrange(-200, 200),
    "floats": lambda rng: rng.choice([rng.randrange(800) / 8, float("nan"), float("inf")]),
    "digits": lambda rng: rng.choice(["{:.3f}", "{:03.0f}", "{}"]).format(rng.randrange(800) / 8),
    "times": lambda rng: dt.datetime(2027, 1, 1) + dt.timedelta(minutes=30 * rng.randrange(200)),
    "zoned": lambda rng: MANY["times"](rng).replace(tzinfo=rng.choice([INDIA, dt.timezone.utc])),
    "iso": lambda rng: str(MANY[rng.choice(["times", "zoned"])](rng)).replace("+00:00", "Z"),
}
RULES = [
    ["v = u1", "v not in (u7, x)", "v is missing"],
    ["v >= u150", "v < u2", "v = u7"],
    ["v = 7", "v = 007", "v > 12.5", "v <= 50", "v != inf", "v = 9007199254740993"],
    ["v = 2027-01-02", "v > 2027-01-03", "v <= 2027-01-02T09:30Z", "v = 2027-01-04T10:00"],
]


@pytest.mark.parametrize("kind", MANY)
def test_a_column_of_many_values_is_served_as_its_rows_are(kind):
    """One cell stands for its group, unless a pattern makes every cell be read in full."""
    rng = random.Random(0)
    cells = [*(MANY[kind](rng) for _ in range(600)), None]
    for rules in RULES:
        index = RuleIndex(list(map(parse, rules)))
        in_full = RuleIndex(list(map(parse, [*rules, "v like never"])))
        for column in cells, pa.array(cells):
            rows = column if column is cells else column.to_pylist()
            found = index.audiences({"v": column}).T.tolil().rows.tolist()
            assert found == [index.matches({"v": cell}).tolist() for cell in rows]
            assert found == in_full.audiences({"v": column}).T.tolil().rows.tolist()
