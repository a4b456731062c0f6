"""What every result shares: its numbers as Arrow tables, and a view for notebooks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from balloc._base.validate import NEGLIGIBLE, choice

_Side: TypeAlias = tuple[str, Sequence[str] | None]  # a column's name, and the ids if there are any
_SHOWN_ROWS = 8


class Tabular:
    def _tables(self) -> Mapping[str, Callable[[], Mapping[str, Any]]]:
        """Each table's name, and what makes its columns. The main table comes first."""
        raise NotImplementedError

    def to_table(self, which: str | None = None) -> Any:
        """Return one of the result's tables, with ids where there are any and otherwise positions.

        Parameters
        ----------
        which : str, optional
            The table's name. The description of each class lists them, and the first is the
            default.

        Returns
        -------
        pyarrow.Table
            Call its ``to_pandas()``, or pass it to ``polars.from_arrow``, for a data frame.

        Raises
        ------
        InputError
            If there is no such table. The message lists those that there are.

        Examples
        --------
        >>> solve(Problem([60], [50], [[1]])).to_table("contracts").column_names
        ['contract', 'demand', 'delivered', 'shortfall', 'penalty', 'price']
        """
        import pyarrow as pa

        tables = self._tables()
        name = next(iter(tables)) if which is None else choice("which", which, list(tables))
        return pa.table(dict(tables[name]()))

    def _repr_html_(self) -> str:
        names = list(self._tables())
        parts = [f"<p><code>{escape(repr(self))}</code></p>"]
        for name in names[1:] or names:  # the main table may be as long as the edge list
            table = self.to_table(name)
            rows = [list(row.values()) for row in table.slice(0, _SHOWN_ROWS).to_pylist()]
            caption = f"{name}: {len(rows)} of {table.num_rows:,} rows"
            parts.append(html_table(table.column_names, rows, caption))
        return f"<div>{''.join(parts)}</div>"

    @staticmethod
    def _names(ids: Sequence[str] | None, positions: NDArray[Any]) -> Any:
        import pyarrow as pa

        if ids is None:
            return positions.astype(np.int64)
        return pa.array(ids, pa.large_string()).take(positions)

    @classmethod
    def _edge_columns(cls, matrix: Any, rows: _Side, columns: _Side) -> dict[str, Any]:
        """The positive entries."""
        entries = matrix.tocoo()
        kept = entries.data > 0
        return {
            rows[0]: cls._names(rows[1], entries.row[kept]),
            columns[0]: cls._names(columns[1], entries.col[kept]),
            "amount": entries.data[kept],
        }


def columns_of(table: Any) -> dict[str, Any]:
    """Of an Arrow table, by name."""
    return dict(zip(table.column_names, table.columns, strict=True))


def printable(text: object) -> str:
    """An id may hold characters that would steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def largest(values: NDArray[Any], most: int = 5) -> list[int]:
    """The positions of the largest values that are positive."""
    return [int(k) for k in np.argsort(-values, kind="stable")[:most] if values[k] > 0]


def cell_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:,.5g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def percent(share: float) -> str:
    """A share that is nearly nothing or nearly everything is never rounded to look so."""
    if NEGLIGIBLE < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1 - NEGLIGIBLE:
        return ">99.9%"
    is_none_or_all = min(abs(share), abs(1 - share)) <= NEGLIGIBLE
    return f"{abs(share):.0%}" if is_none_or_all else f"{share:,.1%}"


def html_table(header: Sequence[str], rows: Sequence[Sequence[object]], caption: str = "") -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "".join(f"<{tag}>{escape(cell_text(cell))}</{tag}>" for cell in cells)

    body = "".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    title = f"<caption>{escape(caption)}</caption>" if caption else ""
    return (
        f"<table>{title}<thead><tr>{line('th', header)}</tr></thead><tbody>{body}</tbody></table>"
    )
