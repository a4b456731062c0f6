"""How long a pacer takes to start, to plan and to serve one request, on a generated publisher.

python benchmarks/pacer_speed.py [--size medium] [--seed 0]
"""

import argparse
import datetime
import threading
import time
import warnings

import numpy as np
import pyarrow as pa

import balloc

REQUESTS = 20_000


def timed(name, call):
    began, cpu = time.perf_counter(), time.process_time()
    found = call()
    wall, cpu = time.perf_counter() - began, time.process_time() - cpu
    print(f"{name}: {wall:.2f} s ({cpu:.2f} s of CPU)", flush=True)
    return found


def requests_like(supply, first):
    """Rows of the forecast, two to a page, from a thousand users."""
    rows = supply.slice(0, REQUESTS).drop_columns(["id", "supply"]).to_pylist()
    for k, row in enumerate(rows):
        row["time"] = first + datetime.timedelta(seconds=k // 10)
        row |= {"user_id": f"u{k % 1000}", "page_view_id": k // 2}
    return rows


def with_all_terms(contracts):
    kind = np.arange(len(contracts)) % 100

    def cells(is_set, cell, other=None):
        return np.where(is_set, cell, other).tolist()

    demand = np.array([str(round(amount)) for amount in contracts["demand"].to_pylist()], object)
    is_plain = kind > 1
    columns = {name: contracts[name] for name in ("id", "targeting", "start", "end")}
    return pa.table(
        columns
        | {
            "demand": cells(is_plain, demand, np.where(kind == 0, "unlimited", None)),
            "share": cells(kind == 1, 0.05),
            "priority": cells(is_plain, 6 + kind % 3 * 2, np.where(kind == 0, 16, 4)),
            "user_cap": cells(is_plain & (kind % 5 < 2), "3/day"),
            "daily_cap": cells(is_plain & (kind % 7 == 0), 10**7),
            "category": cells(is_plain & (kind % 2 == 0), np.char.mod("k%d", kind % 12)),
        }
    )


def one_request(name, pacer, requests):
    """The median of ten runs, each on requests that the pacer has not seen."""
    times = []
    for part in np.array_split(np.array(requests), 10):
        began = time.perf_counter()
        for request in part:
            pacer.serve(request)
        times.append((time.perf_counter() - began) / len(part))
    print(f"{name}: {1e6 * np.median(times):.1f} us", flush=True)


def longest_wait(pacer, requests, plan):
    """Of a request that is due every millisecond."""
    planner, longest = threading.Thread(target=plan), 0.0
    planner.start()
    for request in requests:
        began = time.perf_counter()
        time.sleep(0.001)
        pacer.serve(request)
        longest = max(longest, time.perf_counter() - began - 0.001)
        if not planner.is_alive():
            break
    planner.join()
    print(f"longest wait during a plan: {1000 * longest:.0f} ms", flush=True)


def measure(supply, contracts):
    first, hours = supply["time"][0].as_py(), datetime.timedelta(hours=1)
    first = datetime.datetime(first.year, first.month, first.day)
    requests = requests_like(supply, first)
    pacer = timed("start", lambda: balloc.Pacer(supply, contracts, seed=0))
    timed("first plan", lambda: pacer.replan(first))
    one_request("one request", pacer, requests)
    timed("a plan on the same day", lambda: pacer.replan(first + hours))
    timed("a plan on the next day", lambda: pacer.replan(first + 24 * hours))
    timed("update", lambda: pacer.update(contracts=contracts.slice(1)))
    longest_wait(pacer, requests, lambda: pacer.replan(first + 48 * hours))
    pacer = balloc.Pacer(supply, with_all_terms(contracts), seed=0)
    timed("first plan with all terms", lambda: pacer.replan(first))
    one_request("one request with all terms", pacer, requests)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", default="medium")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.filterwarnings("ignore", ".*fall short", balloc.BallocWarning)
    made = balloc.datasets.publisher(args.size, args.seed)
    measure(pa.table(made.supply), pa.table(made.contracts))


if __name__ == "__main__":
    main()
