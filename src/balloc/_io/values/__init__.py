"""What a cell means, and when two values are equal or in order.

Tables, rules and impressions all go through this package, so planning and serving cannot disagree.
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
