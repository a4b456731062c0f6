"""The pacer's public face: it reads and checks the arguments, and holds the lock."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from balloc._base.archive import content_of
from balloc._base.atomic import StrPath, atomic_write
from balloc._base.errors import InputError
from balloc._base.labelled import Axis, is_pandas
from balloc._base.tabular import Tabular
from balloc._base.validate import seed_of
from balloc._delivery import state
from balloc._delivery.book import Book, Supply
from balloc._delivery.engine import Engine
from balloc._delivery.logs.batches import Batch, instants, live, log_tables
from balloc._delivery.logs.deliveries import Deliveries
from balloc._delivery.planner import is_smooth
from balloc._delivery.rates import RATE_COLUMNS
from balloc._io.tables import Table, frame_table
from balloc._io.values import header_key
from balloc._io.values.clock import Clock, one_time
from balloc._model.problem.yields import NEEDS_SMOOTH
from balloc._planning.allocate.penalties import Penalty, resolve
from balloc._serving import Plan, PricePlan
from balloc._serving.server import entry_values
from balloc._serving.yields import one_for_each

_NEEDED_FOR_RATES = (
    "a forecast with the column 'spot_price', whose prices may all be 0 at first",
    "contracts with a 'frequency_cap' and a forecast with 'users'",
)


class Pacer(Tabular):
    """Keeps contracts on schedule: it counts, learns from the traffic, and plans again.

    Call `replan` every hour or two. In between, either let the pacer `serve`, or hand its `plan` to
    stateless servers and `record` their logs. Threads may share a pacer; their calls take turns.

    Parameters
    ----------
    supply : table
        The forecast, as for `Problem.from_tables`, with ``time``: the start of each node's period.
        It may have ``spot_price``, and ``users`` for the frequency caps.
    contracts : table
        With ``targeting``, and optionally ``start``, ``end``, ``pacing`` (even or asap) and
        ``frequency_cap``.
    penalty : str, PiecewiseLinear or Convex, optional
        As for `solve`. A pacer merges nodes, which would change l2, so it takes ``"l2"`` as chi2.
    seed : int, optional
        The same seed and the same calls give the same choices.
    timezone : str, optional
        The zone of the days, and of every time that has none. By default it is that of the
        forecast's ``time``, or else UTC.

    Raises
    ------
    InputError
        If a table breaks a rule. An oversold book is no error: `replan` warns of it.

    Examples
    --------
    >>> supply = {"id": ["mon", "tue"], "time": ["2027-03-01", "2027-03-02"], "supply": [100, 100]}
    >>> pacer = Pacer(supply, {"id": ["a"], "demand": [50], "targeting": [""]}, seed=0)
    >>> for day in supply["time"]:
    ...     plan = pacer.replan(day)
    ...     chosen = pacer.serve({"time": [f"{day} 12:00"] * 100})
    >>> pacer.to_table()["delivered"].to_pylist()
    [50.0]
    """

    def __init__(
        self,
        supply: Any,
        contracts: Any,
        penalty: Penalty = "chi2",
        *,
        seed: int | None = None,
        timezone: str | None = None,
    ) -> None:
        self._engine = start_engine(supply, contracts, penalty, seed, timezone)
        self._lock = threading.RLock()

    @classmethod
    def _around(cls, engine: Engine) -> Pacer:
        pacer = cls.__new__(cls)
        pacer._engine, pacer._lock = engine, threading.RLock()
        return pacer

    @property
    def contract_ids(self) -> tuple[str, ...]:
        """Each contract's id, in the order of the latest table of contracts."""
        return self._engine.book.ids

    @property
    def plan(self) -> Plan:
        """The latest plan, with the contracts' ids, rules and flights, and without nodes.

        Servers that use it do not count, so it needs replacing as often as the pacer plans.
        """
        with self._lock:
            plan = self._engine.current().plan
            assert isinstance(plan, PricePlan)
            return plan._compact_with(self._engine.book.labels)

    def replan(self, now: object) -> Plan:
        """Make a new plan for what is left, from the traffic that has been seen.

        Parameters
        ----------
        now : datetime or str
            Serve or record the impressions up to this time first.

        Returns
        -------
        Plan
            The new `plan`.

        Raises
        ------
        InputError
            If `now` cannot be read as a time.

        Warns
        -----
        BallocWarning
            Once for each contract, when it is first expected to miss 1% of its demand or more.
        """
        with self._lock:
            self._engine.replan(self._instant(now))
            return self.plan

    def serve(
        self,
        impressions: Any,
        *,
        value: Any = None,
        spot_price: ArrayLike | None = None,
        users_per_impression: ArrayLike | None = None,
    ) -> Any:
        """Choose a contract for each impression, and count it. None gets more than its demand.

        Parameters
        ----------
        impressions : table or dict
            A row for each, with ``time`` and the attributes that the rules test.
        value : array_like, optional
            What an impression is worth to a contract: one number for each contract, or a matrix of
            impressions x contracts. Values take effect at the next `replan` after the first ones.
        spot_price, users_per_impression : array_like, optional
            One for each impression: the exchange's bid, and its node's users over its supply. By
            default they are the columns of these names, or else the forecast's for its node.

        Returns
        -------
        ndarray of int, or int for a dict of one impression
            Each row's position in `contract_ids`, or -1 to leave it unsold.

        Raises
        ------
        InputError
            If a time or a term cannot be read, or the pacer cannot weigh a term that is passed.
            Nothing is counted then.
        """
        with self._lock:
            engine = self._engine
            is_one = _is_one_row(impressions)
            table = [dict(impressions)] if is_one else impressions
            batch = live(table, engine.book.labels, engine.supply.clock, engine.forecast_rates)
            rows, values_of = Axis("impression"), None
            if any(term is not None for term in (value, spot_price, users_per_impression)):
                rows.align("impressions", table)
                batch = self._with_rates(batch, rows, spot_price, users_per_impression)
            if value is not None:
                if not is_smooth(engine.penalty):
                    raise InputError(f"value {NEEDS_SMOOTH}")
                contracts = Axis("contract", engine.book.ids)
                values_of = partial(entry_values, value, impressions=rows, contracts=contracts)
            chosen = engine.serve(batch, values_of)
            return int(chosen[0]) if is_one else chosen

    def record(self, impressions: Any) -> int:
        """Count what stateless servers did. Rows may come late, and in any order.

        A log that was recorded before counts nothing twice, even if it has grown since. With a
        column ``impression_id``, that holds for every single row.

        Parameters
        ----------
        impressions : table, or the path of one
            Every impression, sold or not, with ``time``, the attributes, optionally ``count``, and
            ``contract``: an id or a position, and empty or -1 if it was unsold. The columns
            ``spot_price`` and ``users_per_impression`` are what the server passed to the plan.

        Returns
        -------
        int
            The number of impressions that were new.

        Raises
        ------
        InputError
            If a time cannot be read or a contract is unknown. Nothing is counted then.

        Examples
        --------
        >>> supply = {"id": ["mon"], "time": ["2027-03-01"], "supply": [100]}
        >>> pacer = Pacer(supply, {"id": ["a"], "demand": [50], "targeting": [""]})
        >>> log = {"time": ["2027-03-01 09:00", "2027-03-01 09:05"], "contract": ["a", None]}
        >>> pacer.record(log), pacer.record(log)
        (2, 0)
        """
        return self._record(
            log_tables([dict(impressions)] if _is_one_row(impressions) else impressions)
        )

    def update(self, supply: Any = None, contracts: Any = None) -> None:
        """Take a new forecast or a new book of contracts, and plan again as of the last `replan`.

        Parameters
        ----------
        supply : table, optional
            It replaces the old forecast. If it differs, the levels of traffic are learnt afresh.
        contracts : table, optional
            The whole book, whose order gives the new positions. Contracts are matched by id, and
            one that is left out is cancelled. A demand includes what has been delivered already.

        Raises
        ------
        InputError
            If a table breaks a rule. The pacer is then as it was.

        Examples
        --------
        >>> supply = {"id": ["mon"], "time": ["2027-03-01"], "supply": [100]}
        >>> pacer = Pacer(supply, {"id": ["a"], "demand": [50], "targeting": [""]})
        >>> pacer.update(contracts={"id": ["a", "b"], "demand": [50, 20], "targeting": ["", ""]})
        >>> pacer.contract_ids
        ('a', 'b')
        """
        with self._lock:
            self._update(supply, contracts, None)
            if self._engine.now is not None:
                self._engine.current()

    def save(self, path: StrPath) -> None:
        """Write the whole state to one file, for `load_pacer`.

        If the process is killed meanwhile, the file is the old one or the new one, whole.

        Parameters
        ----------
        path : str or path
            The file to write or replace.

        Raises
        ------
        InputError
            If the penalty is a `Convex`, since a file holds no code.
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> supply = {"id": ["mon"], "time": ["2027-03-01"], "supply": [100]}
        >>> Pacer(supply, {"id": ["a"], "demand": [50], "targeting": [""]}).save("pacer.npz")
        >>> load_pacer("pacer.npz").contract_ids
        ('a',)
        """
        with self._lock, atomic_write(path) as file:
            file.write(state.encoded(self._engine))

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            return _restored, ("a pickled pacer", bytes(state.encoded(self._engine)))

    def __repr__(self) -> str:
        with self._lock:
            engine = self._engine
            planned = "" if engine.now is None else f" at {engine.supply.clock.text(engine.now)}"
            got, demand = engine.accounts.delivered.sum(), engine.book.demand.sum()
            return (
                f"<Pacer{planned}: {len(engine.book):,} contracts; {got:,.0f} of {demand:,.0f}"
                " delivered>"
            )

    def _tables(self) -> dict[str, Any]:
        def contracts() -> dict[str, Any]:
            with self._lock:
                ids = pa.array(self.contract_ids, pa.large_string())
                return {"contract": ids, **self._engine.standing()}

        return {"contracts": contracts}

    def _instant(self, now: object) -> int:
        return int(instants(one_time("now", now), self._engine.supply.clock, str)[0])

    def _with_rates(self, batch: Batch, rows: Axis, *given: Any) -> Batch:
        """The batch with those rates that are arguments, in the order of `RATE_COLUMNS`."""
        forecast = self._engine.forecast_rates
        for rate, (name, passed) in enumerate(zip(RATE_COLUMNS, given, strict=True)):
            if passed is None:
                continue
            if forecast is None or not forecast.has[rate]:
                raise InputError(f"{name} needs {_NEEDED_FOR_RATES[rate]}")
            rates = np.zeros((0, 2)) if batch.rates is None else batch.rates.copy()
            rates[:, rate] = one_for_each(name, rows.align(name, passed), len(batch), "impression")
            batch = replace(batch, rates=rates)
        return batch

    def _record(self, tables: Iterable[Table]) -> int:
        with self._lock:
            engine = self._engine
            cancelled = list(engine.accounts.cancelled)
            log = Deliveries.read(
                tables, engine.book, cancelled, engine.supply.clock, engine.forecast_rates
            )
            return round(engine.record(log))

    def _update(self, supply: Any, contracts: Any, timezone: str | None) -> None:
        """The clock stays as it is, unless a zone is named or the old one was only a guess."""
        engine = self._engine
        forecast = engine.supply
        if supply is not None:
            table, clock = _table("supply", supply), forecast.clock
            if timezone is not None:
                clock = Clock.named(timezone)
            elif not clock.zone and "time" in table and (times := table.times("time")).zoned:
                clock = Clock.of(times)
            forecast = Supply.of(table, clock)
        if contracts is not None:
            engine.update(forecast, Book.of(_table("contracts", contracts), forecast))
        elif supply is not None:
            engine.update(forecast, engine.book.checked(forecast))
        engine.check_penalty()


def load_pacer(path: StrPath) -> Pacer:
    """Open a pacer that `Pacer.save` wrote. It goes on just as the saved one would have.

    Parameters
    ----------
    path : str or path
        The pacer's file.

    Returns
    -------
    Pacer
        With the same forecast, contracts and counts.

    Raises
    ------
    InputError
        If the file is no pacer, is damaged, or comes from a newer release.
    OSError
        If the file cannot be read.

    Examples
    --------
    >>> import tempfile
    >>> supply = {"id": ["mon"], "time": ["2027-03-01"], "supply": [100]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     Pacer(supply, {"id": ["a"], "demand": [50], "targeting": [""]}).save(f"{folder}/state")
    ...     load_pacer(f"{folder}/state")
    <Pacer: 1 contracts; 0 of 50 delivered>
    """
    content = content_of(path)
    return _restored(os.fspath(path), content)


def start_engine(
    supply: Any, contracts: Any, penalty: Penalty, seed: int | None, timezone: str | None
) -> Engine:
    """From the arguments of `Pacer`."""
    penalty = served_penalty(penalty)
    clock = None if timezone is None else Clock.named(timezone)
    forecast = Supply.of(_table("supply", supply), clock)
    book = Book.of(_table("contracts", contracts), forecast)
    engine = Engine.start(forecast, book, penalty, seed_of(seed))
    engine.check_penalty()
    return engine


def served_penalty(penalty: Penalty) -> Penalty:
    """An l2 penalty depends on how supply is cut into nodes, and its plans serve by chi2 anyway."""
    resolve(penalty)
    return "chi2" if penalty == "l2" else penalty


def _restored(name: str, content: Any) -> Pacer:
    return Pacer._around(state.decoded(name, content))


def _table(name: str, table: Any) -> Table:
    """The command line has read its tables already."""
    return table if isinstance(table, Table) else frame_table(name, table)


def _is_one_row(impressions: Any) -> bool:
    """Whether this is one impression, with a time that is no column."""
    if not (isinstance(impressions, Mapping) or (is_pandas(impressions) and impressions.ndim == 1)):
        return False
    times = [cell for name, cell in impressions.items() if header_key(name) == "time"]
    if not times and len(impressions):
        raise InputError("impressions: there is no 'time', which a pacer needs")
    return any(isinstance(cell, str) or not hasattr(cell, "__len__") for cell in times)
