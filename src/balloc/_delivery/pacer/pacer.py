"""The pacer's public face: it reads the arguments, takes a step, and swaps the new state in.

Serving goes through a `CountingServer`, and never touches the state. All other calls hold one lock,
take that server's counts into the state, and end by handing it a new bundle.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import pyarrow as pa
from numpy.typing import ArrayLike

from balloc._base.archive import content_of
from balloc._base.atomic import StrPath, atomic_write
from balloc._base.run import Run
from balloc._base.tabular import Tabular
from balloc._base.validate import seed_of, whole
from balloc._delivery.counting import Bundle, CountingServer, Tally
from balloc._delivery.counting.shift import instants_in, is_one_row
from balloc._delivery.logs import instants
from balloc._delivery.pacer import counts, file, steps
from balloc._delivery.pacer.hourly import history_table
from balloc._delivery.planning.state import State
from balloc._delivery.reporting.explanation import Explanation
from balloc._delivery.reporting.review import Review
from balloc._delivery.stores import open_store
from balloc._delivery.workers.feed import Feed
from balloc._io.tables import Table, frame_table
from balloc._io.values import table_columns
from balloc._io.values.clock import MISSING, one_time
from balloc._planning.allocate.penalties import Penalty
from balloc._planning.booking import BookingDesk
from balloc._serving import Plan


class Pacer(Tabular):
    """Keeps contracts on schedule: it counts, learns from the traffic, and plans again.

    Call `replan` every hour or two. In between, either let the pacer `serve`, or hand its `plan` to
    stateless servers and `record` their logs. Threads may share a pacer. Serving never waits
    for its other calls, and a call that fails or is interrupted leaves the pacer as it was.

    Parameters
    ----------
    supply : table
        The forecast, as for `Problem.from_tables`, with ``time``: the start of each node's period.
        It may have ``spot_price``, and ``users`` for the frequency caps.
    contracts : table
        With ``targeting``, and optionally ``start``, ``end``, ``frequency_cap`` and the terms of
        line items, such as ``priority``, ``pacing`` and ``user_cap``.
    penalty : str, PiecewiseLinear or Convex, optional
        As for `solve`. A pacer merges nodes, which would change l2, so it takes ``"l2"`` as chi2.
    seed : int, optional
        The same seed and the same calls give the same choices.
    timezone : str, optional
        The zone of the days, and of every time that has none. By default it is that of the
        forecast's ``time``, or else UTC.
    user_memory : int, optional
        The most bytes for the counts of caps by user, of which a user takes about 130. At the
        limit, new users see no contract that has such a cap, and the pacer warns.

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
        user_memory: int = steps.USER_MEMORY,
    ) -> None:
        tables = as_table("supply", supply), as_table("contracts", contracts)
        memory = min(whole("user_memory", user_memory, 0), 2**62)
        self._begin(steps.started(*tables, penalty, seed_of(seed), timezone, memory))

    def _begin(self, state: State) -> None:
        self._state, self._planning = state, threading.RLock()
        self._reviewed: Review | None = None
        self._server: CountingServer | None = None  # from the first `replan` on
        self._saved_marks: Mapping[str, Any] | None = None  # the marks in its file

    @property
    def contract_ids(self) -> tuple[str, ...]:
        """Each contract's id, in the order of the latest table of contracts."""
        return self._state.book.ids

    @property
    def plan(self) -> Plan:
        """The latest plan, with the contracts' ids, rules and flights, and without nodes.

        Servers that use it do not count, so it needs replacing as often as the pacer plans.
        """
        server = self._server
        return (self._bundle() if server is None else server.bundle).plan

    def replan(self, now: object, *, time_limit: float | None = None) -> Plan:
        """Make a new plan for what is left, from the traffic that has been seen.

        Parameters
        ----------
        now : datetime or str
            Serve or record the impressions up to this time first.
        time_limit : float, optional
            Seconds. The solver stops then with the best plan that it has, and the pacer warns.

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
        with Run(None, time_limit) as run, self._planning:
            self._commit(steps.planned(self._counted(), self._instant(now), run))
            return self.plan

    def serve(
        self,
        impressions: Any,
        exclude: Any = None,
        *,
        value: Any = None,
        spot_price: ArrayLike | None = None,
        users_per_impression: ArrayLike | None = None,
    ) -> Any:
        """Choose a contract for each impression, and count it. None gets more than its demand.

        Parameters
        ----------
        impressions : table or dict
            A row for each, with ``time`` and the attributes that the rules test. Caps by user need
            ``user_id``, and categories ``page_view_id``.
        exclude : sequence or sparse matrix, optional
            The ids or positions of contracts that must not be chosen, or for a table a matrix of
            impressions x contracts. The pacer learns how much this blocks, and plans around it.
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
        if (server := self._server) is None:
            return self._serve_first(impressions, exclude, value, spot_price, users_per_impression)
        return server.serve(impressions, exclude, value, spot_price, users_per_impression)

    def record(self, impressions: Any) -> int:
        """Count what stateless servers did. Rows may come late, and in any order.

        A log that was recorded before counts nothing twice, even if it has grown or been corrected
        since. With a column ``impression_id``, that holds for every single row.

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
        with self._planning:
            state, new = counts.recorded(self._counted(), impressions)
            self._commit(state)
            return round(new)

    def record_events(self, events: Any) -> int:
        """Count clicks or other events, for the contracts whose ``goal`` they are.

        They may come late. A log that was recorded before counts nothing twice, as in `record`.

        Parameters
        ----------
        events : table, or the path of one
            With ``time``, ``contract`` and ``event``, and optionally ``count`` and ``event_id``.

        Returns
        -------
        int
            The number of events that were new.

        Raises
        ------
        InputError
            If a time cannot be read or a contract is unknown. Nothing is counted then.

        Examples
        --------
        >>> supply = {"id": ["mon"], "time": ["2027-03-01"], "supply": [10_000]}
        >>> contracts = {"id": ["a"], "demand": [50], "targeting": [""], "goal": ["click"]}
        >>> pacer = Pacer(supply, contracts)
        >>> pacer.record_events({"time": "2027-03-01 09:00", "contract": "a", "event": "click"})
        1
        >>> pacer.to_table()["delivered"].to_pylist()
        [1.0]
        """
        with self._planning:
            state, new = counts.with_events(self._counted(), events)
            self._commit(state)
            return round(new)

    def learn(self, log: Any) -> None:
        """Learn from past traffic how it varies by the hour, and how often caps would block.

        It delivers nothing, and leaves the forecast's totals alone. The next plan uses it.

        Parameters
        ----------
        log : table, or the path of one
            With ``time``, the attributes, and optionally ``count``, ``user_id``, ``page_view_id``
            and ``spot_price``. Its last two weeks count.

        Raises
        ------
        InputError
            If a time cannot be read. Nothing is learnt then.

        Examples
        --------
        Nearly all traffic comes in the evening, so little of Monday has passed by noon:

        >>> supply = {"id": ["mon"], "time": ["2027-03-01"], "supply": [1000]}
        >>> pacer = Pacer(supply, {"id": ["a"], "demand": [800], "targeting": [""]})
        >>> pacer.learn({"time": ["2027-02-28 00:30", "2027-02-28 20:30"], "count": [10, 990]})
        >>> plan = pacer.replan("2027-03-01 12:00")
        >>> pacer.to_table()["expected"].to_pylist()
        [800.0]
        """
        with self._planning:
            self._state = counts.learnt(self._counted(), log)

    def history(self) -> Any:
        """Return each contract's counts by the hour.

        Returns
        -------
        pyarrow.Table
            ``contract``, the ``time`` at which the hour starts, the requests that it ``matched``
            in that hour, what was ``delivered``, and what fell ``due``. Only the last five weeks
            are kept by the hour. One row before those has all that is older, so each column adds
            up to the contract's total.

        Examples
        --------
        >>> supply = {"id": ["mon"], "time": ["2027-03-01"], "supply": [100]}
        >>> pacer = Pacer(supply, {"id": ["a"], "demand": [50], "targeting": [""]}, seed=0)
        >>> chosen = pacer.serve({"time": ["2027-03-01 00:00"] * 10})
        >>> pacer.history().select(["matched", "delivered"]).to_pylist()
        [{'matched': 10.0, 'delivered': 5.0}]
        """
        return history_table(self._snapshot())

    def desk(self) -> BookingDesk:
        """Return a desk that says what is left to sell.

        Returns
        -------
        BookingDesk
            A new one, as of the last plan and net of all that has been delivered. It does not
            follow the pacer from then on, nor does the pacer learn of its bookings.

        Examples
        --------
        >>> supply = {"id": ["mon"], "time": ["2027-03-01"], "supply": [100]}
        >>> pacer = Pacer(supply, {"id": ["a"], "demand": [60], "targeting": [""]}, seed=0)
        >>> round(pacer.desk().availability("").available)
        40
        """
        return self._review().desk()

    def explain(self, contract: int | str) -> Explanation:
        """Say why a contract stands where it does, and what would help.

        Parameters
        ----------
        contract : int or str
            Its position or id.

        Returns
        -------
        Explanation
            Its lag, divided among the causes. It prints as a few sentences and a table.

        Raises
        ------
        InputError
            If there is no such contract.

        Examples
        --------
        >>> supply = {"id": ["mon"], "time": ["2027-03-01"], "supply": [100]}
        >>> pacer = Pacer(supply, {"id": ["a"], "demand": [60], "targeting": [""]}, seed=0)
        >>> pacer.explain("a")
        a is on schedule: it has had 0 of 60 impressions, and 0 are due.
        """
        return self._review().explain(contract)

    def report(self, path: StrPath | None = None) -> str:
        """Make an HTML page on how all contracts stand, with those at risk first.

        Parameters
        ----------
        path : str or path, optional
            Where to write it. The page is one file, and needs no network.

        Returns
        -------
        str
            The page.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> supply = {"id": ["mon"], "time": ["2027-03-01"], "supply": [100]}
        >>> pacer = Pacer(supply, {"id": ["a"], "demand": [60], "targeting": [""]}, seed=0)
        >>> "Delivery status" in pacer.report()
        True
        """
        return self._review().report(path)

    def _review(self) -> Review:
        """It is kept for as long as the state stays the same."""
        state, review = self._snapshot(), self._reviewed
        if review is None or review.state is not state:
            review = self._reviewed = Review(state)
        return review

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
        with self._planning:
            forecast, book = (
                None if table is None else as_table(name, table)
                for name, table in (("supply", supply), ("contracts", contracts))
            )
            state = steps.updated(self._counted(), forecast, book)
            self._commit(state if state.now is None else steps.planned(state, state.now, Run()))

    def publish(self, store: StrPath, *, take_over: bool = False) -> None:
        """Hand the latest plan to each `Worker` of a store, with what each contract may still get.

        Parameters
        ----------
        store : str or path
            A folder, or a ``redis://`` or ``rediss://`` URL of Valkey or Redis.
        take_over : bool, optional
            Go on even if the store's counts are in another pacer, or in a later state of this one.
            Contracts may then get again what only that one has counted.

        Raises
        ------
        StoreError
            If the store cannot be reached, or if it would have to be taken over.

        Examples
        --------
        >>> supply = {"id": ["mon"], "time": ["2027-03-01"], "supply": [100]}
        >>> pacer = Pacer(supply, {"id": ["a"], "demand": [50], "targeting": [""]})
        >>> pacer.publish("store")
        >>> with Worker("store") as worker:
        ...     worker.contract_ids
        ('a',)
        """
        with self._feed(store) as feed:
            feed.publish(self._bundle(), take_over)

    def collect(self, store: StrPath) -> int:
        """Count the tallies that workers have handed in, each exactly once.

        Once a pacer has been saved or loaded, the store keeps each tally until a `save` has it. So
        a pacer that is killed collects it again.

        Parameters
        ----------
        store : str or path
            As for `publish`.

        Returns
        -------
        int
            The number of requests that were new.

        Raises
        ------
        StoreError
            If the store cannot be reached, or a later state of this pacer has been using it.

        Examples
        --------
        >>> supply = {"id": ["mon"], "time": ["2027-03-01"], "supply": [100]}
        >>> pacer = Pacer(supply, {"id": ["a"], "demand": [50], "targeting": [""]})
        >>> pacer.publish("site")
        >>> with Worker("site") as worker:
        ...     chosen = worker.serve({"time": ["2027-03-01 09:00"] * 4})
        >>> pacer.collect("site"), pacer.collect("site")
        (4, 0)
        """
        with self._feed(store) as feed:
            return feed.collect()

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
        with self._planning:
            content = self._encoded()
            with atomic_write(path) as stream:
                stream.write(content)
            self._saved_marks = self._state.marks

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, ("a pickled pacer", bytes(self._encoded()))

    def __repr__(self) -> str:
        with self._planning:
            state = self._counted()
        book, planned = (
            state.book,
            "" if state.now is None else f" at {state.clock.text(state.now)}",
        )
        got, demand = state.accounts.done(book) @ book.has_demand, book.demand.sum()
        return f"<Pacer{planned}: {len(book):,} contracts; {got:,.0f} of {demand:,.0f} delivered>"

    def _tables(self) -> dict[str, Any]:
        def contracts() -> dict[str, Any]:
            state = self._snapshot()
            columns = {"contract": pa.array(state.book.ids, pa.large_string()), **state.standing()}
            return columns | (
                {"impressions": state.accounts.delivered} if state.book.has_goal.any() else {}
            )

        return {"contracts": contracts}

    def _snapshot(self) -> State:
        """The state with all counts so far, and with a plan."""
        with self._planning:
            if (state := self._counted()).course is None:
                self._state = state = steps.planned(state, None, Run())
            return state

    def _bundle(self) -> Bundle:
        return steps.bundle_of(self._snapshot())

    @contextmanager
    def _feed(self, address: StrPath) -> Iterator[Feed]:
        with self._planning, closing(open_store(address)) as store:
            yield Feed(store, self._state.key, self._state.marks, self._saved_marks, self._absorb)

    def _absorb(self, tallies: Iterable[Tally], marks: Mapping[str, Any] | None = None) -> None:
        """Count other servers' tallies, and replace the state's marks in the same step."""
        with self._planning:
            state = counts.absorbed(self._counted(), Tally.merged(list(tallies)))
            self._commit(state if marks is None else replace(state, marks=marks))

    def _counted(self) -> State:
        """The state, once it has taken in its own server's counts. The caller holds the lock.

        The server keeps a tally until the state has it, so an interrupt loses or doubles nothing.
        """
        if (server := self._server) is not None:
            for _ in range(1 + server.is_reporting):
                tally, state = server.tally(), self._state
                if tally and tally.sequence > state.own_tallies:
                    served = state.served + int(tally.requests)
                    state = counts.absorbed(state, tally)
                    self._state = replace(state, own_tallies=tally.sequence, served=served)
                server.handed_in(tally)
        return self._state

    def _commit(self, state: State) -> None:
        """Swap in a state that came from `_counted`, together with its bundle."""
        if state.now is None:
            self._state = state
        elif self._server is None:
            self._state, self._server = state, _server_of(state)
        else:
            bundle = steps.bundle_of(state)
            try:
                self._server.follow(bundle)
            finally:
                self._state = state if self._server.bundle is bundle else self._state

    def _serve_first(self, impressions: Any, *terms: Any) -> Any:
        """Before any `replan`, the pacer plans as of the first impression."""
        with self._planning:
            if self._server is not None:
                return self._server.serve(impressions, *terms)
            table = [dict(impressions)] if is_one_row(impressions) else impressions
            times = instants_in(table_columns(table, "impressions")[0], self._state.clock)
            times = times[times != MISSING]
            state = steps.planned(self._state, int(times.min()) if len(times) else None, Run())
            chosen = (server := _server_of(state)).serve(impressions, *terms)
            if state.now is not None:
                self._state, self._server = state, server
            return chosen

    def _encoded(self) -> memoryview:
        with self._planning:
            state, server = self._counted(), self._server
            serving = (
                None if server is None else file.Serving(*server.progress(), server.user_records())
            )
            return file.encoded(state, serving)

    def _instant(self, now: object) -> int:
        return int(instants(one_time("now", now), self._state.clock, str)[0])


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
    pacer = _restored(os.fspath(path), content)
    pacer._saved_marks = pacer._state.marks
    return pacer


def pacer_around(state: State) -> Pacer:
    """A pacer for a state that has no plan yet, or whose plan is of its `now`."""
    pacer = Pacer.__new__(Pacer)
    pacer._begin(state)
    pacer._commit(state)
    return pacer


def as_table(name: str, table: Any) -> Table:
    """The command line has read its tables already."""
    return table if isinstance(table, Table) else frame_table(name, table)


def _server_of(state: State) -> CountingServer:
    return CountingServer(steps.bundle_of(state), state.seed, requests=state.served)


def _restored(name: str, content: Any) -> Pacer:
    state, serving = file.decoded(name, content)
    if state.course is None and state.now is not None:
        state = steps.planned(state, state.now, Run(), is_quiet=True)
    pacer = pacer_around(state)
    if pacer._server is not None and serving is not None:
        pacer._server.resume(serving.accounts, serving.phases)
        pacer._server.merge_users(serving.users)
    return pacer
