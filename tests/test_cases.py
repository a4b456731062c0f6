"""Faults that users of other flow and transport solvers have reported, tried on every solver.

The cases that concern one solver are among its own tests.
"""

import ctypes
import gc
import os
import signal
import threading
import time
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import balloc
from tests.test_run import ctrl_c, long_runs  # noqa: F401

MARKET = {"supply": [60.0, 40], "demand": [40.0, 50], "eligible": [[1.0, 0], [1, 1]]}
ARCS = {"tail": [0, 0], "head": [1, 1], "capacity": [4.0, 5]}
# Each solver, as a function from its arrays to its answer, and those arrays.
SOLVERS = {
    "solve": (
        lambda **arrays: balloc.solve(balloc.Problem(**arrays), "chi2").allocation.toarray(),
        MARKET
        | {"weight": [1.0, 2], "spot_price": [0.001, 0.002], "value": [[0.1, 0], [0.2, 0.3]]},
    ),
    "min_cost_flow": (
        lambda **arrays: balloc.min_cost_flow(balloc.Network(**arrays)).flow,
        ARCS | {"cost": [1.0, 3], "supply": [7.0, -7], "lower": [0.0, 1]},
    ),
    "max_flow": (lambda **arrays: balloc.max_flow(*arrays.values(), 0, 1).flow, ARCS),
    "budgeted_transport": (
        lambda **arrays: balloc.budgeted_transport(**arrays).allocation.toarray(),
        {"supply": [6.0, 4], "budget": [4.0, 5], "profit": [[1.0, 2], [3, 1]]},
    ),
    "proportional_allocation": (
        lambda **arrays: balloc.proportional_allocation(**arrays).allocation.toarray(),
        {"supply": [6.0, 4], "capacity": [4.0, 5], "eligible": [[1.0, 0], [1, 1]]},
    ),
}
AMOUNTS = {"demand", "capacity", "budget", "weight"}  # which can never be negative
LIMITS = {"capacity", "budget"}  # which may be infinite


def bad_numbers():
    for solver, (_, arrays) in SOLVERS.items():
        for name in sorted(set(arrays) - {"tail", "head"}):
            yield solver, name, np.nan
            if name not in (*LIMITS, "eligible"):
                yield solver, name, np.inf
            if name in AMOUNTS or (name == "supply" and solver != "min_cost_flow"):
                yield solver, name, -1


@pytest.mark.parametrize(("solver", "name", "number"), list(bad_numbers()))
def test_a_bad_number_is_named_with_its_array_and_position(solver, name, number):
    solve, arrays = SOLVERS[solver]
    spoiled = np.array(arrays[name])
    spoiled.flat[-1] = number
    with pytest.raises(balloc.InputError, match=rf"{name}\[1(, 1)?\] is"):
        solve(**arrays | {name: spoiled})


def read_only(values):
    values.flags.writeable = False
    return values


LAYOUTS = {
    "a column of a table": lambda values: np.stack([values, values + 1], axis=-1)[..., 0],
    "backwards": lambda values: np.flip(np.flip(values).copy()),
    "Fortran order": np.asfortranarray,
    "the other byte order": lambda values: values.astype(values.dtype.newbyteorder()),
    "read-only": read_only,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_layout_of_an_array_does_not_matter(solver, layout):
    solve, arrays = SOLVERS[solver]
    laid_out = {name: LAYOUTS[layout](np.array(values)) for name, values in arrays.items()}
    assert_array_equal(solve(**laid_out), solve(**arrays))


def test_two_edges_among_billions_of_pairs_take_megabytes():
    ends = np.int32([0, 61356]), np.int32([0, 47296])
    eligible, demand = sp.coo_array(([1, 1], ends), (70_000, 70_000)), np.zeros(70_000)
    demand[ends[0]] = 1, 2
    balloc.solve(balloc.Problem(**MARKET))  # so that imports are not counted
    tracemalloc.start()
    try:
        result = balloc.solve(balloc.Problem(np.full(70_000, 5), demand, eligible))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert result.allocation.data.tolist() == [1, 2]
    assert peak < 50e6


@long_runs
def test_a_python_thread_counts_during_a_solve(run):
    """The solver calls back every 50 ms, so the count can grow far only while it computes."""
    counts, count, done = [], [0], threading.Event()

    def tally():
        while not done.wait(0.001):
            count[0] += 1

    def watch(_):
        counts.append(count[0])
        if len(counts) > 1 and counts[-1] - counts[-2] >= 5:
            raise InterruptedError

    thread = threading.Thread(target=tally)
    thread.start()
    try:
        with pytest.raises(InterruptedError):
            run(progress=watch)
    finally:
        done.set()
        thread.join()


class MallocInfo(ctypes.Structure):
    """glibc's struct mallinfo2."""

    _fields_ = [("counts", ctypes.c_size_t * 10)]


def bytes_in_use():
    gc.collect()
    mallinfo2 = getattr(ctypes.CDLL(None), "mallinfo2", None) if os.name == "posix" else None
    if mallinfo2 is None:
        pytest.skip("needs glibc 2.33 or later")
    mallinfo2.restype = MallocInfo
    counts = mallinfo2().counts
    return counts[4] + counts[7]  # in mapped blocks, and in the arenas


@long_runs
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_is_heard_within_a_second_of_work_and_leaks_nothing(run):
    def interrupted():
        running, sent = threading.Event(), []

        def interrupt():
            running.wait()
            sent.append(time.process_time())
            signal.raise_signal(signal.SIGINT)

        thread = threading.Thread(target=interrupt)
        thread.start()
        with pytest.raises(KeyboardInterrupt):
            run(progress=lambda _: running.set())
        thread.join()
        return time.process_time() - sent[0]

    interrupted()
    before = bytes_in_use()
    assert min(interrupted() for _ in range(2)) < 1
    assert bytes_in_use() - before < 500_000  # each of these runs holds many megabytes
