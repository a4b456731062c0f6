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
    parser.add_argument(
        "--max-audiences",
        type=_audiences,
        default=20_000,
        metavar="N",
        help="beyond so many, the forecast is a weighted sample; default: 20000, or say all",
    )
    parser.add_argument("--contracts", metavar="FILE", help="make it fit these contracts' rules")
    parser.add_argument("--special-days", metavar="FILE", help="a table with time and factor")
    add_timezone_flag(parser)
    common.add_json_flag(parser)
    add_table_flags(parser)


def run(args: argparse.Namespace) -> int:
    from balloc._base.run import Run
    from balloc._delivery.forecast.forecasting import forecast_of
    from balloc._io.files.reading import Options, TableFile
    from balloc._io.files.writing import check_output, write_table

    check_output(args.output)
    options = Options(**table_options(args))
    contracts, special_days = (
        None if path is None else TableFile(path, [needed], options, sheet).whole()
        for path, needed, sheet in (
            (args.contracts, "targeting", "contracts"),
            (args.special_days, "factor", "specialdays"),
        )
    )
    by = args.by and [name for word in args.by for name in word.split(",") if name]
    with Run(1, None, sys.stderr.isatty()) as progress:
        table = forecast_of(
            args.log,
            args.start,
            args.end,
            by,
            args.period,
            args.max_audiences,
            contracts,
            special_days,
            args.timezone,
            progress,
            options,
        )
    write_table(table, args.output)
    errors = {name.decode(): float(share) for name, share in (table.schema.metadata or {}).items()}
    facts = {"nodes": len(table), "supply": round(table["supply"].to_numpy().sum())}
    if drawn := errors.pop("drawn_audiences", 0):
        facts["drawn_audiences"] = round(drawn)
    if args.json:
        unknown = dict.fromkeys(["backtest_error", "weekday_mean_error", "backtest_total_error"])
        common.print_json(facts | unknown | errors)
    else:
        shown = {name: f"{share:.1%}" for name, share in errors.items()}
        common.print_result(args, facts | (shown or {"backtest_error": "needs two weeks of log"}))
    return common.SOLVED


def _audiences(text: str) -> int | None:
    if text.lower() in ("all", "none"):
        return None
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor 'all'")
    return int(text)
