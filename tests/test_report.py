import pickle
import re
from html import unescape

import pytest

import balloc
from balloc._base.tabular import percent
from tests.conftest import ROOT

THREE_NODES = ROOT / "examples" / "three-nodes"
NASTY = "<script>alert(1)</script>"
PROBLEM = balloc.Problem(
    [60, 40], [40, 50], [[1, 0], [1, 1]], contract_ids=["a", NASTY], node_ids=[NASTY, "$x^"]
)


@pytest.mark.parametrize(
    "options", [{}, {"penalty": balloc.Convex(lambda r: (r - 1) ** 2)}, {"method": "hwm"}]
)
def test_the_page_stands_alone_and_ids_stay_text(options, tmp_path):
    result = pickle.loads(pickle.dumps(balloc.solve(PROBLEM, **options)))
    page = result.report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == page
    assert re.findall(r'(?:src|href)="(\w+:)', page) == ["data:"] * 6
    for html in page, result._repr_html_():
        assert "&lt;script&gt;" in html
        assert "<script" not in html


def tables_of(page):
    """Each section's rows as lists of text, by its title."""
    return {
        title: [
            [unescape(cell) for cell in re.findall(r"<td>(.*?)</td>", row)]
            for row in re.findall(r"<tr>(<td>.*?)</tr>", body)
        ]
        for title, body in re.findall(r"<h2>(.*?)</h2>(.*?)</section>", page)
    }


def test_the_page_says_what_is_sold_out_and_who_pays():
    """Sport has 20,000. The ideals there are 16,000 and 10,000, so the bank gives up 6,000."""
    tables = tables_of(balloc.solve(balloc.read_problem(THREE_NODES)).report())
    assert [row[:4] for row in tables["Which audiences are sold out"]] == [
        ["section = sport", "20,000", "130.0%", "100%"],
        ["section = news", "50,000", "50.0%", "0%"],
        ["section = weather", "30,000", "50.0%", "0%"],
    ]
    assert tables["Who pays for it"] == [
        ["bank", "50,000", "100%", "12.0%", "section = sport (8.0%, ideally 20.0%)", "trainers"]
    ]
    assert tables["Where more traffic would help most"] == [
        ["sport", "20,000", "130.0%", "trainers, bank"]
    ]


def test_a_node_that_is_full_but_for_the_margin_is_sold_out():
    result = balloc.solve(balloc.read_problem(THREE_NODES), supply_margin=0.05)
    assert tables_of(result.report())["Which audiences are sold out"][0][3] == "100%"


def test_what_a_contract_misses_is_not_counted_as_moved():
    problem = balloc.Problem([30, 100], [60], [[1, 0]], shortfall_cost=1)
    rows = tables_of(balloc.solve(problem).report())["Who pays for it"]
    assert rows == [["0", "60", "50.0%", "0%", "", ""]]


def test_attribute_values_stay_text_and_may_be_lists_or_missing():
    supply = {"id": ["a", "b", "c"], "supply": [10, 20, 30], "Ad unit": [[NASTY], ["x", "y"], None]}
    contracts = {"id": ["k", "l"], "demand": [19, 30], "targeting": ["ad_unit = x", ""]}
    page = balloc.solve(balloc.Problem.from_tables(supply, contracts)).report()
    names = {row[0] for row in tables_of(page)["Which audiences are sold out"]}
    assert names == {"Ad unit = [x, y]", f"Ad unit = [{NASTY}]", "Ad unit is missing"}
    assert "<script" not in page


@pytest.mark.parametrize("penalty", ["l1", "kl"])
@pytest.mark.parametrize("scale", [0.1, 1], ids=["all ideal", "crowded"])
def test_no_figure_has_an_exponent(penalty, scale):
    problem = balloc.read_problem(ROOT / "examples" / "publisher")
    page = balloc.solve(problem.replace(demand=scale * problem.demand), penalty).report()
    assert not re.findall(r"\de[-+]\d", re.sub(r"<[^>]*>", " ", page))
    assert ("Nobody" in page) == (scale < 1)


@pytest.mark.parametrize(
    ("share", "text"),
    [(-1e-12, "0%"), (1e-4, "<0.1%"), (0.12, "12.0%"), (0.9997, ">99.9%"), (1 - 1e-9, "100%")],
)
def test_a_small_shortfall_is_not_rounded_away(share, text):
    assert percent(share) == text


def test_an_empty_problem_has_a_page():
    assert "0 contracts" in balloc.solve(balloc.Problem([], [], [])).report()


def test_the_command_shows_a_conflict(cli, tmp_path):
    assert cli("report", ROOT / "examples" / "oversold", "-o", tmp_path / "r.html").code == 1
    assert "car-launch" in (tmp_path / "r.html").read_text()
    assert (
        cli(
            "report",
            ROOT / "examples" / "oversold",
            "--shortfall-factor",
            4,
            "-o",
            tmp_path / "r.html",
        ).code
        == 0
    )
    assert "greedy_rising" in (tmp_path / "r.html").read_text()


def test_every_result_has_tables_and_a_notebook_view():
    traffic, matrix = balloc.Traffic([1], [[1]]), [[1]]
    results = [
        balloc.solve(PROBLEM),
        balloc.min_cost_flow(balloc.Network([0], [1], 1, 1, [1, -1])),
        balloc.generalized_flow([0], [1], 2, 1, [1, -1], 1),
        balloc.budgeted_transport([1], [1], matrix),
        balloc.proportional_allocation([1], [1], matrix),
        balloc.balance_loads(matrix),
        balloc.can_deliver(traffic, [0.5]),
        balloc.priority_orders(traffic, [1]),
    ]
    for result in map(pickle.loads, map(pickle.dumps, results)):
        assert result.to_table().num_rows > 0
        assert "<table>" in result._repr_html_()
    assert results[0].to_table("nodes")["node"].to_pylist() == [NASTY, "$x^"]
