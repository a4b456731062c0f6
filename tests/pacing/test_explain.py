"""Each world has one planted cause of lateness, which `explain` must name first."""

import json

import numpy as np
import pandas as pd
import pytest

import balloc
from tests.conftest import ROOT
from tests.pacing.worlds import DAY, START, book, column, forecast, run, traffic

pytestmark = pytest.mark.filterwarnings("ignore::balloc.BallocWarning")

AUDIENCE, TAKEN = "less audience than forecast", "taken by other contracts"
BLOCKED, NEVER = "blocked by caps or exclusions", "never enough to begin with"
NEWS = "section = news"


def contracts(**changes):
    """Unless something is changed, a and its neighbour b both deliver in full."""
    return book(**{"demand": [8000, 8000], "targeting": [NEWS, ""]} | changes)


def few_users(log):
    return log.assign(user_id=np.random.default_rng(0).integers(300, size=len(log)))


def long_pages(log):
    return log.assign(page_view_id=np.arange(len(log)) // 12)


def with_rival(**terms):
    table = contracts(demand=[8000, 8000, terms.pop("demand")], targeting=[NEWS, "", NEWS])
    return table.assign(**{name: [None, None, cell] for name, cell in terms.items()})


# The book, the book from the third day on, the traffic, the cause, and the rival.
WORLDS = {
    "a quiet section": (contracts(), None, traffic(news=700), AUDIENCE, None),
    "a quiet section with a rival": (
        with_rival(demand=6000, priority=6),
        None,
        traffic(news=1400),
        AUDIENCE,
        None,
    ),
    "a late sponsor": (
        contracts(),
        with_rival(demand=None, share=0.9, priority=4),
        traffic(),
        TAKEN,
        "c",
    ),
    "a higher priority": (with_rival(demand=14_000, priority=4), None, traffic(), TAKEN, "c"),
    "a cap by user": (
        contracts(user_cap=["1/day", None]),
        None,
        few_users(traffic()),
        BLOCKED,
        None,
    ),
    "a daily cap": (contracts(daily_cap=[500, None]), None, traffic(), BLOCKED, None),
    "an exclusion": (
        contracts(category=["cars", None]),
        None,
        long_pages(traffic()),
        BLOCKED,
        None,
    ),
    "a pause": (contracts(), contracts(paused=[True, False]), traffic(), "paused", None),
    "too large a demand": (contracts(demand=[30_000, 8000]), None, traffic(), NEVER, None),
}


def after_five_days(first, later, log):
    pacer = balloc.Pacer(forecast(), first, seed=0)
    run(pacer, log, last=2)
    if later is not None:
        pacer.update(contracts=later)
    run(pacer, log, 2, 5)
    pacer.replan(START + 5 * DAY)
    return pacer


@pytest.mark.parametrize("name", WORLDS)
def test_the_planted_cause_comes_first_and_the_parts_add_up(name):
    *world, cause, rival = WORLDS[name]
    pacer = after_five_days(*world)
    found = pacer.explain("a")
    parts = found.to_table().to_pylist()
    lag = column(pacer, "due")[0] - column(pacer, "delivered")[0]
    assert sum(part["impressions"] for part in parts) == found.lag == round(lag) > 500
    assert (parts[0]["cause"], parts[0]["contract"]) == (cause, rival)
    assert parts[0]["impressions"] > 0.7 * found.lag
    assert f"The main cause: {cause}" in str(found)
    assert pacer.explain(1).status in ("on schedule", "complete")


def test_a_pause_is_still_named_while_the_contract_catches_up():
    pacer, log = balloc.Pacer(forecast(), contracts(paused=[True, False]), seed=0), traffic()
    run(pacer, log, last=3)
    pacer.update(contracts=contracts())
    run(pacer, log[log.time < START + 3.5 * DAY], 3)
    found = pacer.explain("a")
    assert (found.status, found.causes["cause"][0].as_py()) == ("behind", "paused")
    assert "catch up" in str(found)


def test_a_goal_whose_events_are_not_recorded():
    found = after_five_days(contracts(goal=["viewable", None]), None, traffic()).explain("a")
    assert found.causes["cause"].to_pylist() == ["impressions with too few events"]
    assert "record_events" in str(found)


def test_an_audience_that_never_comes_is_named_though_nothing_is_due_yet():
    found = after_five_days(contracts(), None, traffic(news=0)).explain("a")
    assert found.status == "at risk"
    assert f"The main cause: {AUDIENCE}" in str(found)


@pytest.mark.parametrize("days", [7, 14])
def test_the_days_that_it_names_fill_the_contract(days):
    table = contracts(demand=[25_000, 0], start=START, end="2027-03-07")
    found = balloc.Pacer(forecast(days), table, seed=0).explain("a")
    assert (found.shortfall, found.more_days) == (25_000 - 7 * 2400, 4)
    assert NEVER in str(found)


def test_every_kind_of_contract_has_an_explanation():
    pacer = balloc.Pacer(*(example(name) for name in ("supply", "contracts")), seed=0)
    log = example("log")
    run(pacer, log.assign(time=log.time.astype("datetime64[us]")), last=3)
    for name in pacer.contract_ids:
        found = pacer.explain(name)
        assert str(found).startswith(name)
        assert sum(found.causes["impressions"].to_pylist()) == found.lag
    with pytest.raises(balloc.InputError, match="did you mean 'pizza'"):
        pacer.explain("piza")


def example(name):
    return pd.read_csv(next((ROOT / "examples" / "line-items").glob(f"{name}.csv*")))


def test_the_command(cli, tmp_path):
    after_five_days(*WORLDS["a late sponsor"][:3]).save(state := tmp_path / "pacer.npz")
    done = cli("status", "--state", state, "--report", tmp_path / "page.html", "--json")
    found = json.loads(done.out)
    first = found["contracts"][0]
    assert (done.code, found["at_risk"], found["as_of"]) == (0, 1, "2027-03-06")
    assert (first["contract"], first["cause"], first["rival"]) == ("a", TAKEN, "c")
    assert "taken by c" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "taken by c" in cli("status", "--state", state).out
    assert cli("status", "--state", state, "--explain", "a").out.startswith("a is at risk")
    assert cli("status", "--state", state, "--report", state).code == 2
