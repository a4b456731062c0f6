"""Say how much a new contract can still get, and who competes for it.

It reads the tables in FOLDER or a pacer's state, and changes neither. `bookable` is the exact most,
with no regard to schedules. `available` is what is left while the booked contracts keep to theirs,
and `possible` is the same if contracts with a higher priority number give way.
"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from balloc._base.errors import InputError
from balloc._base.validate import number
from balloc._cli import common
from balloc._cli.problem import load_problem
from balloc._cli.tables import add_table_flags

if TYPE_CHECKING:
    from balloc._planning.booking import Availability, BookingDesk

_ROUNDING = 1e-12  # of the audience, so that the amount that is printed as bookable fits
_ROWS = 10  # of contenders
_MOST_DAYS = 31  # a longer flight's days are only in the JSON
# On a larger live book with caps or dayparts, the most without schedules can take minutes to find.
_MOST_LIVE_CONTRACTS = 200


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", metavar="FOLDER", help="the tables, or a workbook of them"
    )
    parser.add_argument("--state", metavar="FILE", help="a pacer's state, in place of FOLDER")
    parser.add_argument(
        "--targeting", required=True, metavar="RULE", help="the new contract's rule"
    )
    parser.add_argument("--start", metavar="DATE", help="the first day of its flight")
    parser.add_argument("--end", metavar="DATE", help="the last day of its flight")
    parser.add_argument("--priority", type=int, default=8, metavar="N", help="default: 8")
    parser.add_argument("--user-cap", metavar="CAP", help="such as 3/day")
    parser.add_argument(
        "--demand", type=float, metavar="N", help="exit with 1 if this does not fit"
    )
    parser.add_argument(
        "--keep-schedules",
        action="store_true",
        help="--demand must fit into what is available; --state and --user-cap imply this",
    )
    add_table_flags(parser)
    common.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    demand = None if args.demand is None else number("--demand", args.demand, closed=True)
    desk = _desk(args)
    left = desk.availability(
        args.targeting, args.start, args.end, priority=args.priority, user_cap=args.user_cap
    )
    limit, most = left.available, None
    if not args.state or len(desk.contract_ids) <= _MOST_LIVE_CONTRACTS:
        most = desk.max_bookable(args.targeting, start=args.start, end=args.end)
        limit = limit if args.state or args.user_cap or args.keep_schedules else most.amount
    fits = demand is None or demand <= limit + _ROUNDING * left.matched
    days = [row | {"time": row["time"].date()} for row in left.by_day.to_pylist() if row["time"]]
    if args.json:
        common.print_json(
            {
                "status": "optimal" if fits else "infeasible",
                "bookable": None if most is None else most.amount,
                "audience": left.matched if most is None else most.audience,
                "demand": demand,
                "feasible": fits,
                "competitors": None if most is None else _ids(desk, most.competitors),
                "matched": left.matched,
                "available": left.available,
                "possible": left.possible,
                "error": left.error,
                "by_day": [row | {"time": str(row["time"])} for row in days],
                "contenders": left.contenders.to_pylist(),
            }
        )
    else:
        error = f" +- {left.error:,.0f}" if left.error else ""
        facts: dict[str, object] = {
            "Audience": f"{left.matched:,.0f}{error}" if error else left.matched,
            "Available": left.available,
            "Possible": left.possible,
        }
        if most is not None:
            facts |= {"Bookable": most.amount, "Competitors": len(most.competitors)}
        if demand is not None:
            too_much = f"no, it is {demand - limit:,.10g} too much"
            facts["Verdict"] = "yes, it fits" if fits else too_much
        common.print_facts(facts)
        _print_tables(left, days)
        if fits and demand is not None and demand > left.available + _ROUNDING * left.matched:
            common.tell("it fits only if booked contracts leave their schedules")
    return common.SOLVED if fits else common.UNSOLVED


def _desk(args: argparse.Namespace) -> BookingDesk:
    if (args.folder is None) == (args.state is None):
        raise InputError("give either FOLDER or --state FILE")
    if args.state is not None:
        from balloc._delivery.pacer.pacer import load_pacer

        return load_pacer(args.state).desk()
    from balloc._planning.booking import BookingDesk

    return BookingDesk(load_problem(args))


def _ids(desk: BookingDesk, contracts: Any) -> list[str]:
    ids = desk.contract_ids
    return [ids[contract] for contract in contracts]


def _print_tables(left: Availability, days: list[dict[str, Any]]) -> None:
    if len(days) <= _MOST_DAYS:
        rows = [(row["time"], round(row["matched"]), round(row["available"])) for row in days]
        common.print_table("By day", ("day", "matched", "available"), rows)
    rivals = left.contenders.slice(0, _ROWS).to_pylist()
    common.print_table(
        "Largest contenders",
        left.contenders.column_names,
        [(row["contract"], row["priority"], round(row["impressions"])) for row in rivals],
    )
