"""`balloc pace` with a store, in this process. test_faults.py has it in processes of its own."""

import json

import pytest

import balloc
from balloc._cli import repeating
from tests.workers.site import NOON, pace_words, serve, write_tables


def test_a_second_state_needs_to_take_over(tmp_path, cli):
    words = pace_words(tmp_path, store := tmp_path / "store")
    assert cli(*words).code == 0
    with balloc.Worker(store, every=None) as worker:
        serve(worker, 4)
        worker.sync()
        refused = cli(*words, "--state", tmp_path / "other")
        assert (refused.code, "--take-over" in refused.err) == (2, True)
        taken = cli(*words, "--state", tmp_path / "other", "--take-over", "--json")
        assert json.loads(taken.out)["counted"] == 4
        assert cli(*words).code == 2


def test_the_loop_outlasts_a_slip_in_a_table(tmp_path, cli, monkeypatch):
    words, demands = pace_words(tmp_path, tmp_path / "store"), ["many", 1200]

    def edit(*_):
        if not demands:
            raise KeyboardInterrupt
        write_tables(tmp_path / "tables", demands.pop(0))

    monkeypatch.setattr(repeating, "_wait", edit)
    done = cli(*words, "--json", "--every", "1h")
    assert [json.loads(line)["demand"] for line in done.out.splitlines()] == [1000, 1000, 1200]
    assert "the last good tables stay in use" in done.err


def test_events_and_past_traffic_come_from_files(tmp_path, cli):
    words = pace_words(tmp_path, tmp_path / "store")
    (tmp_path / "tables" / "contracts.csv").write_text("id,demand,targeting,goal\na,5,,click\n")
    (tmp_path / "events.csv").write_text(f"time,contract,event\n{NOON['time']},a,click\n")
    (tmp_path / "past.csv").write_text("time,count\n2027-02-28 00:30,10\n2027-02-28 20:30,990\n")
    files = "--events", tmp_path / "events.csv", "--learn", tmp_path / "past.csv"
    for _ in range(2):
        assert json.loads(cli(*words, *files, "--json").out)["delivered"] == 1


@pytest.mark.parametrize("every", ["0s", "soon", "5"])
def test_an_interval_that_cannot_be_read(tmp_path, cli, every):
    done = cli(*pace_words(tmp_path, tmp_path / "store"), "--every", every)
    assert (done.code, "must be like '30s'" in done.err) == (2, True)
