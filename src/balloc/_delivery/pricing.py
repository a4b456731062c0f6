"""All that a pacer keeps for spot prices, values and frequency caps."""

from __future__ import annotations

from typing import Any

import numpy as np

from balloc._base.graph import Graph
from balloc._base.validate import Floats, Indices
from balloc._delivery.bands import Banding, Bands
from balloc._delivery.book import Book, Supply
from balloc._delivery.logs.batches import Batch
from balloc._delivery.rates import ForecastRates
from balloc._delivery.sample import Rows, Sample
from balloc._delivery.traffic import Traffic


class Pricing:
    """For one forecast and one book."""

    def __init__(
        self, supply: Supply, book: Book, traffic: Traffic, rows: Rows | None = None, draws: int = 0
    ) -> None:
        self._traffic = traffic
        if book.frequency_cap is None:
            supply = supply.without_users()
        self.rates = ForecastRates(supply, traffic.node_segment, traffic.forecast)
        self._banding = Banding(self.rates, traffic.segments, traffic.forecast.by_segment)
        rows = Rows.none(len(book)) if rows is None else rows
        self.sample = Sample(self._banding.sample_sizes, rows, draws)

    def bands(self, with_values: bool) -> Bands:
        return self._banding.bands(self.sample, with_values)

    def rates_of(self, batch: Batch) -> Floats:
        """Each row's own, with its segment's mean for any that is unknown."""
        if batch.rates is not None and not np.isnan(batch.rates).any():
            return batch.rates
        means = self.rates.of_segments(self._segments(batch), self._traffic.clock.local(batch.time))
        return means if batch.rates is None else np.where(np.isnan(batch.rates), means, batch.rates)

    def observe(
        self, batch: Batch, value: tuple[Graph, Floats] | None, latest: int, seed: int
    ) -> None:
        """A time after `latest` counts as that, or one stray date would outweigh all to come."""
        time = self._traffic.clock.local(np.minimum(batch.time, latest))
        rates = self.rates_of(batch)
        self.sample.offer(self._segments(batch), time, rates, batch.count, value, seed)

    def carried_over(self, old_book: Book, supply: Supply, book: Book, traffic: Traffic) -> Pricing:
        """The rows of an old segment go to the new one that gets most of its traffic.

        Rows from before the forecast had spot prices, or the book had caps, say nothing of them.
        """
        new = Pricing(supply, book, traffic)
        if self.rates.has == new.rates.has:
            transfer: Any = self._traffic.transfer(old_book, supply, book, traffic)
            successor = np.asarray(transfer.argmax(axis=1), np.int32).ravel()
            sizes, position = new._banding.sample_sizes, old_book.positions_in(book)
            new.sample = self.sample.carried_over(sizes, successor, position, len(book))
        return new

    def _segments(self, batch: Batch) -> Indices:
        return self._traffic.segments.numbers(batch.sets, most=0)[batch.kind]
