"""The last plan's model with all of its audiences, for those who ask what else would fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.graph import Graph
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices
from balloc._core import pacing
from balloc._delivery.counting.rates import ratio
from balloc._delivery.counting.tally import HOURS
from balloc._delivery.learning.blocking import Blocking
from balloc._delivery.planning.horizon import spans_of
from balloc._delivery.planning.outlook import outlook_of, planned_amounts
from balloc._delivery.planning.situation import Situation
from balloc._delivery.planning.state import LONGEST_OUTLOOK, State, overlaps
from balloc._delivery.tables.supply import WEEK
from balloc._io.values import Column, Reading
from balloc._io.values.clock import TICKS_PER_DAY, TICKS_PER_HOUR, Ticks

_WEEKDAY_OF_1970 = 3  # its first day was a Thursday


@dataclass(frozen=True, eq=False)
class Prospect:
    """A row is an audience, or its part in some hours if rules test the time.

    Amounts are impressions, also for a goal in events.
    """

    cuts: Ticks  # instants: now, and then each midnight
    forecast_end: int  # an instant
    attributes: Mapping[str, Column]  # by audience
    readings: Mapping[str, Reading]
    audience: Indices  # by row
    drawn: NDArray[np.bool_]  # by row
    traffic: Floats  # days x rows
    spot_price: Floats | None
    users: Floats | None
    weekly: Floats  # weekdays from Monday x hours: the traffic, relative to the day's mean
    accepts: Graph  # contracts x rows
    first: Indices  # by contract: its flight is the days from this to before `end`
    end: Indices
    left: Floats  # 0 if it is paused, a sponsorship or a house ad
    today: Floats  # what it has had today
    open: Floats  # the largest share of its audience that is not blocked
    rate: Floats  # the events of its goal for each impression, or 1
    due: Floats  # contracts x days: what is due by the day's end, less what it has had
    planned: Floats  # contracts x days


def prospect_of(state: State) -> Prospect:
    at = Situation(state)
    state, forecast, segments, today = (
        at.state,
        state.forecast,
        at.state.segments,
        at.now // TICKS_PER_DAY,
    )
    last = min(-(-max(at.last, forecast.end) // TICKS_PER_DAY), today + LONGEST_OUTLOOK)
    cuts = np.append(at.now, np.arange(today + 1, last + 1) * TICKS_PER_DAY)
    weights, calendar = at.traffic.weights(cuts), segments.calendar

    def by_row(by_period: Any) -> Floats:
        found = np.zeros((len(cuts) - 1, len(segments.pair_class)))
        for kind in range(len(calendar.class_times)):
            cells, rows = np.flatnonzero(calendar.cell_class == kind), segments.pair_class == kind
            amounts = weights[:, cells] @ by_period[calendar.cell_period[cells]]
            found[:, rows] = amounts[:, segments.pair_audience[rows]].toarray()
        return found * segments.pair_weight

    supply, expected = by_row(forecast.supply), at.traffic.expected(cuts)
    traffic = supply * ratio(expected[:, -1], supply.sum(axis=1))[:, None]
    accepts = segments.sets.take(segments.pair_segment).transposed()
    spans = spans_of(accepts, overlaps(*at.flights, cuts) > 0)
    pacing.rake(spans, np.ascontiguousarray(expected[:, :-1]), traffic, Run())

    outlook = state.outlook or outlook_of(at, Run())[0]
    most = Blocking.corrected(outlook.sampled_shares, state.history, at.now).most
    day_ends = np.minimum(np.searchsorted(at.cuts, cuts), len(at.cuts) - 1)
    so_far = np.pad(planned_amounts(at, outlook, most)[0].cumsum(axis=1), [(0, 0), (1, 0)])
    reached = 1 - ratio(outlook.shortfall, at.left * at.within + at.share * at.audience.sum(axis=1))
    wanted = (at.left * at.within + at.share * at.audience.sum(axis=1)) * np.maximum(reached, 0)
    planned = np.diff(so_far[:, day_ends]) * np.minimum(ratio(wanted, so_far[:, -1]), 1)[:, None]

    week = today + (np.arange(WEEK) - today - _WEEKDAY_OF_1970) % WEEK
    hours = np.arange(today * HOURS, (today + WEEK) * HOURS + 1) * TICKS_PER_HOUR
    hourly = at.traffic.forecast(hours)[:, -1].reshape(WEEK, HOURS)[week - today]
    return Prospect(
        cuts=state.clock.instant(cuts),
        forecast_end=int(state.clock.instant(forecast.end)),
        attributes=forecast.attributes,
        readings=state.book.labels.readings,
        audience=segments.pair_audience,
        drawn=forecast.drawn[segments.pair_audience],
        traffic=traffic,
        spot_price=None
        if forecast.spot_revenue is None
        else ratio(by_row(forecast.spot_revenue), supply),
        users=None if forecast.users is None else ratio(by_row(forecast.users), supply) * traffic,
        weekly=ratio(hourly, hourly.mean(axis=1, keepdims=True), 1.0),
        accepts=accepts,
        first=spans.first,
        end=spans.end,
        left=at.left,
        today=at.delivered_today,
        open=most,
        rate=at.event_rate,
        due=at.owed[:, day_ends[1:]],
        planned=planned,
    )
