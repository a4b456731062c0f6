"""What a desk sells from: a forecast and a book, from a problem or from a pacer."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from balloc._base.errors import InputError
from balloc._base.validate import Floats, Indices
from balloc._io.values import Reading
from balloc._io.values.clock import FOREVER
from balloc._model.book.flights import one_flight
from balloc._model.book.terms import Terms
from balloc._model.rules import Flights, RuleIndex, check_rules, parse
from balloc._planning.booking.desk.calendar import Calendar
from balloc._planning.booking.desk.inventory import Target
from balloc._planning.booking.desk.outlook import Outlook


@dataclass(eq=False)
class Stock(ABC):
    """The arrays have an entry for each contract. A desk's bookings never change any of this."""

    ids: Sequence[str]
    terms: Terms
    targeting: Sequence[str] | None
    readings: Mapping[str, Reading]
    flights: Flights | None
    frequency_cap: Floats
    left: Floats  # impressions still to deliver
    got: Floats  # of its demand, in the units of its goal
    rate: Floats  # such units for each impression

    @property
    @abstractmethod
    def attributes(self) -> Mapping[str, Any] | None:
        """The columns that a rule may test."""

    @property
    @abstractmethod
    def calendar(self) -> Calendar | None: ...

    @property
    @abstractmethod
    def outlook(self) -> Outlook: ...

    @property
    @abstractmethod
    def has_users(self) -> bool: ...

    @abstractmethod
    def nodes(self, listed: Any) -> Indices:
        """Check a caller's list of nodes, and return their positions, rising."""

    def target(self, accepted: Any, start: object, end: object, spreads_days: bool) -> Target:
        """From a rule or nodes. `spreads_days` says that a daypart will get its hours' part."""
        if isinstance(accepted, str):
            return self._with_flight(Target(self._rule(accepted, spreads_days), None), start, end)
        return self._with_flight(Target(None, self.nodes(accepted)), start, end)

    def changed(
        self, old: Target, accepted: Any, start: object, end: object, spreads_days: bool
    ) -> Target:
        """As `target`, but None keeps what `old` has."""
        if accepted is not None:
            new = self.target(accepted, None, None, spreads_days)
            old = old._replace(rule=new.rule, nodes=new.nodes)
        return self._with_flight(old, start, end)

    def _with_flight(self, target: Target, start: object, end: object) -> Target:
        if start is None and end is None:
            return target
        if self.calendar is None:
            raise InputError("a flight needs a supply table with a column 'time' of dates")
        flight = one_flight(start, end, self.calendar.clock)
        first = target.start if start is None else int(flight.start[0])
        after = target.end if end is None else int(flight.end[0])
        if first >= after:
            raise InputError("the flight must end after its start")
        return target._replace(start=first, end=after)

    def _rule(self, text: str, spreads_days: bool) -> RuleIndex:
        if self.attributes is None:
            raise InputError(
                "a targeting rule needs a problem that was read from tables; pass node positions"
            )
        rules, clock = [parse(text)], None if self.calendar is None else self.calendar.clock
        readings = check_rules(
            rules, lambda _: "the rule", self.attributes, clock=clock, spreads_days=spreads_days
        )
        return RuleIndex(rules, readings)

    def target_of(self, contract: int) -> Target:
        """Of a contract in the book."""
        start, end = -FOREVER, FOREVER
        if self.flights is not None:
            start, end = int(self.flights.start[contract]), int(self.flights.end[contract])
        assert self.targeting is not None
        return Target(RuleIndex([self.targeting[contract]], self.readings), None, start, end)

    @cached_property
    def timed(self) -> tuple[Indices, RuleIndex | None]:
        """The contracts whose rules test the time, and those rules."""
        texts = self.targeting or ()
        # Parsing every rule again would take longer than a question.
        likely = [c for c, text in enumerate(texts) if _MAY_TEST_TIME(text)]
        timed = [c for c in likely if "time" in RuleIndex([texts[c]], self.readings).columns]
        if self.calendar is None or not timed:
            return np.zeros(0, np.int32), None
        return np.array(timed, np.int32), RuleIndex([texts[c] for c in timed], self.readings)


_MAY_TEST_TIME = re.compile(r"time|week", re.IGNORECASE).search
