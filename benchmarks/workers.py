"""The speed of workers, and what they ask of a store. It needs Linux.

    python benchmarks/workers.py serve    one request, in one process and in two
    python benchmarks/workers.py store    a tally's size and a sync's cost, at 1,000 workers' pace
    python benchmarks/workers.py load     examples/backend.py under wrk, beside an empty handler

The book is that of `datasets.publisher`. --store must name a store that holds nothing of value.
"""

import argparse
import multiprocessing
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import closing
from datetime import datetime, timedelta, timezone
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pyarrow as pa
from fastapi import Request, Response

import balloc
from balloc import datasets
from balloc._delivery.stores import open_store

sys.path.insert(0, str(Path(__file__).parent.parent / "examples"))
from backend import app

SCALE = 1000  # of supply and demand, so that no contract is finished within a run


@app.get("/nothing")
async def nothing(request: Request):
    return Response('{"ads": [null]}', media_type="application/json")


app.add_route("/plain", nothing)


def publish(store, contracts, user_cap=None):
    """Publish a plan for four weeks that start today. Returns the pacer, and requests of today."""
    made, now = datasets.publisher((2000, contracts, 28)), datetime.now(timezone.utc)
    supply, book = made.supply.to_pandas(), made.contracts.to_pandas()
    shift = timedelta((now.date() - supply["time"].min().date()).days)
    supply = supply.assign(time=supply["time"] + shift, supply=SCALE * supply["supply"])
    book = book.assign(start=book["start"] + shift, end=book["end"] + shift)
    book = book.assign(demand=SCALE * book["demand"], user_cap=user_cap)
    pacer = balloc.Pacer(pa.table(supply), book, seed=0)
    pacer.replan(now.replace(hour=0, minute=0))
    pacer.publish(store, take_over=True)
    rows = made.supply.slice(0, 2000).drop_columns(["id", "supply"]).to_pylist()
    return pacer, [row | {"time": now, "user_id": f"u{k}"} for k, row in enumerate(rows)]


def serve_for(store, requests, seconds, ready, rates):
    """Requests a second, with the thread's syncs."""
    with balloc.Worker(store) as worker:
        ready.wait()
        began, served = time.perf_counter(), 0
        while (took := time.perf_counter() - began) < seconds:
            for request in requests:
                worker.serve(request)
            served += len(requests)
        stats = worker.stats()
    rates.put((served / took, 1 - stats["unsold"] / served, stats["errors"]))


def rate(store, requests, processes, seconds):
    context = multiprocessing.get_context("fork")
    given = store, requests, seconds, context.Barrier(processes), (rates := context.Queue())
    children = [context.Process(target=serve_for, args=given) for _ in range(processes)]
    for child in children:
        child.start()
    found = np.array([rates.get() for _ in children])
    for child in children:
        child.join()
    return found[:, 0].sum(), found[:, 1].mean(), found[:, 2].sum()


def serve(args):
    """The best of five runs."""
    _, requests = publish(args.store, args.contracts, args.user_cap)
    runs = [[rate(args.store, requests, n, args.seconds) for n in (1, 2)] for _ in range(5)]
    (one, sold, _), (two, _, errors) = np.max(runs, axis=0)
    print(
        f"{1e6 / one:.2f} us a request, {sold:.0%} sold;"
        f" two processes serve {two / one:.2f} times as much, with {errors:.0f} errors"
    )


def server_seconds(store):
    """The CPU time of a Valkey server, or else that of this process."""
    if "://" not in store:
        return time.process_time()
    import redis

    with redis.Redis.from_url(store) as client:
        return sum(client.info("cpu")[f"used_cpu_{mode}"] for mode in ("sys", "user"))


def store_load(args):
    """A billion requests a day are 11.6 a second for each of 1,000 workers."""
    pacer, requests = publish(args.store, args.contracts)
    rng, syncs = np.random.default_rng(0), 100
    with balloc.Worker(args.store, every=None) as worker, closing(open_store(args.store)) as store:
        print(f"plan: {len(store.plan()[1]):,} bytes")
        for every in 1, 10:
            began = server_seconds(args.store)
            for _ in range(syncs):
                for row in rng.integers(len(requests), size=round(11.6 * every)):
                    worker.serve(requests[row])
                worker.sync()
            cost = (server_seconds(args.store) - began) / syncs
            size = np.mean([len(entry.content) for entry in store.tallies(0, syncs)[1]])
            began = time.process_time()
            pacer.collect(args.store)
            counting = (time.process_time() - began) / syncs
            print(
                f"every={every}: a tally has {size:,.0f} bytes, a sync takes {1e3 * cost:.2f} ms"
                f" of the store, and collecting it {1e3 * counting:.2f} ms of the planner"
            )
        pacer.publish(args.store)
        began = server_seconds(args.store)
        worker.sync()
        print(f"a sync with a new plan: {1e3 * (server_seconds(args.store) - began):.1f} ms")


def load(args):
    _, requests = publish(args.store, args.contracts)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    attributes = {key: cell for key, cell in requests[0].items() if key not in ("time", "segments")}
    command = [sys.executable, "-m", "uvicorn", "workers:app", "--app-dir", Path(__file__).parent]
    command += ["--port", str(port), "--workers", "2", "--no-access-log", "--log-level", "warning"]

    def wrk(route, seconds):
        url = f"http://127.0.0.1:{port}/{route}?{urlencode(attributes)}"
        words = ["wrk", "-t1", "-c32", f"-d{seconds:.0f}s", url]
        printed = subprocess.run(words, capture_output=True, text=True).stdout
        assert "Non-2xx" not in printed, printed
        found = re.search(r"Requests/sec:\s*(\S+)", printed)
        return float(found[1]) if found else 0.0

    with subprocess.Popen(command, env=os.environ | {"BALLOC_STORE": args.store}) as server:
        try:
            while server.poll() is None and not wrk("ads", 2):
                time.sleep(0.5)
            runs = [
                [wrk(route, args.seconds) for route in ("nothing", "plain", "ads")]
                for _ in range(5)
            ]
        finally:
            server.terminate()
    empty, plain, ads = np.median(runs, axis=0)
    print(f"requests a second: {ads:,.0f} with ads")
    print(
        f"that is {ads / empty:.0%} of an empty handler, {ads / plain:.0%} of an empty plain route"
    )


def main():
    warnings.filterwarnings("ignore", ".*names the value")  # of rare regions
    jobs = {"serve": serve, "store": store_load, "load": load}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--store", help="default: a temporary folder")
    parser.add_argument("--contracts", type=int, default=500)
    parser.add_argument("--user-cap", help="of every contract, for `serve`")
    parser.add_argument("--seconds", type=float, default=2)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        args.store = args.store or folder
        jobs[args.job](args)


if __name__ == "__main__":
    main()
