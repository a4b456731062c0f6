"""What each server of a simulation did, hour by hour, and the scores that follow from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from balloc._base.graph import Graph
from balloc._base.validate import Floats, Indices
from balloc._delivery.book import Book
from balloc._delivery.learning import ratio
from balloc._delivery.logs.batches import Batch
from balloc._delivery.rates import SPOT

# A contract is on schedule if it is within this share of its demand for that share of its audience.
ON_SCHEDULE_BAND = 0.05
ON_SCHEDULE_TIME = 0.8


class Scores(NamedTuple):
    """One server's, by contract."""

    delivered: Floats
    short: Floats  # of what was due at the end
    over: Floats
    on_schedule: NDArray[np.bool_]
    imbalance: Floats  # the L1 distance of its mix from its audience's, in impressions


class History:
    """Counts by hour and contract, and by each pair of a segment and one of its contracts."""

    def __init__(self, book: Book, segments: Graph, hours: int, servers: int) -> None:
        self._book, self._segments = book, segments
        self._pairs = segments.edge_rows().astype(np.int64) * len(book) + segments.indices
        self.audience = np.zeros((hours, len(book)))
        self.delivered = np.zeros((servers, hours, len(book)))
        self.spot_revenue = np.zeros(servers)
        self._audience_mix = np.zeros(segments.edges)
        self._delivered_mix = np.zeros((servers, segments.edges))

    def add_traffic(self, hour: int, batch: Batch) -> None:
        """The batch's kinds are the segments."""
        ruled = batch.sets.indptr, batch.sets.indices, batch.kind
        indptr, contracts, which = self._book.flights.restrict(ruled, batch.time)
        segment = np.empty(len(indptr) - 1, np.int32)
        segment[which] = batch.kind
        degree = np.diff(indptr)
        counts = np.repeat(np.bincount(which, batch.count), degree)
        self.audience[hour] += np.bincount(contracts, counts, len(self._book))
        np.add.at(self._audience_mix, self._place(np.repeat(segment, degree), contracts), counts)

    def add_choices(self, server: int, hour: int, batch: Batch, chosen: Indices) -> None:
        if batch.rates is not None:
            self.spot_revenue[server] += batch.rates[chosen < 0, SPOT].sum()
        segment, chosen = batch.kind[chosen >= 0], chosen[chosen >= 0]
        self.delivered[server, hour] += np.bincount(chosen, minlength=len(self._book))
        np.add.at(self._delivered_mix[server], self._place(segment, chosen), 1.0)

    def due(self, at_end: Floats) -> Floats:
        """Hours x contracts: an even delivery so far, in step with the audience that came."""
        return ratio(self.audience.cumsum(axis=0), self.audience.sum(axis=0)) * at_end

    def scores(self, server: int, due_at_end: Floats) -> Scores:
        book, audience = self._book, self.audience.sum(axis=0)
        so_far, delivered = (
            self.delivered[server].cumsum(axis=0),
            self.delivered[server].sum(axis=0),
        )
        lead = so_far - self.due(due_at_end)
        lead[:, book.asap] = np.minimum(lead[:, book.asap], 0)
        near = ((abs(lead) <= ON_SCHEDULE_BAND * book.demand) * self.audience).sum(axis=0)
        contract = self._segments.indices
        fair = self._audience_mix * ratio(delivered, audience)[contract]
        return Scores(
            delivered,
            np.maximum(np.floor(due_at_end) - delivered, 0),
            np.maximum(delivered - book.demand, 0),
            np.where(audience > 0, near >= ON_SCHEDULE_TIME * audience, due_at_end < 1),
            np.bincount(contract, abs(self._delivered_mix[server] - fair), len(book)).astype(float),
        )

    def _place(self, segment: Indices, contract: Indices) -> NDArray[np.intp]:
        return np.searchsorted(self._pairs, segment.astype(np.int64) * len(self._book) + contract)
