"""A problem from a folder or a workbook."""

from __future__ import annotations

from balloc._base.atomic import StrPath
from balloc._io.files.folder import Folder
from balloc._io.files.reading import Options
from balloc._model.problem import Problem
from balloc._model.problem.tables import assemble
from balloc._model.reading.shale import is_shale, read_shale


def read_problem(
    folder: StrPath,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Problem:
    """Read the tables ``supply``, ``contracts`` and, if there is one, ``edges``.

    Parameters
    ----------
    folder : str or path
        A folder with a CSV, TSV, Parquet or .xlsx file per table, perhaps gzipped; a workbook with
        a sheet per table; or a folder in the SHALE format.
    encoding, delimiter : str, optional
        Those of the text files. By default they are detected in each file.
    decimal : str, optional
        The decimal mark, ``"point"`` or ``"comma"``. It is needed only if a file's numbers can be
        read both ways.

    Returns
    -------
    Problem
        With contracts and nodes in the order of their rows.

    Raises
    ------
    InputError
        If a table is missing or breaks a rule. It names the file, the row and the rule.

    Examples
    --------
    >>> read_problem("examples/three-nodes")
    <Problem: 2 contracts, 3 nodes, 4 edges; demand 66,000 of supply 100,000>
    """
    return problem_in(Folder(folder, Options(encoding, delimiter, decimal)))


def problem_in(tables: Folder) -> Problem:
    if is_shale(tables):
        return read_shale(tables)
    supply = tables.open("supply", "id", "supply")
    contracts = tables.open("contracts", "id", "demand")
    edges = tables.open("edges", "contract", "node") if "edges" in tables else None
    return Problem._assembled(assemble(supply.whole(), contracts.whole(), edges))
