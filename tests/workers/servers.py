"""Real stores for the tests, each of which can be stopped, started again and emptied."""

import shutil
import socket
import sqlite3
import subprocess
import time
from contextlib import closing

import pytest

SERVER = shutil.which("valkey-server") or shutil.which("redis-server")
PASSWORD = "s3cret/word"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=60):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)
    return found


class Folder:
    def __init__(self, path):
        self.path, self.address = path, str(path)

    def stop(self):
        self.path.rename(self.path.with_name("away"))
        self.path.write_text("a file in its place, so that nobody makes the folder anew")

    def start(self):
        self.path.unlink()
        self.path.with_name("away").rename(self.path)

    def empty(self):
        self.path.rename(gone := self.path.with_name("gone"))
        self.path.mkdir(exist_ok=True)
        shutil.rmtree(gone)

    def set_header(self, name, value):
        with closing(sqlite3.connect(self.path / "store.sqlite")) as db, db:
            db.execute("REPLACE INTO header VALUES (?, ?)", [name, value])


class Valkey:
    """It asks for a password, and keeps its data when it is stopped."""

    def __init__(self, folder, *options, port=None):
        if SERVER is None:
            pytest.skip("there is no valkey-server or redis-server on the PATH")
        self.redis = pytest.importorskip("redis")
        self.port = port or free_port()
        self.address = f"redis://:{PASSWORD.replace('/', '%2F')}@127.0.0.1:{self.port}/0"
        self.command = [SERVER, "--bind", "127.0.0.1", "--port", str(self.port), "--dir", folder]
        self.command += ["--requirepass", PASSWORD, "--save", "3600 1", *options]
        self.start()

    def start(self):
        self.process = subprocess.Popen(self.command, stdout=subprocess.DEVNULL)
        wait_for(self.answers)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def answers(self):
        assert self.process.poll() is None, "the server has ended"
        try:
            socket.create_connection(("127.0.0.1", self.port)).close()
            return self.call("PING")
        except (OSError, self.redis.RedisError):
            return False

    def call(self, *words):
        with self.redis.Redis.from_url(self.address, protocol=2) as client:
            return client.execute_command(*words)

    def empty(self):
        self.call("FLUSHALL")
        self.call("SCRIPT", "FLUSH")

    def set_header(self, name, value):
        self.call("HSET", "balloc:header", name, value)
