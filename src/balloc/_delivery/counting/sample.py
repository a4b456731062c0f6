"""A bounded sample of requests, which can be merged with others and thinned.

It holds two priority samples (Duffield, Lund and Thorup): one of requests, and one of whole users.
Each row has a random rank in both. Thinning keeps the rows below some rank, and raises their
weights to its inverse, so all weighted sums stay unbiased. Servers draw it in
csrc/serving/counting/counts.hpp.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.archive import Archive
from balloc._base.validate import LARGEST_AMOUNT, Floats, Offsets
from balloc._delivery.counting.stored import LATEST_TIME, Members, stored_numbers, stored_starts
from balloc._io.values.clock import Ticks
from balloc._model.book.terms import name_keys

# A day's rows. A contract that accepts 1% of the traffic has some 140 of a week's requests.
DAILY_REQUESTS = 2048
DAILY_USER_REQUESTS = 4096

# The columns of `Sample.numbers`, the first eight as in Draw of counts.hpp. A winner is 0 or one of
# `contract_keys`. A rate that is not weighed is NaN. The last is 1 if the request brought its own.
TIME, WINNER, RANK, WEIGHT, USER_RANK, USER_WEIGHT, USER, PAGE = range(8)
BID, USERS_PER_IMPRESSION, IS_OWN, _COLUMNS = range(8, 12)

Ragged = NDArray[np.object_]  # a bytes object for each row


@dataclass(frozen=True, eq=False)
class Sample:
    """It names contracts by keys, so it outlasts changes to the book."""

    numbers: Floats
    texts: Ragged  # the request's attributes, as a JSON object
    values: Ragged  # pairs of floats: a contract's key, and the request's value to it

    def __len__(self) -> int:
        return len(self.numbers)

    @staticmethod
    def joined(parts: Sequence[Sample]) -> Sample:
        return Sample(
            np.concatenate([np.zeros((0, _COLUMNS)), *(part.numbers for part in parts)]),
            np.concatenate([ragged([]), *(part.texts for part in parts)]),
            np.concatenate([ragged([]), *(part.values for part in parts)]),
        )

    @property
    def time(self) -> Ticks:
        return self.numbers[:, TIME].astype(np.int64)

    @property
    def weight(self) -> Floats:
        """The requests that each row stands for; 0 if it is only in the sample of users."""
        return self.numbers[:, WEIGHT]

    @property
    def user_weight(self) -> Floats:
        """The same in the sample of users. Only those users count whose requests were all kept."""
        rank, weight = self.numbers[:, USER_RANK], self.numbers[:, USER_WEIGHT]
        most = weight.max(initial=1)
        return np.where((weight > 0) & (rank * most < 1), most, 0.0)

    @property
    def user(self) -> Floats:
        return self.numbers[:, USER]

    @property
    def page(self) -> Floats:
        """A number that names each row's page view, or 0."""
        return self.numbers[:, PAGE]

    def requests(self) -> list[dict[str, Any]]:
        found: list[dict[str, Any]] = json.loads(b"[%b]" % b",".join(self.texts))
        return found

    def take(self, rows: NDArray[Any]) -> Sample:
        return Sample(self.numbers[rows], self.texts[rows], self.values[rows])

    def thinned(self, requests: int, user_requests: int) -> tuple[Sample, NDArray[np.bool_]]:
        """At most so many rows in each of the two samples, and which rows were kept."""
        numbers = self.numbers.copy()
        for column, most in (RANK, requests), (USER_RANK, user_requests):
            rank, weight = numbers[:, column], numbers[:, column + 1]
            if len(ranks := rank[weight > 0]) > most:
                limit = np.partition(ranks, most)[most]
                is_kept = (weight > 0) & (rank < limit)
                weight[:] = np.where(is_kept, np.maximum(weight, 1 / max(limit, 2.0**-64)), 0.0)
        kept = np.asarray(numbers[:, [WEIGHT, USER_WEIGHT]].any(axis=1))
        return Sample(numbers, self.texts, self.values).take(kept), kept

    def members(self) -> Members:
        starts, values = flattened(self.values, np.float64)
        return {
            "sample": np.nan_to_num(self.numbers, nan=-1.0),
            "sample_requests": np.frombuffer(b"\n".join(self.texts), np.uint8),
            "sample_starts": starts // 2,
            "sample_values": values.reshape(-1, 2),
        }

    @staticmethod
    def from_members(file: Archive) -> Sample:
        numbers = stored_numbers(file, "sample", (None, _COLUMNS), -LATEST_TIME).copy()
        numbers[:, BID:][numbers[:, BID:] < 0] = np.nan
        is_valid = not (numbers[:, WINNER:] < 0).any() and (numbers[:, TIME] <= LATEST_TIME).all()
        file.require(is_valid, "its sample holds a number out of range")
        text = file.array("sample_requests", np.uint8, (None,)).tobytes()
        pairs = stored_numbers(file, "sample_values", (None, 2), -LARGEST_AMOUNT, LARGEST_AMOUNT)
        starts = stored_starts(file, "sample_starts", len(pairs), len(numbers))
        sample = Sample(numbers, ragged(text.splitlines()), ragged_rows(starts, pairs))
        try:
            kinds = list(map(type, sample.requests()))
        except (ValueError, RecursionError):
            kinds = []
        is_readable = len(sample.texts) == len(numbers) and kinds == [dict] * len(numbers)
        file.require(is_readable, "the requests of its sample cannot be read")
        return sample


def contract_keys(ids: Sequence[str]) -> Floats:
    """A number above 0 for each id, which a float holds exactly."""
    return np.asarray((name_keys(ids) >> np.uint64(12)) + 1, float)


def ragged(rows: Iterable[bytes]) -> Ragged:
    return np.fromiter(rows, object)


def ragged_rows(starts: Offsets, entries: NDArray[Any]) -> Ragged:
    """From compressed rows."""
    whole, ends = entries.tobytes(), (starts * entries[:1].nbytes).tolist()
    return ragged(whole[first:end] for first, end in pairwise(ends))


def flattened(rows: Ragged, dtype: Any) -> tuple[Offsets, NDArray[Any]]:
    """As compressed rows."""
    entries = np.frombuffer(b"".join(rows), dtype)
    return np.cumsum([0, *map(len, rows)], dtype=np.int64) // entries.itemsize, entries
