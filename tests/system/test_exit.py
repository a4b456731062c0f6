"""The interpreter ends cleanly while a daemon thread is in compiled code."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

# The finalizer gives up the GIL during shutdown, so each thread is sure to ask for it then.
PROGRAM = """
import sys, threading, time
import numpy as np
import balloc
from benchmarks import networks
from tests.shapes import forced_nest

class SlowToDie:
    def __del__(self, sleep=time.sleep):
        sleep(0.3)

hard, grid = forced_nest(1200, np.random.default_rng(0)), networks.grid(150, 150)
small = balloc.Problem([60], [50], [[1]])
plan, pairs = balloc.solve(small).plan, np.zeros(100_000, np.int32)
jobs = [
    lambda: balloc.solve(hard, threads=2),
    lambda: balloc.solve(hard, "chi2", progress=lambda _: time.sleep(0.1)),
    lambda: balloc.min_cost_flow(grid),
    lambda: balloc.solve(small),
    lambda: plan.amount(pairs, pairs),
]

def repeat(job):
    while True:
        job()

for job in jobs:
    threading.Thread(target=repeat, args=[job], daemon=True).start()
time.sleep(1)
sys.modules["slow to die"] = SlowToDie()
"""


def test_daemon_threads_that_solve_and_serve_do_not_abort_the_process():
    ended = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=ROOT, capture_output=True, text=True, timeout=300
    )
    assert (ended.returncode, ended.stderr) == (0, "")


@pytest.mark.skipif(not (ROOT / "csrc").is_dir(), reason="needs the C++ sources")
def test_every_binding_takes_the_gil_through_gil_hpp():
    for path in (ROOT / "csrc" / "bindings").rglob("*.?pp"):
        found = re.search(r"gil_scoped_|PyGILState_|_ALLOW_THREADS", path.read_text("utf-8"))
        assert not found, path.name
    for path in (ROOT / "src").rglob("*.pyx"):
        assert '"bindings/cython_gil.hpp"' in path.read_text("utf-8"), path.name
