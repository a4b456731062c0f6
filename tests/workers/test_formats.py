"""A store of each format version still opens. The samples are never rewritten.

For a new version, run `python -m tests.workers.test_formats` with a valkey-server on the PATH.
"""

import json
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

import balloc
from balloc._delivery.stores.interface import FORMAT
from tests.workers.servers import Folder, Valkey
from tests.workers.site import DAY, SUPPLY, book, delivered, published, serve

SAMPLES = Path(__file__).parent / "formats"
BOOK = book(12, daily_cap=10, user_cap="[3/day, 9/flight]")


def write_samples(folder, valkey):
    """Ann has had two impressions and Bob one, in tallies that wait."""
    for address in folder, valkey.address:
        published(address, BOOK)
        with balloc.Worker(address, every=None, timeout=30) as worker:
            for user in "ann", "ann", "bob":
                assert serve(worker, 1, user_id=user) == {"shoes": 1}
                worker.sync()
    commands = []
    for key in sorted(valkey.call("KEYS", "*")):
        kind = valkey.call("TYPE", key)
        if kind == b"string":
            commands.append([b"SET", key, valkey.call("GET", key)])
        elif kind == b"hash":
            commands += [[b"HSET", key, *item] for item in valkey.call("HGETALL", key).items()]
        else:
            for name, fields in valkey.call("XRANGE", key, "-", "+"):
                commands.append([b"XADD", key, name, *sum(fields.items(), ())])
    lines = [json.dumps([word.hex() for word in command]) + "\n" for command in commands]
    (folder / "valkey.jsonl").write_text("".join(lines))


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_sample_opens_whole(place, store, version):
    sample = SAMPLES / str(version)
    if isinstance(place, Folder):
        shutil.copytree(sample, place.path)
        with closing(sqlite3.connect(place.path / "users.sqlite")) as db, db:
            db.execute("UPDATE users SET expires = ?", [2**62])
    else:
        for line in (sample / "valkey.jsonl").read_text().splitlines():
            place.call(*map(bytes.fromhex, json.loads(line)))
    with balloc.Worker(store, every=None, timeout=30) as worker:
        assert serve(worker, 3, user_id="ann")["shoes"] == 1
        others = [worker.sync() and serve(worker, 1, user_id=user)["shoes"] for user in range(9)]
        assert sum(others) == 6  # the rest of the daily cap
    pacer = balloc.Pacer(SUPPLY, BOOK)
    pacer.replan(DAY)
    pacer.publish(store)
    assert (pacer.collect(store), delivered(pacer)) == (15, {"shoes": 10, "house": 5})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        server = Valkey(scratch)
        try:
            write_samples(SAMPLES / str(FORMAT), server)
        finally:
            server.stop()
