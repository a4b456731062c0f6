"""A worker's tallies, from their making until the planner has saved them.

The worker keeps each one that long because the store may come back empty.
"""

from __future__ import annotations

import time
import zlib
from collections import deque
from dataclasses import dataclass

from balloc._base.errors import InputError
from balloc._delivery.counting import Tally
from balloc._delivery.stores.interface import REMEMBERED_SECONDS, Header, Parcel

_MOST_BYTES = 32 << 20  # beyond this the oldest tallies are left to the store alone
_BYTES_PER_ACCOUNT = 120  # of a parcel's `spent`, in memory
_MOST_TALLY_BYTES = 1 << 30
# While so much waits for a planner that is away, each tally covers a part of the time that the
# oldest has waited. So the store grows with the logarithm of the planner's absence.
_BACKLOG_BYTES, _BACKLOG_PART = 16 << 20, 1 / 100


def packed_tally(tally: Tally) -> bytes:
    return zlib.compress(tally.encoded(), 1)


def unpacked_tally(name: str, content: bytes) -> Tally:
    try:
        return Tally.decoded(name, zlib.decompressobj().decompress(content, _MOST_TALLY_BYTES))
    except zlib.error:
        raise InputError(f"{name}: the tally is damaged: it cannot be unpacked") from None


@dataclass(frozen=True)
class _Sent:
    parcel: Parcel
    position: int  # its place in the store is at most this
    time: float


class Outbox:
    def __init__(self) -> None:
        self.unsent: list[Parcel] = []
        self.after = 0  # the last sequence number that the store has confirmed
        self._sent: deque[_Sent] = deque()
        self._bytes = 0
        self._planner = ""
        self._read = 0
        self._unread_since = time.monotonic()
        self._unread_bytes = 0

    def is_backed_up(self) -> bool:
        """Whether the next tally should wait, since no planner reads them."""
        if self._unread_bytes < _BACKLOG_BYTES or not self._sent:
            return False
        now = time.monotonic()
        return now - self._sent[-1].time < _BACKLOG_PART * (now - self._unread_since)

    def confirm(self, header: Header, sequence: int) -> None:
        """The store has taken all that was unsent."""
        now = time.monotonic()
        if header.planner and self._planner not in ("", header.planner):
            self._sent.clear()  # the new planner does not know which of them the last one counted
            self._bytes = 0
        self._planner = header.planner or self._planner
        if header.read != self._read:
            self._read, self._unread_since, self._unread_bytes = header.read, now, 0
        for parcel in self.unsent:
            self._sent.append(_Sent(parcel, header.position, now))
            self._bytes += _size(parcel)
            self._unread_bytes += len(parcel.content)
        self.unsent, self.after = [], sequence
        while self._sent and (
            self._sent[0].position <= header.deleted
            or self._sent[0].time < now - REMEMBERED_SECONDS / 2
            or self._bytes > _MOST_BYTES
        ):
            self._bytes -= _size(self._sent.popleft().parcel)

    def rewind(self, sequence: int) -> None:
        """The store has only the tallies up to `sequence`, so the later ones go again."""
        again, oldest = [], time.monotonic() - REMEMBERED_SECONDS / 2
        while self._sent and self._sent[-1].parcel.sequence > sequence:
            sent = self._sent.pop()
            self._bytes -= _size(sent.parcel)
            again += [sent.parcel] * (sent.time >= oldest)
        self.unsent, self.after = again[::-1] + self.unsent, min(self.after, sequence)


def _size(parcel: Parcel) -> int:
    return len(parcel.content) + _BYTES_PER_ACCOUNT * len(parcel.spent)
