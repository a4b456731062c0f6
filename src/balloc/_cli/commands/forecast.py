"""Forecast a supply table from a log, by the day of the week.

The log has a `time` column, attribute columns, and optionally `count`. It is read in batches.
"""

from __future__ import annotations

import argparse
import sys

from balloc._cli import common
from balloc._cli.tables import add_table_flags, add_timezone_flag, table_options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", nargs="+", metavar="LOG", help="a CSV or Parquet file")
    parser.add_argument("--start", required=True, metavar="DATE", help="the first day")
    parser.add_argument("--end", required=True, metavar="DATE", help="the last day")
    parser.add_argument("--output", "-o", required=True, metavar="FILE", help="such as supply.csv")
    parser.add_argument("--by", nargs="+", metavar="COLUMN", help="the attributes; default: all")
    parser.add_argument("--period", default="day", help="day (the default), hour or week")
    add_timezone_flag(parser)
    common.add_json_flag(parser)
    add_table_flags(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._base.run import Run
    from balloc._delivery.forecast.forecasting import forecast_of
    from balloc._delivery.logs.batches import log_tables
    from balloc._io.files.reading import Options
    from balloc._io.files.writing import check_output, write_table

    check_output(args.output)
    tables = log_tables(args.log, Options(**table_options(args)))
    by = args.by and [name for word in args.by for name in word.split(",") if name]
    with Run(1, None, sys.stderr.isatty()) as progress:
        table = forecast_of(tables, args.start, args.end, by, args.period, args.timezone, progress)
    write_table(table, args.output)
    errors = {name.decode(): float(share) for name, share in (table.schema.metadata or {}).items()}
    facts = {"nodes": len(table), "supply": round(table["supply"].to_numpy().sum())}
    if args.json:
        common.print_json({**facts, "backtest_error": None, "weekday_mean_error": None, **errors})
    else:
        shown = {name: f"{share:.1%}" for name, share in errors.items()}
        common.print_result(args, facts | (shown or {"backtest_error": "needs two weeks of log"}))
    return common.SOLVED
