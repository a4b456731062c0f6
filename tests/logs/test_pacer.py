"""Logs through the pacer's public calls and the command line."""

import json

import pandas as pd
import pytest

import balloc
from tests.logs.books import START, served, totals

SUPPLY = pd.DataFrame(
    {"id": list("1234567"), "time": pd.date_range(START, periods=7), "supply": 2400}
)
BOOK = pd.DataFrame({"id": ["a", "b"], "demand": 7000, "targeting": ""})


def test_a_recording_that_is_interrupted_counts_nothing():
    pacer, log = balloc.Pacer(SUPPLY, BOOK), served()

    def interrupted():
        yield log[:1000]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pacer.record(interrupted())
    assert [pacer.record(log), pacer.record(log[::-1])] == [2000, 0]
    assert pacer.to_table()["delivered"].to_pylist() == totals(log)


def test_steps_of_the_command_count_a_growing_file_once(cli, tmp_path):
    SUPPLY.to_csv(tmp_path / "supply.csv", index=False)
    BOOK.to_csv(tmp_path / "contracts.csv", index=False)
    text = "Timestamp,impressions,contract\n" + "".join(
        f"{1803891600 + 60 * k},10,a\n" for k in range(5)
    )
    counted = []
    for content in "", text[:-2], text, text + text.partition("\n")[0]:
        (tmp_path / "log.txt").write_text(content)
        options = (
            "--state",
            tmp_path / "state",
            "--log",
            tmp_path / "log.txt",
            "--now",
            "2027-03-01 10:00",
        )
        answer = json.loads(cli("pace", tmp_path, *options, "--json").out)
        counted.append(answer["counted"])
    assert (counted, answer["delivered"]) == ([0, 40, 10, 0], 50)


def test_learning_and_simulating_read_the_same_forms():
    log = {"Date": [20270301, 20270302], "Impressions": [2400, 2400]}
    pacer = balloc.Pacer(SUPPLY, BOOK)
    pacer.learn(log)
    assert pacer.record(log | {"contract": ["a", "NULL"]}) == 4800
    assert pacer.to_table()["delivered"].to_pylist() == [2400, 0]
    plain = {"time": ["2027-03-01", "2027-03-02"], "count": [2400, 2400]}
    tables = [balloc.simulate(SUPPLY, BOOK, each, seed=0).to_table() for each in (log, plain)]
    assert tables[0].equals(tables[1])
