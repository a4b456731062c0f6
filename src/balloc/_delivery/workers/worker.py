"""The public Worker: its calls, its thread, and what it does after a fork."""

from __future__ import annotations

import atexit
import contextlib
import math
import numbers
import os
import threading
import weakref
from collections.abc import Callable, Sized
from functools import partial
from time import monotonic
from typing import Any, TypeVar

import numpy as np

from balloc._base.atomic import StrPath
from balloc._base.errors import InputError, StoreError
from balloc._delivery.counting import CountingServer
from balloc._delivery.counting.shift import instants_in, is_one_row
from balloc._delivery.counting.tally import cells_at
from balloc._delivery.stores import open_store
from balloc._delivery.stores.interface import UnusableStoreError
from balloc._delivery.workers.session import Session
from balloc._delivery.workers.users import SharedUsers
from balloc._io.values import table_columns
from balloc._io.values.clock import one_time
from balloc._model.book.terms import event_name

_T = TypeVar("_T")

_LIFETIME_SECONDS, _LIFETIME_SYNCS = 30.0, 10  # by default a lease lasts the longer of these
_FEWEST_SYNCS = 3  # in a lifetime, so that a worker is heard within a store's grace of a third
_MOST_SECONDS = 24 * 3600.0
_LOOKS_PER_SYNC = 8  # at the leases, so that one which runs low is renewed early
# A worker with no thread reads a request's time at most this often. No planner makes the two plans
# that end a lease so quickly.
_GLANCE_SECONDS = 0.005
_MOST_EVENTS = 2**53

_workers: weakref.WeakSet[Worker] = weakref.WeakSet()


class Worker:
    """Serves a pacer's latest plan in one process of many, which share a store.

    It keeps every term of a line item. Demands, daily caps and caps by user hold across all
    workers. Threads may share it, and after a fork it goes on as a new worker.

    Parameters
    ----------
    store : str or path
        A folder, or a ``redis://`` or ``rediss://`` URL, to which `Pacer.publish` writes. Until it
        has a plan, all requests are unsold.
    every : float or None, optional
        The seconds between two syncs, which a background thread makes. With None, call `sync`.
    lifetime : float, optional
        The seconds after a sync at which its leases end: at least 3 times `every`. The default is
        30, or 10 times `every` if that is more.
    timeout : float, optional
        The seconds that a request may wait for its user's counts. It then goes to no contract with
        a ``user_cap``.

    Raises
    ------
    InputError
        If an argument is not valid.
    StoreError
        If the store refuses the password, or has a newer format. One that is down raises nothing.

    Examples
    --------
    >>> import asyncio
    >>> supply = {"id": ["monday"], "time": ["2027-03-01"], "supply": [100]}
    >>> pacer = Pacer(supply, {"id": ["shoes"], "demand": [100], "targeting": [""]})
    >>> plan = pacer.replan("2027-03-01")
    >>> pacer.publish("shop")
    >>> worker, request = Worker("shop"), {"time": "2027-03-01 09:00"}
    >>> worker.serve(request), worker.decide(request), asyncio.run(worker.decide_async(request))
    (0, 'shoes', 'shoes')
    >>> worker.event("shoes", "click")
    >>> worker.sync(), worker.stats()["requests"], worker.close()
    (True, 3, True)
    >>> pacer.collect("shop")
    3
    """

    def __init__(
        self,
        store: StrPath,
        every: float | None = 1.0,
        *,
        lifetime: float | None = None,
        timeout: float = 0.05,
    ) -> None:
        self._every = every = None if every is None else _seconds("every", every)
        if lifetime is None:
            self._lifetime = max(_LIFETIME_SECONDS, _LIFETIME_SYNCS * (every or 0))
        else:
            self._lifetime = _seconds("lifetime", lifetime)
        if self._lifetime < _FEWEST_SYNCS * (every or 0) * (1 - 1e-9):
            raise InputError(f"lifetime must be at least {_FEWEST_SYNCS} times every")
        self._open = partial(open_store, store, timeout=_seconds("timeout", timeout))
        self._is_closed = self._has_left = self._is_forked = False
        self._attending = threading.Lock()
        self._begin(None)
        _workers.add(self)

    def serve(
        self,
        request: Any,
        exclude: Any = None,
        *,
        value: Any = None,
        spot_price: Any = None,
        users_per_impression: Any = None,
    ) -> Any:
        """Choose a contract for a request, or for each row of a table, and count it.

        Parameters
        ----------
        request : dict or table
            As for `Pacer.serve`, with a ``time``.
        exclude, value, spot_price, users_per_impression : optional
            As for `Pacer.serve`.

        Returns
        -------
        int or ndarray of int
            Positions in `contract_ids`, or -1 for unsold. A sync may change those ids, so with a
            background thread use `decide`.

        Raises
        ------
        InputError
            If the request cannot be read, or the worker is closed.
        """
        if monotonic() > self._attention:
            request = self._attend(request)
        session = self._session
        if (server := session.server) is None:
            return self._unsold(request)
        if session.has_user_caps:
            request, terms = _reusable(request), (exclude, value, spot_price, users_per_impression)
            return self._with_users(server, request, partial(server.serve, request, *terms))
        return server.serve(request, exclude, value, spot_price, users_per_impression)

    def decide(self, request: Any, exclude: Any = None) -> str | None:
        """Serve one request, and name its contract.

        Parameters
        ----------
        request : dict
            As for `serve`.
        exclude : list of str, optional
            The ids of contracts that it must not go to.

        Returns
        -------
        str or None
            The contract's id, or None for unsold. It is right even while plans change.

        Raises
        ------
        InputError
            If the request cannot be read, or the worker is closed.
        """
        if monotonic() > self._attention:
            request = self._attend(request)
        session = self._session
        if (server := session.server) is None:
            self._unsold(request)
            return None
        if session.has_user_caps:
            return self._with_users(server, request, partial(server.decide, request, exclude))
        return server.decide(request, exclude)

    async def decide_async(self, request: Any, exclude: Any = None) -> str | None:
        """As `decide`, for an asyncio server.

        A request that must wait for its user's counts does so on another thread. Any other is
        served at once.

        Parameters
        ----------
        request, exclude
            As for `decide`.

        Returns
        -------
        str or None
            The contract's id, or None for unsold.

        Raises
        ------
        InputError
            If the request cannot be read, or the worker is closed.
        """
        if self._session.has_user_caps and self._may_wait(request):
            import asyncio

            return await asyncio.to_thread(self.decide, request, exclude)
        return self.decide(request, exclude)

    def event(self, contract: str | int, name: str, count: int = 1, *, time: Any = None) -> None:
        """Count an event, such as a click, toward a contract's goal.

        Parameters
        ----------
        contract : str or int
            Its id, or a position in `contract_ids`.
        name : str
            The event, as in the column ``goal``.
        count : int, optional
            How many there were.
        time : str or datetime, optional
            When. The default is the time of the latest request.

        Raises
        ------
        InputError
            If an argument is not valid, or the worker is closed.
        """
        if self._is_closed or self._is_forked:
            self._attend(None)
        if not isinstance(contract, str):
            ids = self.contract_ids
            if not _is_whole(contract) or not 0 <= contract < len(ids):
                raise InputError(f"contract must be an id or a position, not {contract!r}")
            contract = ids[contract]
        if not isinstance(name, str) or not event_name(name):
            raise InputError(f"name must be an event such as 'click', not {name!r}")
        if not _is_whole(count) or not 0 <= count < _MOST_EVENTS:
            raise InputError(f"count must be a whole number that is not negative, not {count!r}")
        instant, server = None, self._session.server
        if time is not None and server is not None:
            instant = int(server.bundle.clock.read(one_time("time", time))[0])
        self._session.event(str(contract), name, int(count), instant)

    def sync(self) -> bool:
        """Hand in the tally, renew the leases, and take up the latest plan.

        Returns
        -------
        bool
            Whether the store was reached. If not, the tally is kept, and `stats` has the error.
        """
        if self._is_closed or self._is_forked:
            self._attend(None)
        return self._sync()

    def close(self) -> bool:
        """Stop the thread, hand in the last tally, and give back the leases.

        The end of a ``with`` block does this, and so does a normal exit.

        Returns
        -------
        bool
            Whether the store has all counts. If not, a later call tries again.
        """
        self._is_closed, self._attention = True, -math.inf
        if self._is_forked or self._has_left:
            return True
        self._stop.set()
        if self._thread is not None:
            self._thread.join()
        session = self._session
        try:
            session.leave()
        except StoreError as error:
            session.errors.note("close", f"{error}; this worker's last counts are not handed in")
        else:
            self._has_left = True
        session.store.close()
        return self._has_left

    def stats(self) -> dict[str, Any]:
        """Figures for monitoring. It never waits for the store.

        Returns
        -------
        dict
            ``requests``, ``unsold`` and ``errors`` count from the worker's start, and
            ``last_error`` is a message. ``plan_age`` is the seconds since its plan was published,
            and ``last_sync`` the Unix time of its last good sync; each is None before the first.
            ``leased`` is the impressions that it may still serve to contracts with a demand.
            ``workers`` is the number that share the store, and ``worker`` this one's name there.
        """
        if self._is_forked and not self._is_closed:
            self._attend(None)
        return self._session.stats()

    @property
    def contract_ids(self) -> tuple[str, ...]:
        """The ids of the present plan's contracts, in the order of the book."""
        server = self._session.server
        return () if server is None else server.bundle.ids

    def __enter__(self) -> Worker:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Worker({self._session.store.name!r}, every={self._every})"

    def __reduce__(self) -> Any:
        raise TypeError("a Worker cannot be pickled or copied; make one in each process")

    def _begin(self, parent: Session | None) -> None:
        self._session = session = Session(self._open(), self._every, self._lifetime)
        self._users = SharedUsers(session.store, session.name, session.errors)
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None
        self._attention = -math.inf  # on the monotonic clock: when `_attend` has work to do
        if parent is not None:
            session.inherit(parent)
        self._sync(is_first=parent is None)
        if self._every is not None:
            self._thread = threading.Thread(target=self._keep_up, name="balloc worker", daemon=True)
            self._thread.start()

    def _sync(self, *, is_first: bool = False, **options: bool) -> bool:
        session = self._session
        try:
            session.sync(**options)
        except StoreError as error:
            if is_first and isinstance(error, UnusableStoreError):
                session.store.close()
                raise StoreError(str(error)) from None
            session.errors.note("sync", str(error))
            return False
        finally:
            self._attention = -math.inf
        session.errors.clear("sync")
        if session.has_user_caps:
            self._users.tend()
        return True

    def _keep_up(self) -> None:
        assert self._every is not None
        due, is_well = monotonic() + self._every, True
        while not self._stop.wait(min(due - monotonic(), self._every / _LOOKS_PER_SYNC)):
            try:
                if monotonic() >= due:
                    due = monotonic() + self._every
                    is_well = self._sync(is_routine=True)
                elif is_well and self._session.runs_low():
                    is_well = self._sync(with_tally=False)
            except Exception as error:  # with no thread, the worker would go quiet for good
                self._session.errors.note("sync", f"a sync failed: {error!r}")
                is_well = False

    def _attend(self, request: Any) -> Any:
        """All that a request seldom has to do. Returns it in a form that can be read again."""
        with self._attending:
            if self._is_closed:
                raise InputError("the worker is closed")
            if self._is_forked:
                self._begin(self._session)
                self._is_forked = False
            session = self._session
            is_due = monotonic() > session.deadline
            if self._every is None and request is not None and session.server is not None:
                instant = _first_instant(request := _reusable(request), session.server)
                if instant is not None and instant > session.until:
                    session.expect(instant)
                    is_due = True
            if is_due and self._every is None:
                self._sync()
            if monotonic() > session.deadline:
                session.drop_leases()
            # A sync or `close` may reset this at the same time, so it is never far ahead.
            glance = _GLANCE_SECONDS if self._every is None else self._every / _LOOKS_PER_SYNC
            self._attention = min(session.deadline, monotonic() + glance)
            return request

    def _unsold(self, request: Any) -> Any:
        rows = None if is_one_row(request) else table_columns(request, "request")[1]
        self._session.count_unplanned(1 if rows is None else rows)
        return -1 if rows is None else np.full(rows, -1, np.int32)

    def _may_wait(self, request: Any) -> bool:
        if self._is_forked or (server := self._session.server) is None:
            return True
        return not self._users.is_resting() and bool(server.capped_users(request)[0])

    def _with_users(self, server: CountingServer, request: Any, serve: Callable[[], _T]) -> _T:
        visits = server.capped_users(request)
        return self._users.serving(server, visits, serve) if visits[0] else serve()


def _seconds(name: str, given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, numbers.Real):
        raise InputError(f"{name} must be a number of seconds, not {given!r}")
    if not 0 < float(given) <= _MOST_SECONDS:
        raise InputError(f"{name} is {given}, but must be above 0 seconds and at most a day")
    return float(given)


def _is_whole(number: object) -> bool:
    return isinstance(number, numbers.Integral) and not isinstance(number, bool)


def _reusable(request: Any) -> Any:
    """A stream of rows can be read only once."""
    return request if isinstance(request, Sized) else table_columns(request, "request")[0]


def _first_instant(request: Any, server: CountingServer) -> int | None:
    """None if it cannot be read; serving then says why."""
    with contextlib.suppress(InputError, LookupError):
        rows = [dict(request)] if is_one_row(request) else request
        columns, size = table_columns(rows[:1] if isinstance(rows, list) else rows, "request")
        if size:
            first = cells_at(columns["time"], np.zeros(1, np.int64))
            return int(instants_in({"time": first}, server.bundle.clock)[0])
    return None


def _after_fork() -> None:
    """The counts, leases and locks stay the parent's. A child starts when it first serves."""
    for worker in _workers:
        worker._is_forked, worker._attention = True, -math.inf
        worker._attending = threading.Lock()


@atexit.register
def _close_all() -> None:
    for worker in list(_workers):
        worker.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
