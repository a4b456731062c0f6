"""What a cell means, and when two values are equal or in order.

Tables and the checks of rules go through this package. csrc/serving/values is its compiled twin.
Servers import it, so it needs only NumPy until it is handed an Arrow array.
"""

from balloc._io.values.cells import Unreadable, text_of
from balloc._io.values.columns import Column, column_of
from balloc._io.values.frames import header_key, is_frame, named_columns, table_columns
from balloc._io.values.timeline import Times, times_of
from balloc._io.values.value import Reading, Value, value_of

__all__ = [
    "Column",
    "Reading",
    "Times",
    "Unreadable",
    "Value",
    "column_of",
    "header_key",
    "is_frame",
    "named_columns",
    "table_columns",
    "text_of",
    "times_of",
    "value_of",
]
