"""The pacer's loop, on inputs that have been read: plan, serve, count, and plan again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from balloc._base.errors import listing, warn
from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices
from balloc._core import pacing
from balloc._delivery.accounts import Accounts
from balloc._delivery.book import Book, Supply
from balloc._delivery.learning import ratio
from balloc._delivery.logs.batches import Batch
from balloc._delivery.logs.deliveries import Deliveries
from balloc._delivery.logs.old_ledger import Ledger
from balloc._delivery.offers import Offers, Priced
from balloc._delivery.planner import WINDOW, Outlook, Planner, Schedule, is_smooth
from balloc._delivery.pricing import Pricing
from balloc._delivery.rates import ForecastRates
from balloc._delivery.traffic import Traffic
from balloc._io.values.clock import FOREVER, TICKS_PER_DAY
from balloc._model.problem.yields import NEEDS_SMOOTH
from balloc._planning.allocate.penalties import Penalty

_WORTH_A_WARNING = 0.01  # the share of its demand that a contract is expected to miss


@dataclass(eq=False)
class Engine:
    """All of a pacer's state. A method that raises an error of input has changed none of it."""

    supply: Supply
    book: Book
    penalty: Penalty
    seed: int
    traffic: Traffic
    accounts: Accounts
    credit: Floats  # see csrc/solvers/pacing/dispatch.hpp
    ledger: Ledger = field(default_factory=Ledger)
    batches: int = 0  # served so far; each draws from a seed of its own
    now: int | None = None  # the instant of the last plan
    step: int = WINDOW  # the time between the last two plans
    outlook: Outlook | None = None
    schedule: Schedule | None = None
    warned: set[str] = field(default_factory=set)  # the contracts that are known to fall short
    is_quiet: bool = False  # whether it keeps that to itself
    pricing: Pricing | None = None  # from when there are spot prices, values or frequency caps

    @classmethod
    def start(cls, supply: Supply, book: Book, penalty: Penalty, seed: int) -> Engine:
        accounts, credit = Accounts.empty(len(book)), np.zeros(len(book))
        engine = cls(supply, book, penalty, seed, Traffic(supply, book), accounts, credit)
        if engine._has_terms():
            engine.pricing = Pricing(supply, book, engine.traffic)
        return engine

    @property
    def forecast_rates(self) -> ForecastRates | None:
        return None if self.pricing is None else self.pricing.rates

    def check_penalty(self) -> None:
        if self.book.frequency_cap is not None and not is_smooth(self.penalty):
            warn(f"the column 'frequency_cap' is ignored: it {NEEDS_SMOOTH}")

    def replan(self, now: int) -> None:
        self.traffic.watch_from(int(self.supply.clock.local(now)))
        if self.now is not None and now > self.now:
            self.step = min(now - self.now, WINDOW)
        self.now = now
        self._plan()

    def current(self) -> Schedule:
        """The schedule in force. Before the first plan, it is one from the forecast's start."""
        return self.schedule or self._plan()

    def serve(self, batch: Batch, values_of: Callable[[Graph], Floats] | None = None) -> Indices:
        """`values_of` gives a value for each entry of a graph of rows x contracts."""
        chosen = np.empty(len(batch), np.int32)
        if not len(batch):
            return chosen
        (running, which), value, offers = self._running(batch), None, None
        if values_of is not None:
            by_row = running.take(which)
            value = by_row, values_of(by_row)
            self.pricing = self.pricing or Pricing(self.supply, self.book, self.traffic)
        if self.now is None:
            self.replan(int(batch.time.min()))
        schedule = self.current()
        allowed, credit, batches = self._allowed(), self.credit.copy(), self.batches
        if value is None and schedule.usual_value is not None:
            by_row = running.take(which)
            value = by_row, np.nan_to_num(schedule.usual_value)[by_row.indices]
        if self.pricing is not None:
            batch = replace(batch, rates=(rates := self.pricing.rates_of(batch)))
            offers = Offers(running, which, rates, value)
        if schedule.brake is not None:
            seen = self.accounts.seen + self._audience(batch, running, which)
            most = np.ceil(schedule.brake[0] + schedule.brake[1] * seen) - self.accounts.delivered
            is_closing = schedule.closing <= batch.time.max()
            allowed = np.where(is_closing, allowed, np.clip(most, 0, allowed))
        left, done, run = allowed.copy(), 0, Run(1)
        while done < len(batch):
            if offers is None:
                sets = running.keep(left[running.indices] >= 1)
                shares = schedule.plan._shares(sets.indptr, sets.indices)
                priced = Priced(sets, shares, np.zeros(0), np.zeros(0, np.int32), which[done:])
            else:
                priced = offers.priced(done, left, self.book, schedule)
            rows, seed = slice(done, done + len(priced.which)), (self.seed + batches) % 2**64
            done += pacing.dispatch(
                *priced, batch.time[rows], left, credit, schedule.closing, seed, chosen[rows], run
            )
            batches += 1
        self.credit, self.batches = credit, batches
        self.accounts.delivered += allowed - left
        self._observe(batch, running, which, value)
        return chosen

    def record(self, log: Deliveries) -> float:
        """Count what is new in a log, and return how many impressions that is."""
        feed = log.feed
        if (too_late := feed.count[feed.time <= self.ledger.forgotten_until].sum()) > 0:
            warn(
                f"{too_late:,.0f} impressions are passed over, since the pacer no longer knows"
                f" which it has counted up to {self.supply.clock.text(self.ledger.forgotten_until)}"
            )
        fresh = self.ledger.unseen(feed, log.has_ids)
        if not (is_new := fresh > 0).any():
            return 0.0
        booked, cancelled = len(self.book), self.accounts.cancelled
        got = np.bincount(log.contract + 1, fresh, 1 + booked + len(cancelled))[1:]
        self.ledger.add(replace(feed, count=fresh).take(is_new), self.now)
        self.accounts.delivered += got[:booked]
        for name, amount in zip(list(cancelled), got[booked:].tolist(), strict=True):
            cancelled[name] += amount
        batch = replace(log.batch, count=fresh).take(is_new)
        self._observe(batch, *self._running(batch))
        return float(fresh.sum())

    def update(self, supply: Supply, book: Book) -> None:
        """Take new tables. The next plan is made when it is needed."""
        now = -FOREVER if self.now is None else int(supply.clock.local(self.now))
        traffic = self.traffic.carried_over(self.book, supply, book, now)
        accounts = self.accounts.carried_over(self.book, book)
        if self.pricing is not None:
            self.pricing = self.pricing.carried_over(self.book, supply, book, traffic)
        self.supply, self.book, self.traffic, self.accounts = supply, book, traffic, accounts
        if self.pricing is None and self._has_terms():
            self.pricing = Pricing(supply, book, traffic)
        self.credit, self.outlook, self.schedule = np.zeros(len(book)), None, None

    def standing(self) -> dict[str, Floats]:
        """Each contract's demand, what it has had, what is due by now, and what it will get."""
        book, accounts, schedule = self.book, self.accounts, self.current()
        latest = self.traffic.watch.last_seen
        if self.now is not None:
            latest = max(latest, int(self.supply.clock.local(self.now)))
        is_over = self.supply.clock.local(book.flights.end) <= latest
        progress = np.where(is_over, 1.0, np.minimum(ratio(accounts.seen, schedule.audience), 1))
        delivered = accounts.delivered.copy()
        return {
            "demand": book.demand,
            "delivered": delivered,
            "due": accounts.due(book, progress),
            "expected": np.where(is_over, delivered, np.maximum(schedule.expected, delivered)),
        }

    def _has_terms(self) -> bool:
        is_capped = self.book.frequency_cap is not None and self.supply.users is not None
        return is_capped or self.supply.spot_price is not None

    def _allowed(self) -> Floats:
        """The most that each contract may still be served."""
        return self.accounts.left(self.book)

    def _plan(self) -> Schedule:
        now = -FOREVER if self.now is None else int(self.supply.clock.local(self.now))
        planner = Planner(self.book, self.traffic, self.accounts, self.penalty, now, self.pricing)
        self.schedule = schedule = self._schedule(planner)
        # Rounding may leave a contract one impression short, so one that is about to end rounds up.
        self.credit = np.where(abs(schedule.closing) < FOREVER, 0.5, 0.0)
        self._warn_of_shortfalls(schedule)
        return schedule

    def _schedule(self, planner: Planner) -> Schedule:
        if self.outlook is None or not planner.can_keep(self.outlook):
            self.outlook = planner.outlook()
        earlier = None if self.schedule is None else self.schedule.plan
        return planner.schedule(self.outlook, self.step, earlier)

    def _warn_of_shortfalls(self, schedule: Schedule) -> None:
        """Name each contract once, while there is still time to do something about it."""
        book = self.book
        missing = book.goal - schedule.expected
        is_short = (missing >= np.maximum(_WORTH_A_WARNING * book.goal, 1)) & (
            book.flights.end > (-FOREVER if self.now is None else self.now)
        )
        worst_first = sorted(np.flatnonzero(is_short).tolist(), key=lambda c: -missing[c])
        news = [c for c in worst_first if book.ids[c] not in self.warned]
        self.warned.update(book.ids[c] for c in news)
        if news and not self.is_quiet:
            names = (f"{book.ids[c]} by {missing[c]:,.0f} of {book.goal[c]:,.0f}" for c in news)
            has_spot_price, has_caps = self.pricing.rates.has if self.pricing else (False, False)
            causes = "the expected traffic is oversold"
            causes += ", or frequency caps allow too little of it" * has_caps
            causes += ", or it earns more on the spot than a shortfall costs" * has_spot_price
            warn(f"{causes}, so these contracts will fall short: {listing(names, len(news))}")

    def _running(self, batch: Batch) -> tuple[Graph, Indices]:
        """The sets of contracts that are in flight too, and each row's."""
        ruled = batch.sets.indptr, batch.sets.indices, batch.kind
        indptr, contracts, which = self.book.flights.restrict(ruled, batch.time)
        return Graph(indptr, contracts, len(self.book)), which

    def _audience(self, batch: Batch, running: Graph, which: Indices) -> Floats:
        """How many of these impressions each contract accepts."""
        counts = np.repeat(np.bincount(which, batch.count, running.rows), np.diff(running.indptr))
        return np.bincount(running.indices, counts, len(self.book)).astype(float, copy=False)

    def _observe(
        self,
        batch: Batch,
        running: Graph,
        which: Indices,
        value: tuple[Graph, Floats] | None = None,
    ) -> None:
        self.accounts.seen += self._audience(batch, running, which)
        self.traffic.observe(batch)
        if self.pricing is not None:
            latest = FOREVER if self.now is None else self.now + WINDOW
            self.pricing.observe(batch, value, latest, self.seed)
        # Rows of an earlier day change the levels that the outlook was made from.
        first_day = self.supply.clock.local(batch.time.min()) // TICKS_PER_DAY
        if self.outlook is not None and first_day < self.outlook.cuts[0] // TICKS_PER_DAY:
            self.outlook = None
