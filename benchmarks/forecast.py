"""The forecast's speed on generated requests, and its error on a real log.

    python benchmarks/forecast.py [--rows 4000000] [--contracts 0]
    python benchmarks/forecast.py --log FILE [--by COLUMN ...] [--weeks 4] [--ahead 28]

The second forecasts from every third week of the log in turn. It prints the absolute errors as
shares of the traffic that came, beside those of the mean by weekday over the last four weeks.
"""

from __future__ import annotations

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

import balloc

START, DAY = pd.Timestamp("2027-03-01"), pd.Timedelta(days=1)
LEVELS = {"ad_unit": 288, "size": 4, "region": 210, "device": 4}


def requests(rows: int) -> pa.Table:
    """Four weeks of requests that hardly ever repeat, with a list of segments."""
    random = np.random.default_rng(0)

    def skewed(name: str, values: int, size: int) -> pa.Array:
        odds = np.arange(1, values + 1) ** -0.8
        codes = random.choice(values, size, p=odds / odds.sum())
        return pa.array([f"{name}{k}" for k in range(values)]).take(codes)

    seconds = START.value // 10**9 - np.sort(random.integers(1, 28 * 86400, rows))[::-1]
    starts = np.append(0, np.cumsum(random.poisson(4, rows))).astype(np.int32)
    return pa.table(
        {
            "time": pa.array(seconds).cast(pa.timestamp("s")),
            **{name: skewed(name[0], values, rows) for name, values in LEVELS.items()},
            "age": random.integers(18, 80, rows),
            "segments": pa.ListArray.from_arrays(starts, skewed("s", 400, starts[-1])),
        }
    )


def written(rows: int, folder: Path) -> list[Path]:
    paths = [folder / f"{rows}.parquet", folder / f"{rows}.csv"]
    if not paths[1].exists():
        log = requests(rows)
        pa.parquet.write_table(log, paths[0])
        lists = pc.binary_join_element_wise("[", pc.binary_join(log["segments"], ", "), "]", "")
        pa.csv.write_csv(log.drop(["segments"]).append_column("segments", lists), paths[1])
    return paths


def speed(rows: int, contracts: int, folder: Path) -> None:
    rules = [
        f"region in (r{k % 210}, r{k // 7 % 210}) and segments = s{k % 400}"
        for k in range(contracts)
    ]
    for path in written(rows, folder):
        began, cpu = time.perf_counter(), time.process_time()
        balloc.forecast(
            path, START, START + 27 * DAY, contracts={"targeting": rules} if rules else None
        )
        seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
        print(f"{path.suffix:9} {rows / seconds / 1e6:.2f} million rows a second, {cpu:.1f} CPU s")


def errors(log: pd.DataFrame, by: list[str], weeks: int, ahead: int) -> pd.DataFrame:
    """For balloc and the weekday mean, on daily totals, single values and whole audiences."""
    log = log.assign(day=log["time"].dt.floor("D"))
    found = []
    for start in pd.date_range(
        log["day"].min() + 7 * weeks * DAY, log["day"].max() - (ahead - 1) * DAY, freq="21D"
    ):
        past = log[log["day"].between(start - 7 * weeks * DAY, start, "left")]
        came = log[log["day"].between(start, start + ahead * DAY, "left")]
        ours = balloc.forecast(past, start, start + (ahead - 1) * DAY, by=by).to_pandas()
        recent = past[past["day"] >= start - 28 * DAY]
        week = recent.assign(
            day=start + (recent["day"] - start) % (7 * DAY), count=recent["count"] / min(weeks, 4)
        )
        plain = pd.concat([week.assign(day=week["day"] + k * DAY) for k in range(0, ahead, 7)])
        for method, table in (
            ("balloc", ours.assign(day=ours["time"], count=ours["supply"])),
            ("weekday mean", plain),
        ):
            both = pd.concat([table, came.assign(count=-came["count"])])
            missed = [
                np.mean(
                    [both.groupby(["day", *keys])["count"].sum().abs().sum() for keys in groups]
                )
                for groups in ([[]], [[name] for name in by], [by])
            ]
            found.append([method, *(np.array(missed) / came["count"].sum())])
    return (
        pd.DataFrame(found, columns=["method", "totals", "values", "audiences"])
        .groupby("method")
        .mean()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=4_000_000)
    parser.add_argument("--contracts", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="keep the generated logs here")
    parser.add_argument("--log", help="a Parquet or CSV file with time, count and attributes")
    parser.add_argument("--by", nargs="+")
    parser.add_argument("--weeks", type=int, default=4, help="of history")
    parser.add_argument("--ahead", type=int, default=28, help="days, in whole weeks")
    args = parser.parse_args()
    if args.log is None:
        with tempfile.TemporaryDirectory() as folder:
            speed(args.rows, args.contracts, args.folder or Path(folder))
        return
    log = (pd.read_parquet if args.log.endswith(".parquet") else pd.read_csv)(args.log)
    by = args.by or list(log.columns.drop(["time", "count"]))
    warnings.simplefilter("ignore", balloc.BallocWarning)
    print(errors(log.assign(time=pd.to_datetime(log["time"])), by, args.weeks, args.ahead).round(4))


if __name__ == "__main__":
    main()
