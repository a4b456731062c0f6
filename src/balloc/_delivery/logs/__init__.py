"""Logs of impressions and events: their batches, and the rule by which each row counts once.

docs/forecast.md states the rule. From the bottom up:

    reading       a log's batches, with each row's contract
    keys, former  the hashes of rows, now and in a state of format 1
    rows, ids     what is remembered: counts by hash, and the latest ids
    traces        what is remembered of one log, and how that is kept small
    versions      whether a log is a version of earlier ones
    memory        what is remembered of all logs
    spool, entry  which rows of a log are new
    ledger        the face of all this, and its place in the pacer's file
"""

from balloc._delivery.logs.ledger import Ledger
from balloc._delivery.logs.reading import LogBatch, read_log
from balloc._io.logs import instants, timestamps

__all__ = ["Ledger", "LogBatch", "instants", "read_log", "timestamps"]
