"""The state file, and `balloc pace`, which carries it from step to step."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import balloc
from tests.pacing.worlds import DAY, START, book, column, forecast, run, steps, traffic

STORED = Path(__file__).parent / "formats" / "1.npz"
BOOK = book(demand=[5000, 3000], targeting=["", "section != news"], pacing=["even", ""])


@pytest.mark.parametrize("penalty", ["chi2", balloc.PiecewiseLinear.band(0.1)], ids=str)
def test_a_loaded_pacer_goes_on_as_the_saved_one_does(penalty, tmp_path):
    log, pacer = traffic(4, news=1500, food=100), balloc.Pacer(forecast(4), BOOK, penalty, seed=3)
    run(pacer, log, last=1.5)
    pacer.save(tmp_path / "state")
    copies = balloc.load_pacer(tmp_path / "state"), pickle.loads(pickle.dumps(pacer))
    now = log[log.time.between(START + 1.5 * DAY, START + 2 * DAY, "left")]
    choices = [np.append(own.serve(now), run(own, log, first=2)) for own in (pacer, *copies)]
    assert_array_equal(choices[1], choices[0])
    assert_array_equal(choices[2], choices[0])


def test_attributes_of_every_type_can_be_tested_after_loading():
    size = pd.Categorical(["small", "large"], ["small", "large"], ordered=True)
    supply = forecast(1).assign(
        Size=size, age=[9.5, 30], tags=[["x", "y"], ["y"]], day=pd.to_datetime(["2027-01-01", None])
    )
    stored = pickle.dumps(balloc.Pacer(supply.assign(supply=[10, 20]), BOOK[:0]))
    audiences = {"size > small": 20, "age < 10": 10, "tags = y": 30, "day <= 2027-01-01": 10}
    for rule, audience in audiences.items():
        pacer = pickle.loads(stored)
        pacer.update(contracts={"id": ["a"], "demand": [99], "targeting": [rule]})
        with pytest.warns(balloc.BallocWarning, match=f"by {99 - audience} of 99"):
            pacer.replan(START)


def test_the_first_format_opens_whole():
    pacer = balloc.load_pacer(STORED)
    assert pacer.contract_ids == ("a", "é")
    assert column(pacer, "delivered").tolist() == [30, 12]
    again = {"time": "2027-03-13 12:00", "section": "news", "contract": "a", "count": 30}
    assert pacer.record(again) == 0
    assert pacer.plan.serve({"time": "2027-03-15T04:00Z", "section": "sport"}) == -1
    pacer.update(contracts={"id": ["gone"], "demand": [9], "targeting": ["section = sport"]})
    assert column(pacer, "delivered").tolist() == [5]


def test_the_second_format_opens_whole():
    pacer = balloc.load_pacer(STORED.with_name("2.npz"))
    assert pacer.contract_ids == ("a", "é", "house")
    assert column(pacer, "delivered").tolist() == [9, 3, 1]
    event = {"time": "2027-03-01 10:00", "contract": "é", "event": "click", "count": 3}
    assert pacer.record_events(event) == 0
    request = {"time": "2027-03-01 11:00", "section": "news", "user_id": "seen"}
    assert 0 not in [pacer.serve(request) for _ in range(20)]
    assert 0 in [pacer.serve(request | {"user_id": k}) for k in range(20)]


def test_every_damage_to_the_file_is_an_input_error(tmp_path):
    whole, path = STORED.read_bytes(), tmp_path / "state"
    for at in range(0, len(whole), 41):
        for damaged in whole[:at], whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]:
            path.write_bytes(damaged)
            with pytest.raises(balloc.InputError, match="state: "):
                balloc.load_pacer(path)


def test_a_member_of_the_wrong_size_is_an_input_error(tmp_path):
    with np.load(STORED) as file:
        members = dict(file)
    for name, array in members.items():
        for wrong in np.zeros((9, 9), array.dtype), np.append(array, array.dtype.type(7)):
            np.savez(tmp_path / "state.npz", **members | {name: wrong})
            if name == "observed_days" and wrong.ndim == 1:
                continue  # one more day without traffic is valid
            with pytest.raises(balloc.InputError, match="damaged"):
                balloc.load_pacer(tmp_path / "state.npz")


def test_a_newer_format_and_a_plan_are_refused_by_name(tmp_path):
    np.savez(tmp_path / "new.npz", pacer=np.frombuffer(b'{"balloc": 99}', np.uint8))
    with pytest.raises(balloc.InputError, match=r"version 99.*upgrade balloc"):
        balloc.load_pacer(tmp_path / "new.npz")
    balloc.load_pacer(STORED).plan.save(tmp_path / "plan.npz")
    with pytest.raises(balloc.InputError, match="not a balloc pacer"):
        balloc.load_pacer(tmp_path / "plan.npz")


@pytest.mark.skipif(os.name != "posix", reason="it needs SIGKILL")
def test_a_kill_while_saving_leaves_the_old_state(tmp_path):
    script = """
import os, signal, sys, balloc
pacer = balloc.load_pacer(sys.argv[1])
pacer.record({"time": "2027-03-14 01:00", "section": "news", "contract": "a"})
os.fsync = lambda file: os.kill(os.getpid(), signal.SIGKILL)
pacer.save(sys.argv[1])
"""
    (state := tmp_path / "state").write_bytes(STORED.read_bytes())
    assert subprocess.run([sys.executable, "-c", script, state], check=False).returncode == -9
    assert state.read_bytes() == STORED.read_bytes()


@pytest.fixture
def pace(cli, tmp_path):
    forecast(3).to_csv(tmp_path / "supply.csv", index=False)
    BOOK.to_csv(tmp_path / "contracts.csv", index=False)
    files = "--state", tmp_path / "state", "--plan", tmp_path / "plan.npz"
    return lambda now, *more: cli("pace", tmp_path, *files, "--now", now, "--json", *more)


def test_steps_deliver_a_book_and_a_step_run_twice_counts_nothing(pace, tmp_path):
    log, file = traffic(3, sport=1900), tmp_path / "served.log"
    file.write_text("time,section,contract\n")
    for k, (now, rows) in enumerate(steps(log, hours=6)):
        assert pace(now, "--log", file).code == 0
        plan = balloc.load_plan(tmp_path / "plan.npz")
        contract = np.array([*plan.contract_ids, ""])[plan.serve(rows, seed=k)]
        rows.assign(contract=contract).to_csv(file, mode="a", header=False, index=False)
    last, again = (json.loads(pace(START + 3 * DAY, "--log", file).out) for _ in range(2))
    assert (last["counted"], again["counted"]) == (len(rows), 0)
    delivered = [row["delivered"] for row in again["contracts"]]
    assert delivered == pd.read_csv(file).contract.value_counts()[["a", "b"]].tolist()
    assert delivered == pytest.approx([5000, 3000], rel=0.02)


def test_a_bad_step_leaves_the_state_and_the_plan_as_they_were(pace, tmp_path):
    pace(START)
    before = [(tmp_path / name).read_bytes() for name in ("state", "plan.npz")]
    (good := tmp_path / "good.log").write_text("time,section,contract\n2027-03-01 01:00,news,a\n")
    (bad := tmp_path / "bad.log").write_text("time,section,contract\n2027-03-01 25:61,news,a\n")
    for words, message in (
        ([START, "--log", good, bad], "bad.log, line 2: time is"),
        (["soon"], "now is 'soon'"),
    ):
        answer = pace(*words)
        assert (answer.code, message in answer.err) == (2, True)
        assert [(tmp_path / name).read_bytes() for name in ("state", "plan.npz")] == before


def test_a_step_takes_up_a_changed_book(pace, tmp_path):
    pace(START)
    BOOK.assign(id=["b", "c"]).to_csv(tmp_path / "contracts.csv", index=False)
    (log := tmp_path / "served.log").write_text("time,section,contract\n2027-03-01 01:00,sport,1\n")
    rows = json.loads(pace("2027-03-01 02:00", "--log", log).out)["contracts"]
    assert [(row["contract"], row["delivered"]) for row in rows] == [("b", 1), ("c", 0)]
