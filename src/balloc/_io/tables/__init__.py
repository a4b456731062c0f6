"""A table from any source, and the checks that turn its cells into ids, numbers and times."""

from balloc._io.tables.frames import frame_table
from balloc._io.tables.header import missing_column
from balloc._io.tables.notation import Notation
from balloc._io.tables.table import Attributes, Table, pair_matrices

__all__ = ["Attributes", "Notation", "Table", "frame_table", "missing_column", "pair_matrices"]
