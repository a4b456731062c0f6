"""Logs as systems write them, for everything that reads one.

layout      which columns hold the time and the count, and which are attributes
times       times as text, as numbers, or in two columns
totals      rows that add up the others
hashes      hashes of cells that do not depend on a log's format
table       one batch of a log
reading     the batches of files, frames and streams
"""

from balloc._io.logs.layout import Layout
from balloc._io.logs.reading import file_tables, log_file, log_tables
from balloc._io.logs.table import Currencies, LogTable
from balloc._io.logs.times import instants, timestamps

__all__ = [
    "Currencies",
    "Layout",
    "LogTable",
    "file_tables",
    "instants",
    "log_file",
    "log_tables",
    "timestamps",
]
