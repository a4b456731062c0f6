"""How long the desk takes to answer about two weeks of a generated publisher.

python benchmarks/desk.py [SIZE] [--sold 0.85] [--pacer]
"""

import argparse
import statistics
import time

import numpy as np

import balloc

QUESTIONS, DAYS = 20, 14


def timed(call, *arguments, **options):
    began = time.perf_counter()
    return call(*arguments, **options), time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", nargs="?", default="medium")
    parser.add_argument("--sold", type=float, default=0.85)
    parser.add_argument("--pacer", action="store_true", help="ask a pacer's desk")
    args = parser.parse_args()
    made = balloc.datasets.publisher(args.size, seed=1, sold=args.sold)
    if args.pacer:
        pacer = balloc.Pacer(made.supply, made.contracts, seed=0)
        pacer.replan("2027-03-01")
        desk, opening = timed(pacer.desk)
    else:
        problem = balloc.Problem.from_tables(made.supply, made.contracts)
        desk, opening = timed(balloc.BookingDesk, problem)
    others = balloc.datasets.publisher((2000, QUESTIONS, 1), seed=2).contracts["targeting"]
    offsets = np.random.default_rng(0).integers(len(made.traffic) - DAYS, size=QUESTIONS)
    starts = np.datetime64("2027-03-01") + offsets.astype("timedelta64[D]")
    asked = [
        (rule, str(start), str(start + np.timedelta64(DAYS - 1, "D")))
        for rule, start in zip(others.to_pylist(), starts, strict=True)
    ]
    calls = {
        "availability": desk.availability,
        "max_bookable": lambda rule, start, end: desk.max_bookable(rule, start=start, end=end),
        "book": lambda rule, start, end: desk.book(
            rule, 1, start=start, end=end, keep_schedules=True
        ),
    }
    print(f"opening the desk {opening:.2f} s")
    for name, call in calls.items():
        first, *later = (timed(call, *question)[1] for question in asked)
        print(
            f"{name}: first {first:.2f} s, then median {statistics.median(later):.2f} s"
            f" and worst {max(later):.2f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
