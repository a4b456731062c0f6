"""All that people may ask of one state. Each part is worked out once, when it is first needed."""

from __future__ import annotations

from functools import cached_property

from balloc._base.atomic import StrPath
from balloc._base.errors import InputError
from balloc._delivery.planning.state import State
from balloc._delivery.reporting.explanation import Explanation, explanation_of
from balloc._delivery.reporting.lags import Lags
from balloc._delivery.reporting.standings import status_data
from balloc._delivery.reporting.stock import PacerStock
from balloc._planning.booking import BookingDesk
from balloc._report.layout import write_page
from balloc._report.status import status_page


class Review:
    def __init__(self, state: State) -> None:
        self.state = state

    @cached_property
    def lags(self) -> Lags:
        return Lags(self.state)

    @cached_property
    def stock(self) -> PacerStock:
        return PacerStock(self.state)

    def desk(self) -> BookingDesk:
        return BookingDesk._of(self.stock)

    def explain(self, contract: int | str) -> Explanation:
        positions = self.state.book.labels.contract_positions("contract", contract)
        if positions.ndim:
            raise InputError("contract must be one id or position")
        return explanation_of(lambda: self.stock, self.lags, int(positions))

    def report(self, path: StrPath | None) -> str:
        return write_page(status_page(status_data(self.lags, self.stock.prospect)), path)
