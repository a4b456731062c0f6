"""Finding a table's header below any titles and empty rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from balloc._base.errors import InputError, warn
from balloc._io.tables import missing_column
from balloc._io.values import header_key
from balloc._io.values.frames import names_an_end
from balloc._io.values.times import read_time

HEADER_ROWS = 100  # the header must be among these
_TITLE_ROWS = 10  # that an export's details may take above the table

Rows: TypeAlias = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Expected:
    """What is known of a table's columns before it is read."""

    required: Sequence[str] = ()
    likely: Sequence[str] = ()
    # The table lists edges: under the two `likely` names, under any others, or with no header.
    edge_list: bool = False


class Header(NamedTuple):
    delimiter: str
    row: int
    names: list[str]
    is_data: bool = False  # the table has no header; it starts at `row`, and the names are supplied


def find_header(place: str, readings: Mapping[str, Rows], expected: Expected) -> Header:
    """The header, from a table's first rows as split at each delimiter.

    It is the first row with all the expected names. Failing that, it is the first row of the usual
    width among those with the most. `place` is what comes before a row's number in a message.
    """
    ranked = (
        (merit, mark, row)
        for mark, rows in readings.items()
        for row, merit in _merits(rows, expected).items()
    )
    best = max(ranked, key=lambda found: found[0], default=None)
    if best is None:
        name = place.rpartition(",")[0]
        raise InputError(f"{name}: it is empty, or has no header in its first {HEADER_ROWS} rows")
    _, mark, row = best
    names = [cell.replace("\ufeff", "").strip() for cell in readings[mark][row]]
    for text in expected.required:
        if header_key(text) not in map(header_key, names):
            raise missing_column(f"{place} {row + 1}", text, names)
    return Header(mark, row, names)


def edge_list_header(place: str, header: Header, rows: Rows, pair: Sequence[str]) -> Header:
    """Decide whether the first row of an edge list is a header or an edge, and warn if unsure."""
    columns = [k for k, name in enumerate(header.names) if name][:2]
    if len(columns) < 2 or {*map(header_key, pair)} & {*map(header_key, header.names)}:
        return header
    cells = [header.names[k] for k in columns]
    body = [row for row in rows[header.row + 1 :] if any(row) and len(row) > columns[1]]
    below = [[row[k].strip() for row in body] for k in columns]
    where, line = f"{place} {header.row + 1}", ",".join(pair)
    if all(cell.isdigit() for cell in cells):  # which may also be a frame's numbered columns
        raise InputError(f"{where}: its first row is no header; add the line '{line}'")
    if _is_an_edge(cells, below):
        named = dict(zip(columns, pair, strict=True))
        names = [named.get(k, "") for k in range(len(header.names))]
        return header._replace(names=names, is_data=True)
    if not _is_a_header(cells, below):
        warn(
            f"{where}: {cells[0]!r} and {cells[1]!r} are taken as the header, but may be an edge;"
            f" to settle it, let the header be '{line}'"
        )
    return header


def _merits(rows: Rows, expected: Expected) -> dict[int, tuple[int, ...]]:
    """How much each row that is not empty looks like the header."""
    wanted = set(map(header_key, (*expected.required, *expected.likely)))
    filled = [[cell.strip() for cell in cells if cell.strip()] for cells in rows]
    widths = Counter(len(cells) for cells, used in zip(rows, filled, strict=True) if used)
    merits: dict[int, tuple[int, ...]] = {}
    for row, cells in enumerate(rows):
        if not filled[row]:
            continue
        found = len(wanted & set(map(header_key, cells)))
        if wanted and found == len(wanted):
            merits[row] = found, -row, len(cells)
            continue
        regular = widths[len(cells)] if len(filled[row]) > 1 else 0
        opens_a_block = row == 0 or len(filled[row - 1]) < 2
        roles = expected.edge_list and opens_a_block and all(map(names_an_end, filled[row][:2]))
        if expected.edge_list and not opens_a_block:
            found = 0  # one of the two names, in the midst of edges, is an id
        merits[row] = found, regular, roles, not _is_dated_title(filled, row), -row
    return merits


def _is_dated_title(filled: Rows, row: int) -> bool:
    """Whether a row is in a block with a date, above an empty row and a row without a date."""
    gap = next((k for k in range(row, min(len(filled), _TITLE_ROWS)) if not filled[k]), None)
    if gap is None:
        return False
    after = next((cells for cells in filled[gap:] if cells), None)
    dated = any(read_time(cell) for cells in filled[row:gap] for cell in cells[:2])
    return dated and after is not None and not any(map(read_time, after))


def _is_an_edge(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a cell comes again in its column, or both are numbered as those below them are."""
    if any(cell in column for cell, column in zip(cells, below, strict=True)):
        return not all(map(names_an_end, cells))
    patterns = list(map(_numbering, cells))
    if patterns[0] == patterns[1]:  # node1,node2 may be either
        return False
    return any(
        "#" in pattern and pattern in map(_numbering, column)
        for pattern, column in zip(patterns, below, strict=True)
    )


def _is_a_header(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a cell is a usual name, or is written unlike every cell below it."""
    unlike = [
        len(column) > 1 and _style(cell) not in map(_style, column)
        for cell, column in zip(cells, below, strict=True)
    ]
    numbered = any(
        "#" not in _numbering(cell) and column and all("#" in _numbering(other) for other in column)
        for cell, column in zip(cells, below, strict=True)
    )
    return any(map(names_an_end, cells)) or numbered or all(unlike)


def _numbering(cell: str) -> str:
    return re.sub(r"\d+", "#", cell)


def _style(cell: str) -> tuple[bool, ...]:
    return cell.isupper(), cell.islower(), "#" in _numbering(cell)
