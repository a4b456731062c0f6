"""The result of a simulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from balloc._base.atomic import StrPath
from balloc._base.immutable import Immutable, Stats
from balloc._base.tabular import Tabular
from balloc._base.validate import Floats
from balloc._delivery.counting.rates import ratio
from balloc._delivery.counting.tally import HOURS
from balloc._delivery.logs import timestamps
from balloc._delivery.simulation.rivals import Contest
from balloc._delivery.simulation.scores import ON_SCHEDULE_BAND, ON_SCHEDULE_TIME, Scoreboard
from balloc._io.values.clock import TICKS_PER_DAY, Ticks
from balloc._report.delivery import DeliveryData, delivery_page
from balloc._report.layout import write_page


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Immutable, Tabular):
    """How a log was delivered by the pacer and by its two rivals, as `simulate` returns it.

    Its tables are ``"contracts"``, ``"servers"``, ``"traffic"`` (by day, forecast and real) and
    ``"schedule"`` (by hour and contract, due and delivered so far).

    Attributes
    ----------
    delivered : ndarray, one per contract
        The impressions that the pacer gave it, or the events if it has a goal.
    undelivered, overdelivered : float
        What the pacer left undelivered, and gave beyond a demand, as shares of all demand. A flight
        that outlasts the log is held only to what was due by the log's end.
    on_schedule : float
        The share of contracts that were near their schedule for 80% of their flight, measured in
        real traffic. Near means within 5% of the demand. An asap contract may be ahead.
    imbalance : float
        The L1 distance of each contract's mix from its real audience's, as a share of all demand.
    spot_revenue : float
        The spot prices of the impressions that the pacer left unsold.
    scores : mapping
        The five figures above, by name, for each of ``"pacer"``, ``"fixed plan"`` and
        ``"high water mark"``. The spot revenue is there only if the forecast has spot prices.
    impressions : int
        The number of impressions that were served.
    status : str
        ``"complete"``, or ``"stopped"`` by a progress callback.
    stats : mapping
        Times and counts of work.

    Examples
    --------
    >>> supply = {"id": ["mon"], "time": ["2027-03-01"], "supply": [240]}
    >>> log = {"time": [f"2027-03-01 {hour}:30" for hour in range(24)], "count": [10] * 24}
    >>> result = simulate(supply, {"id": ["a"], "demand": [60], "targeting": [""]}, log, seed=0)
    >>> result.impressions, result.delivered.tolist()
    (240, [60.0])
    >>> "Delivery report" in result.report("delivery.html")
    True
    """

    delivered: Floats
    undelivered: float
    overdelivered: float
    on_schedule: float
    imbalance: float
    scores: Mapping[str, Mapping[str, float]]
    impressions: int
    status: str
    stats: Stats
    _contracts: Mapping[str, Any]  # the columns of that table
    _hours: Any  # an Arrow array of the end of each hour
    _data: DeliveryData
    spot_revenue: float = 0.0

    @classmethod
    def _of(
        cls,
        contest: Contest,
        board: Scoreboard,
        first_warned: Ticks,
        status: str,
        stats: Stats,
    ) -> Simulation:
        state, hours = contest.state, board.hours
        book, clock, forecast = state.book, state.clock, state.forecast
        schedule = board.due(state)
        due = schedule[-1]
        found = {name: board.scores(k, schedule) for k, name in enumerate(contest.NAMES)}
        total, begun = float(book.demand.sum()) or 1.0, due >= 1
        impressions = float(board.sizes(state).sum()) or 1.0
        earned = {
            name: {"spot_revenue": revenue} if state.has_rates[0] else {}
            for name, revenue in zip(contest.NAMES, board.spot_revenue.tolist(), strict=True)
        }
        scores = {
            name: Stats(
                undelivered=float(score.short.sum()) / total,
                overdelivered=float(score.over.sum()) / total,
                on_schedule=float(score.on_schedule[begun].mean()) if begun.any() else 1.0,
                imbalance=float(score.imbalance.sum()) / impressions,
                **earned[name],
            )
            for name, score in found.items()
        }
        pacer_score = found["pacer"]
        contracts = {
            "contract": pa.array(book.ids, pa.large_string()),
            "demand": book.demand,
            "due": due,
            "delivered": pacer_score.delivered,
            "on_schedule": pacer_score.on_schedule,
            "imbalance": ratio(pacer_score.imbalance, board.impressions[0]),
            "forecast_audience": contest.forecast_audience,
            "audience": board.audience.sum(axis=0),
            "first_warned": timestamps(first_warned, clock),
        }
        first_day, last_day = (clock.local(hours[[0, -1]] - [0, 1]) // TICKS_PER_DAY).tolist()
        days = np.arange(first_day, last_day + 1)
        real = np.array([board.requests.get(day, 0.0) for day in days.tolist()])
        data = DeliveryData(
            scores=scores,
            ids=book.ids,
            flights=[book.flights.text(c) for c in range(len(book))],
            demand=book.demand,
            asap=book.pacing == "asap",
            on_schedule=pacer_score.on_schedule,
            forecast_audience=contracts["forecast_audience"],
            audience=board.audience,
            hours=clock.local(hours).astype("datetime64[us]"),
            due=schedule,
            delivered=dict(zip(contest.NAMES, board.so_far(), strict=True)),
            days=days.astype("datetime64[D]"),
            forecast=forecast.by_hour(first_day * HOURS, (last_day + 1) * HOURS)
            .reshape(-1, HOURS)
            .sum(axis=1),
            traffic=real,
            band=ON_SCHEDULE_BAND,
            time_in_band=ON_SCHEDULE_TIME,
        )
        return cls(
            pacer_score.delivered,
            **scores["pacer"],
            scores=Stats(scores),
            impressions=round(real.sum()),
            status=status,
            stats=stats,
            _contracts=contracts,
            _hours=timestamps(hours[1:], clock),
            _data=data,
        )

    def report(self, path: StrPath | None = None) -> str:
        """Make a page that shows the scores, and each contract's delivery against its schedule.

        Parameters
        ----------
        path : str or path, optional
            A file to write the page to.

        Returns
        -------
        str
            The page, as HTML that needs no other file.

        Raises
        ------
        InputError
            If matplotlib is missing. The extra ``plot`` installs it.
        """
        return write_page(delivery_page(self._data), path)

    def _tables(self) -> dict[str, Any]:
        data, scores = self._data, self.scores
        return {
            "contracts": lambda: self._contracts,
            "servers": lambda: {
                "server": list(scores),
                **{name: [score[name] for score in scores.values()] for name in scores["pacer"]},
            },
            "traffic": lambda: {"day": data.days, "forecast": data.forecast, "real": data.traffic},
            "schedule": self._schedule,
        }

    def _schedule(self) -> dict[str, Any]:
        """A row for each hour in which a contract had an audience."""
        data = self._data
        contract, hour = np.nonzero(data.audience.T)
        return {
            "contract": self._names(data.ids, contract),
            "time": self._hours.take(hour),
            "due": data.due[hour, contract],
            "delivered": data.delivered["pacer"][hour, contract],
        }

    def __repr__(self) -> str:
        return (
            f"<Simulation: {self.undelivered:.2%} undelivered, {self.on_schedule:.0%} on schedule;"
            f" {len(self.delivered):,} contracts, {self.impressions:,} impressions>"
        )
