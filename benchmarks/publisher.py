"""A whole publisher, from its tables to its plan, and a compiled SHALE beside it."""

import argparse
import ctypes
import functools
import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import balloc
from benchmarks.timing import apart, extra_memory, figure, header, row, timed

TOLERANCE = 1e-8  # the default of `solve`


def problem_of(made):
    with warnings.catch_warnings():  # in a small sample, some rule names a value that never came
        warnings.simplefilter("ignore", balloc.BallocWarning)
        return balloc.Problem.from_tables(made.supply, made.contracts)


def plan(made, penalty):
    """The number of edges, and the seconds of the solve alone."""
    result = balloc.solve(problem_of(made), penalty)
    assert result.status == "optimal"
    edges = np.diff(made.accepts.indptr) @ (made.last - made.first + 1)
    return int(edges), result.stats["seconds"]


def shale_library():
    with tempfile.TemporaryDirectory() as folder:
        built, source = Path(folder, "shale.so"), Path(__file__).with_name("shale.cpp")
        flags = "-O3", "-march=native", "-ffast-math", "-fPIC", "-c"
        compiler, compiled = os.environ.get("CXX", "c++"), built.with_suffix(".o")
        subprocess.run([compiler, *flags, source, "-o", compiled], check=True)
        # Linked apart, or -ffast-math would change the rounding of the whole process.
        subprocess.run([compiler, "-shared", compiled, "-o", built], check=True)
        library = ctypes.CDLL(str(built))
    library.shale_round.restype = ctypes.c_double
    return library


def shale(made, library, tolerance=TOLERANCE):
    """Its seconds, its rounds, and the contracts' prices."""
    demand, weight, cost = (
        made.contracts[name].to_numpy() for name in ("demand", "weight", "shortfall_cost")
    )
    traffic, by_audience = np.ascontiguousarray(made.traffic.T), made.accepts.T.tocsr()
    before = np.vstack([np.zeros(len(traffic)), np.cumsum(made.traffic, axis=0)])
    held, each = made.accepts @ before.T, np.arange(len(demand))
    share = demand / (held[each, made.last + 1] - held[each, made.first])
    width = 2 * weight / demand
    top, price = width.copy(), np.zeros_like(traffic)
    arrays = [
        *(lists.indptr.astype(np.int64) for lists in (by_audience, made.accepts)),
        *(lists.indices.astype(np.int32) for lists in (by_audience, made.accepts)),
        *(days.astype(np.int32) for days in (made.first, made.last + 1)),
        *(demand, share / width, cost + width, traffic, top, price),
    ]
    fields = [*traffic.shape, len(demand), *(array.ctypes.data for array in arrays)]
    market = (ctypes.c_int64 * len(fields))(*fields)
    began, rounds = time.perf_counter(), 1
    while library.shale_round(market) > tolerance:
        rounds += 1
    return time.perf_counter() - began, rounds, top - width


def compare_with_shale(made, size):
    problem = problem_of(made)
    ours, result = timed(lambda: balloc.solve(problem, "chi2", threads=1), 2)
    theirs, rounds, price = shale(made, shale_library())
    np.testing.assert_allclose(price, result.contract_price, rtol=1e-4, atol=1e-8)
    row(size, ours, f"{figure(theirs)} ({figure(theirs / ours)}x)", rounds)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", default="medium", choices=["small", "medium", "large"])
    parser.add_argument("--sold", type=float, nargs="*", default=[0.85, 0.995, 1.15])
    parser.add_argument("--penalty", nargs="*", default=["chi2", "kl", "l1"])
    parser.add_argument("--shale", action="store_true", help="also time SHALE, on one thread")
    parser.add_argument("--seed", type=int, default=11)
    options = parser.parse_args(arguments)
    header("Size", "Sold", "Penalty", "Edges", "Tables to plan, s", "Solve alone, s", "Memory, GB")
    for sold in options.sold:
        made = balloc.datasets.publisher(options.size, options.seed, sold)
        for penalty in options.penalty:
            measure = functools.partial(extra_memory, functools.partial(plan, made, penalty))
            memory, seconds, (edges, solving) = apart(measure)
            row(options.size, f"{sold:.1%}", penalty, edges, seconds, solving, memory / 1e9)
    if options.shale:
        header("Size", "balloc, s", "SHALE, s", "Its rounds")
        compare_with_shale(balloc.datasets.publisher(options.size, options.seed), options.size)


if __name__ == "__main__":
    main()
