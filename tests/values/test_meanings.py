"""What rules make of each kind of value, in planning, booking and serving alike."""

import datetime as dt
import decimal
import pickle
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import balloc
from balloc._model.rules import RuleIndex, parse
from tests.sources import (
    FILES,
    FRAMES,
    contract_of,
    planned,
    rows_of,
    saved_plan,
    supply_of,
    write_csv,
)

UTC, NEW_YORK = dt.timezone.utc, dt.timezone(dt.timedelta(hours=-5))
DAYS = [dt.datetime(2027, 3, day) for day in (1, 2, 3)]
MORNINGS = [dt.datetime(2027, 3, day, 8, tzinfo=UTC) for day in (9, 10)]
SEGMENTS = [["auto", "sport"], ["sport"], ["food"], [], None]

CASES = [
    # Dates and times
    (DAYS, "v >= 2027-03-01 and v <= 2027-03-02", [0, 1]),
    ([day.date() for day in DAYS], "v > 2027-03-01T00:00:00", [1, 2]),
    ([day.replace(hour=23) for day in DAYS], "v = 2027-03-02", [1]),
    ([day.replace(hour=23) for day in DAYS], "v > 2027-03-02", [2]),
    ([day.replace(hour=23) for day in DAYS], "v not in (2027-03-01, '2 Mar 2027')", [2]),
    ([*DAYS, dt.datetime(2027, 4, 1)], "v <= 2027-03", [0, 1, 2]),
    (MORNINGS, "v >= 2027-03-09T05:00:00Z and v < 2027-03-10T04:00:00Z", [0]),
    (MORNINGS, "v = 2027-03-10T13:30+05:30", [1]),
    ([dt.datetime(2027, 3, 9, h, tzinfo=NEW_YORK) for h in (8, 22)], "v <= 2027-03-09", [0, 1]),
    ([dt.datetime(2027, 3, 9, h, tzinfo=NEW_YORK) for h in (8, 22)], "v < 2027-03-10T00:00Z", [0]),
    (["12/15/2025", "3/15/2026", "10/25/2026"], "v >= 3/14/2026", [1, 2]),
    (["25/03/2026", "04/03/2026", "03/04/2026"], "v >= 2026-03-20", [0, 2]),
    (["25/03/2026", "04/03/2026", "03/04/2026"], "v < 01/04/2026", [0, 1]),
    (["03/04/2026", "04/03/2026"], "v > 3/14/2026", [1]),
    (["03/04/2026", "04/03/2026"], "v = 03/04/2026", [0]),
    (["1.12.2025", "15.03.2026", "March 2, 2026"], "v >= 2026-03-01", [1, 2]),
    (["9:00", "10:30", "2:15 PM"], "v >= 9:30 and v < 14:00", [1]),
    ([dt.time(9), dt.time(17, 30)], "v = 5:30pm", [1]),
    (MORNINGS, "v < 9:00", [0, 1]),
    # Numbers and versions
    (["9%", "75%", "100%"], "v >= 70%", [1, 2]),
    ([0.07, 0.7], "v = 7%", [0]),
    (["90k", "500k", "1.2M"], "v >= 500,000", [1, 2]),
    (["$9.50", "$12.50", "$1,200.5"], "v > $10 and v <= 1,200.5", [1, 2]),
    (["$5", "€5", "5"], "v = $5", [0, 2]),
    (["25", "25.0", "25.00", "250"], "v = '25'", [0, 1, 2]),
    (["2.50", "2.75"], "v = '2.5'", [0]),
    (["1.5", "1.50", "1.75"], "v = 1.5", [0, 1]),
    (["0.10", "0.9"], "v >= 0.5", [1]),
    (["0.5", "1.20", "1.8"], "v >= 1.5", [2]),
    (["007", "7", "+7", "7e0"], "v = 7", [1]),
    (["12345678901234567890", "12345678901234567891"], "v = 12345678901234567891", [1]),
    (["1,5", "1.125", "2"], "v > 1000", [1]),
    (["9.3.5", "10.3.1"], "v >= 10.0.0", [1]),
    (["9", "10.9", "10.10", "10.3.1"], "v > 10.9", [2]),
    (["10.9", "10.10", "10.15"], "v >= 10.10", [1, 2]),
    (["10.1", "10.10"], "v = '10.10'", [1]),
    (["10.1", "10.10"], "v = 10.1", [0]),
    (["3.2", "3.20"], "v != '3.2'", [1]),
    (["110 001", "560 034"], "v = '110 001'", [0]),
    (["110 001", "110001"], "v = '110 001'", [0]),
    ([True, False], "v = TRUE", [0]),
    # Text, patterns and missing values
    (["Macy\u2019s", "Macy"], "v = \u201cMacy\u2019s\u201d", [0]),
    (["Macy\u2019s", "Macy"], "v in (\u2018Macy\u2019s\u2019)", [0]),
    (["/1/news/uk", "/1/sport", "/1/news"], "v like '/1/news*'", [0, 2]),
    (["a.c", "abc", "A.c", None], "v not like a.*", [1, 2]),
    (["aba", "ababa"], "v like ab*ba", [1]),
    (["x", "y", None], "v != x or v is missing", [1, 2]),
    (["x", "y", None], "not v is missing", [0, 1]),
    ([1.5, None], "v is not missing", [0]),
    # Lists
    (SEGMENTS, "v = sport", [0, 1]),
    (SEGMENTS, "v != sport", [2, 3]),
    (SEGMENTS, "v = auto and v = sport", [0]),
    (SEGMENTS, "v not in (auto, food)", [1, 3]),
    (SEGMENTS, "v like 'f*' or v is missing", [2, 4]),
    ([[1, 30], [20], [40]], "v > 25", [0, 2]),
    ([[1, 30], [20], [40]], "not v > 25", [1]),
    (['["a, b", "c"]', "['a' 'b']", "b"], "v = b", [1, 2]),
    (["[not set]", "set"], "v = '[not set]'", [0]),
    (["[auto]", "[sport]"], "v = sport", [1]),
    (["[auto, sport]", "[sport]", "food"], "v = sport", [0, 1]),
    # Text in brackets that is no list
    (["[none]", "none", "cpc"], "v = none", [1]),
    (["[test]", "test", "live"], "v != test", [0, 2]),
    (["[test]", "test", "live"], "v = [test]", [0]),
    (["[z]", "a", "z"], "v >= m", [2]),
    (["[a]", "[b]", "[c]"], "v >= [b]", [1, 2]),
    (["[1, 2]", "[3, 4]"], "v < '[3, 4]'", [0]),
    # Codes, some of which are spelled as a month or a number is
    (["2010-11", "2011-12", "2012-13"], "v >= 2012-13", [2]),
    (["2010-11", "2011-12", "2012-13"], "v >= 2011-12", [1, 2]),
    (["1999-00", "2010-11", "2011-12"], "v <= 2010-11", [0, 1]),
    (["2010-11", "2011-12"], "v < 2012-13", [0, 1]),
    (["1A", "2B", "3C"], "v >= 2B", [1, 2]),
    (["1B", "2B", "3B"], "v > 2A", [1, 2]),
    (["011 001", "110 001", "560 034"], "v <= '110 001'", [0, 1]),
    (["10K", "3A"], "v > 10K", [1]),
    (["1", "2", "2A", "2B", "3"], "v >= 2B", [3, 4]),
    (["1A", "1K", "1000", "1k"], "v = 1K", [1]),
    (["1A", "1K", "1000"], "v = 1000", [2]),
    ([["1A", "2B"], ["1A"], ["3C"]], "v >= 2B", [0, 2]),
    (["BIO101", "CAD101", "MAT200"], "v >= CAD101", [1, 2]),
    (["10K", "AB12", "X9"], "v > 10K", [1, 2]),
    (["3M", "Acer", "Bic", "Dell", "Fiat", "Kia", "Lego", "Nike"], "v <= 3M", [0]),
    (["2001-10-11", "2001-45-67", "1000-20-30"], "v >= 2001-10-11", [0, 1]),
    (["06:00-12:00", "12:00-18:00"], "v >= 12:00", [1]),
    (["2027-03-01/2027-03-07", "2027-03-08/2027-03-14"], "v < 2027-03-08", [0]),
    (["v1.5", "v2.0", "v10.1"], "v >= v2", [1, 2]),
    (["01/01/2026", "02/01/2026", "03/01/2026"], "v = 01/01/2026", [0]),
]


def served(plan, impressions):
    return np.flatnonzero(plan.serve(impressions) == 0).tolist()


def check_everywhere(problem, supply, rule, nodes, folder):
    assert problem.eligible.indices.tolist() == nodes
    empty = pickle.loads(pickle.dumps(problem.replace(demand=[0])))
    assert balloc.max_bookable(empty, rule) == len(nodes)
    plan = saved_plan(problem, folder)
    assert served(plan, supply) == nodes
    return plan


@pytest.mark.parametrize(("cells", "rule", "nodes"), CASES, ids=[case[1] for case in CASES])
def test_every_source_gives_the_same_nodes(cells, rule, nodes, tmp_path):
    supply = supply_of(v=cells)
    for source in (*FILES, *FRAMES):
        folder = tmp_path / source
        folder.mkdir()
        problem = planned(supply, rule, source, folder)
        assert problem.eligible.indices.tolist() == nodes, source
    plan = check_everywhere(problem, supply, rule, nodes, tmp_path)
    for name, form in FRAMES.items():
        assert served(plan, form(supply)) == nodes, name
    assert [k for k, row in enumerate(rows_of(supply)) if plan.serve(row) == 0] == nodes


SIZES = ["small", "medium", "large"]
IDS = [uuid.UUID(int=k << 120) for k in (200, 201)]
TYPED = [
    (pd.Categorical(["large", "small", "medium"], SIZES, ordered=True), "v >= medium", [0, 2]),
    (pl.Series(["large", "small", "medium"], dtype=pl.Enum(SIZES)), "v < large", [1, 2]),
    (pd.Categorical(["large", "small", "medium"], SIZES), "v >= medium", [1, 2]),
    (pd.cut([5, 15, 150], [0, 9, 20, 200]), "v >= '(9, 20]'", [1, 2]),
    (pd.cut([5, 15, 150], [0, 9, 20, 200]), "v = '(0, 9]'", [0]),
    (pd.Categorical([30, 10, None], [10, 20, 30], ordered=True), "v > 15", [0]),
    (IDS, f"v = {IDS[1]}", [1]),
    (pa.array([own.bytes for own in IDS], pa.binary(16)), f"v = {IDS[1]}", [1]),
    (pa.array(["a", "b"], pa.string_view()), "v = b", [1]),
    (pa.array([1, 2], pa.timestamp("ns")), "v > 1970-01-01T00:00:00.000000001", [1]),
    (np.array(["2027-03-01", "NaT", "2027-03-02"], "datetime64[D]"), "v <= 2027-03-01", [0]),
    (np.array([0.1, 0.2], np.float32), "v <= 0.1", [0]),
    ([decimal.Decimal("1.10"), decimal.Decimal("1.125")], "v = 1.1", [0]),
    (pd.array([1, None], "Int64"), "v is missing", [1]),
    ([DAYS[0].date(), DAYS[1].replace(hour=9)], "v > 2027-03-02T08:00", [1]),
    ([MORNINGS[0], MORNINGS[0].astimezone(NEW_YORK)], "v < 5:00", [1]),
    (pd.to_timedelta([9, 10, 30], unit="h"), "v >= 9:30", [1, 2]),
    (pl.Series([1, 2**70], dtype=pl.Int128), "v > 1", [1]),
    (["2,5", 1.125], "v < 2", [1]),
    ([True, 1], "v = 1", [1]),
]


@pytest.mark.parametrize(("cells", "rule", "nodes"), TYPED, ids=[case[1] for case in TYPED])
def test_typed_columns(cells, rule, nodes, tmp_path):
    supply = supply_of(v=cells)
    problem = balloc.Problem.from_tables(supply, contract_of(rule))
    check_everywhere(problem, supply, rule, nodes, tmp_path)


@pytest.mark.parametrize(
    ("cells", "rule", "message"),
    [
        (["03/04/2026"], "v >= 2026-03-10", "at supply, row 0 it is '03/04/2026'.* ambiguous"),
        (DAYS, "v >= 03/04/2027", "'03/04/2027', which is ambiguous: .*2027-04-03 or 2027-03-04"),
        (DAYS, "v = 03/01/2027", "ambiguous"),
        (["13/01/2026", "01/13/2026", "03/04/2026"], "v < 2026-05-01", "row 2 .* ambiguous"),
        (["9%", "n/a"], "v >= 70%", "with a number, but it is 'n/a' at supply, row 1"),
        (["9%", "n/a", "tbd", "none"], "v >= 70%", "it is 'n/a'"),
        (["9%", "<5%", "10-20%", ">50%"], "v >= 9%", "it is '<5%'"),
        (["90k", "500k", "n/a"], "v >= 500k", "it is 'n/a'"),
        (["90k", "500k", "2b"], "v >= 500k", "it is '2b'"),
        (["90K", "500K", "1M+"], "v >= 500K", r"it is '1M\+'"),
        (["900", "1200", "5k", "12O0"], "v >= 5k", "it is '12O0'"),
        (["3M", "6M", "1Y"], "v >= 3M", "it is '1Y'"),
        (["5m", "10m", "30s", "1h"], "v >= 5m", "it is '30s'"),
        (["3/15/2026", "10/25/2026", "n/a"], "v >= 3/14/2026", "it is 'n/a'"),
        (["3/15/2026", "13/45/2026"], "v >= 3/15/2026", "it is '13/45/2026'"),
        (["2026-01", "2026-02", "0000-00"], "v <= 2026-01", "it is '0000-00'"),
        (["2026-01", "2026-02", "n/a"], "v <= 2026-01", "it is 'n/a'"),
        (["2027-03-02 09:00 EST"], "v <= 2027-03-02", "with a date"),
        (["03/04/2026"], "v = 2026-04-03", "ambiguous"),
        ([46000], "v >= 2026-01-01", "with a date, but it is '46000'"),
        (DAYS, "v >= soon", "'soon', which is no date"),
        (["$5", "€6"], "v > 5", r"in \$ and in €"),
        (pd.Categorical(SIZES, SIZES, ordered=True), "v > huge", "not among its categories"),
        (["a"], "v is null", "expected 'missing'"),
    ],
)
def test_an_order_without_a_meaning_is_refused(cells, rule, message):
    with pytest.raises(balloc.InputError, match=message):
        balloc.Problem.from_tables(supply_of(v=cells), contract_of(rule))


@pytest.mark.parametrize(
    ("cells", "rule", "message"),
    [
        (["a/b"], "v like 'a%'", r"matches no node's v; \* stands for"),
        (["a", "#N/A"], "v != a", "row 1: v is '#N/A', which is a spreadsheet's error"),
        (["1.9", "1.10"], "v > 1.5", "orders v as versions.* write 1.5.0 in the rule"),
        (["90K", "500K", "5J"], "v >= 500K", "orders v as text, since '5J' looks like a code"),
        (["03/04/2026"], "v != 05/06/2026", "which no node has"),
        (["30.000", "5"], "v > 10", "'30.000', which is ambiguous"),
        (["1.200.000", "50.000"], "v > 40.000", "'40.000', which is read with a decimal point"),
    ],
)
def test_a_likely_slip_warns(cells, rule, message):
    with pytest.warns(balloc.BallocWarning, match=message):
        balloc.Problem.from_tables(supply_of(v=cells), contract_of(rule))


def plan_of(rule, **attributes):
    problem = balloc.Problem.from_tables(supply_of(**attributes), contract_of(rule))
    return balloc.solve(problem, "chi2").plan


def test_fields_that_no_rule_names_may_hold_anything():
    plan = plan_of("section = sport", section=["sport", "news"])
    extra = {"sizes": ["300x250", "728x90"], "user": {"id": object()}}
    assert plan.serve({"section": "sport", **extra}) == 0
    assert plan.serve(pd.DataFrame([{"section": "sport", **extra}])).tolist() == [0]
    assert plan.serve(pd.Series({"section": "news"})) == -1


def test_a_dict_of_one_list_is_an_impression_only_if_the_attribute_holds_lists():
    assert plan_of("v = a", v=[["a", "b"], ["c"]]).serve({"v": ["c", "a"]}) == 0
    assert plan_of("v = a", v=["a", "c"]).serve({"v": ["c", "a"]}).tolist() == [-1, 0]


def test_a_longer_version_than_any_node_had():
    plan = plan_of("v > 10", v=[9, 10, 11])
    assert plan.serve({"v": ["9.9.9", "10.0.0", "10.0.1", "v11.2"]}).tolist() == [-1, -1, 0, 0]


def test_a_later_season_than_any_node_had():
    plan = plan_of("v >= 2011-12", v=["2010-11", "2011-12"])
    assert plan.serve({"v": ["2010-11", "2011-12", "2012-13"]}).tolist() == [-1, 0, 0]


@pytest.mark.parametrize(
    ("rule", "cells"),
    [("v >= 2011-12", ["2010-11", "2011-12", "2012-13"]), ("v >= 2B", ["10M", "2B", "3A"])],
)
def test_a_plan_without_readings_orders_codes_as_text(rule, cells):
    """A plan of the first format has none, and its nodes were matched in text order."""
    assert RuleIndex([parse(rule)]).audiences({"v": cells}).indices.tolist() == [1, 2]


def test_a_server_refuses_a_date_that_its_plan_cannot_decide():
    plan = plan_of("v >= 2027-03-02", v=DAYS)
    assert plan.serve({"v": ["03/04/2027", "02/25/2027"]}).tolist() == [0, -1]
    with pytest.raises(balloc.InputError, match="v is '03/04/2027', which is ambiguous"):
        plan.serve({"v": "03/04/2027"})


def test_shards_logs_and_networks_read_a_column_as_the_problem_does(tmp_path):
    supply, rule = supply_of(v=["10.9", "10.10", "10.1", "10.11"]), "v >= 10.10"
    planned(supply, rule, "csv", tmp_path)
    balloc.write_shards(tmp_path, tmp_path / "shards", edges_per_shard=1)
    plan = balloc.solve_shards(tmp_path / "shards", "chi2").plan
    assert [plan.serve({"v": v}) for v in supply["v"]] == [-1, 0, -1, 0]
    log = {"v": supply["v"], "count": [1, 20, 300, 4000]}
    for source in log, write_csv(log, tmp_path / "log"):
        assert balloc.Traffic.from_log(source, [rule]).count([0]).value == 4020
    network = balloc.BayesianNetwork.fit(log, weight="count")
    assert balloc.Traffic.from_network(network, [rule], 4321).count([0]).value == pytest.approx(
        4020
    )


def test_a_network_keeps_lists_and_ordered_categories():
    table = {"size": pd.Categorical(SIZES, SIZES, ordered=True), "seg": [["a", "b"], ["b"], ["c"]]}
    network = balloc.BayesianNetwork.fit(table)
    traffic = balloc.Traffic.from_network(network, ["size >= medium and seg = b"], 3)
    assert traffic.count([0]).value == pytest.approx(1)
