"""Stateless servers: the pacer's plan goes out, and their logs come back."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import balloc
from tests.pacing.worlds import DAY, START, book, column, forecast, lead, steps, traffic

BOOK = book(demand=[9000, 9000])


def pacer():
    return balloc.Pacer(forecast(), BOOK, seed=0)


def served(days=1, seed=0):
    """A log with times to the minute, so that many of its rows are alike."""
    log = traffic(days, seed)
    contract = np.random.default_rng(seed).choice(["a", "b", ""], len(log))
    return log.assign(time=log.time.dt.floor("min"), contract=contract)


def totals(log):
    return [(log.contract == name).sum() for name in "ab"]


def test_servers_that_never_count_stay_on_schedule(tmp_path):
    log, demand = traffic(14, news=1700), [9000, 6000]
    contracts = book(demand=demand, targeting=["section = news", ""], start=[None, START + 7 * DAY])
    own, chosen = balloc.Pacer(forecast(14), contracts), []
    for k, (now, rows) in enumerate(steps(log)):
        own.replan(now).save(tmp_path / "plan.npz")
        chosen.append(balloc.load_plan(tmp_path / "plan.npz").serve(rows, seed=k))
        for server in range(2):
            own.record(rows.assign(contract=chosen[-1]).iloc[server::2])
    chosen = np.concatenate(chosen)
    assert_array_equal(column(own, "delivered"), np.bincount(chosen + 1)[1:])
    assert_allclose(column(own, "delivered"), demand, rtol=0.01)
    assert abs(lead(chosen, 0, log.section == "news", 9000)).max() < 0.05
    assert log.time[chosen == 1].min() >= START + 7 * DAY


def test_the_plan_serves_contracts_that_start_later():
    plan = balloc.Pacer(forecast(), book(demand=[2400], start=[START + 5 * DAY])).plan
    assert plan.shares(["a"]) == pytest.approx([0.25], rel=1e-3)


@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(0, 23), st.integers(1, 24), st.booleans()), max_size=5))
def test_overlapping_exports_of_one_log_count_each_row_once(windows):
    log, own = served(), pacer()
    hour, fed = log.time.dt.hour, np.zeros(len(log), bool)
    for first, hours, shuffled in windows:
        rows = hour.between(first, first + hours, "left")
        part = log[rows].sample(frac=1, random_state=0) if shuffled else log[rows]
        assert own.record(part) == (rows & ~fed).sum()
        fed |= rows
    assert column(own, "delivered").tolist() == totals(log[fed])


def test_a_log_that_grows_counts_only_what_is_new():
    log, own = served(), pacer()
    for end in 1, 700, 701, 701, 3000, len(log):
        own.record(log.iloc[:end])
        assert column(own, "delivered").tolist() == totals(log.iloc[:end])


@pytest.mark.parametrize("again", [False, True])
def test_late_rows_count_alone_or_within_the_whole_log(again):
    log, own = served(2), pacer()
    is_late = np.arange(len(log)) % 10 == 0
    own.record(log[~is_late])
    own.replan(START + 2 * DAY)
    own.record(log if again else log[is_late])
    own.record(log)
    assert column(own, "delivered").tolist() == totals(log)


def test_a_row_that_grew_counts_its_growth_and_other_servers_rows_all_count():
    own, row = pacer(), {"time": [START], "section": ["news"], "contract": ["a"]}
    counted = [own.record(row | more) for more in ({"count": [5]}, {"count": [7]}, {"count": [5]})]
    assert counted == [5, 2, 0]
    assert [own.record(row | {"server": [name]}) for name in "xyx"] == [1, 1, 0]


def test_rows_with_ids_are_judged_one_by_one():
    log, own = served().rename_axis("impression_id").reset_index(), pacer()
    for seed in range(3):
        own.record(log.sample(frac=0.5, replace=True, random_state=seed))
    own.record(log)
    assert column(own, "delivered").tolist() == totals(log)


def test_a_file_is_the_same_log_as_its_frame(tmp_path):
    log, own = served(), pacer()
    log.to_csv(tmp_path / "log.csv", index=False)
    log.to_parquet(tmp_path / "log.parquet")
    counted = [own.record(each) for each in (tmp_path / "log.csv", log, tmp_path / "log.parquet")]
    assert counted == [len(log), 0, 0]


def test_a_cancelled_contract_may_still_be_in_a_log():
    own = pacer()
    own.update(contracts=BOOK.iloc[1:])
    own.record({"time": [START] * 3, "contract": ["a", "a", "b"]})
    own.update(contracts=BOOK)
    assert column(own, "delivered").tolist() == [2, 1]


@pytest.mark.parametrize(
    ("ids", "cells", "delivered"),
    [
        (["a", "b"], [1, 1, -1], [0, 2]),
        (["a", "b"], ["1", "0", "-1"], [1, 1]),
        ([101, 102], [102.0, None, 102.0], [0, 2]),
        ([1, 2], ["1", "1", ""], [2, 0]),
    ],
)
def test_the_contract_is_an_id_or_a_position(ids, cells, delivered):
    own = balloc.Pacer(forecast(), BOOK.assign(id=ids))
    own.record({"time": pd.date_range(START, periods=3, freq="s"), "contract": cells})
    assert column(own, "delivered").tolist() == delivered


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"contract": ["1", "zebra"]}, "row 1: the pacer has no contract 'zebra'"),
        ({"contract": [0, 7]}, "row 1: the pacer has no contract '7'"),
        ({"contract": [1, 1]}, "may be ids or positions"),
        ({"time": ["2027-03-01", "2027-02-30"]}, "row 1: time is '2027-02-30'"),
        ({"count": [1, 0.5]}, "row 1: count must be a whole number"),
    ],
)
def test_a_bad_log_counts_nothing(change, message):
    own = balloc.Pacer(forecast(), BOOK.assign(id=[1, 2]))
    good = {"time": ["2027-03-01"] * 2, "contract": ["1", "2"]}
    with pytest.raises(balloc.InputError, match=message):
        own.record([pd.DataFrame(good), pd.DataFrame(good | change)])
    assert column(own, "delivered").tolist() == [0, 0]
