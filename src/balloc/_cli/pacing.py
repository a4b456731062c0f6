"""The flags and the tables that the commands `pace` and `simulate` share."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from balloc._base.errors import InputError
from balloc._cli.tables import add_table_flags, add_timezone_flag, table_options

if TYPE_CHECKING:
    from balloc._io.tables import Table


def add_pacer_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="the tables, or a workbook of them")
    parser.add_argument("--penalty", help="chi2 (the default), or another as for solve")
    add_timezone_flag(parser)
    add_table_flags(parser)


def pacer_tables(args: argparse.Namespace) -> tuple[Table, Table]:
    """The supply and the contracts."""
    from balloc._io.files.folder import Folder
    from balloc._io.files.reading import Options

    tables = Folder(args.folder, Options(**table_options(args)))
    if "edges" in tables:
        raise InputError(
            f"{args.folder}: a pacer matches impressions by targeting rules, so it cannot use the"
            " table 'edges'"
        )
    supply, contracts = (
        tables.open("supply", "id", "supply"),
        tables.open("contracts", "id", "demand"),
    )
    return supply.whole(), contracts.whole()
