"""The desk that sales asks: what is left, and bookings that take some of it."""

from __future__ import annotations

import threading
import weakref
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from balloc._base.errors import (
    MOST_SUGGESTED,
    InputError,
    suggestion,
    warn,
)
from balloc._base.validate import number, positions
from balloc._model.book.terms import DEFAULT_PRIORITY
from balloc._model.problem import Problem, require_problem
from balloc._planning.booking.desk.availability import Availability, availability_of
from balloc._planning.booking.desk.bookable import ROUNDING, Bookable

# A server loads this package for a plan of priority orders, and has neither SciPy nor Arrow.
if TYPE_CHECKING:
    from balloc._planning.booking.desk.books import Books
    from balloc._planning.booking.desk.stock import Stock


class BookingDesk:
    """Contracts on a forecast, to which bookings can be added and from which they can be cancelled.

    ``BookingDesk(problem)`` starts from a problem, and `Pacer.desk` from a live pacer. Every booked
    demand counts as hard. If a problem's contracts already ask for more than there is, the desk
    warns. It then offers only impressions that those contracts could not have used.

    The desk keeps its maximum flows between questions and bookings, which makes them quick. Threads
    may share a desk: each booking is checked and made in one step.

    Parameters
    ----------
    problem : Problem
        The supply, and the contracts that are booked so far. The desk does not change it.

    Raises
    ------
    InputError
        If `problem` is no `Problem`.

    Examples
    --------
    >>> desk = BookingDesk(Problem([60, 40], [70], [[1, 1]]))
    >>> desk.max_bookable([0])
    30.0
    >>> booking = desk.book([1], 25)
    >>> desk.max_bookable([0])
    5.0
    >>> desk.cancel(booking)
    """

    def __init__(self, problem: Problem) -> None:
        self._open(_stock_of(problem))
        self._tell_if_oversold(exactly=self._books.stock.calendar is None)

    @classmethod
    def _of(cls, stock: Stock) -> BookingDesk:
        desk = cls.__new__(cls)
        desk._open(stock)
        return desk

    def _open(self, stock: Stock) -> None:
        from balloc._planning.booking.desk.books import Books

        self._books: Books = Books(stock)
        self._lock = threading.RLock()
        self._names = list(stock.ids)
        self._position = {name: c for c, name in enumerate(self._names)}

    @property
    def contract_ids(self) -> tuple[str, ...]:
        """Each contract's id, by position. A cancelled contract keeps its place."""
        return tuple(self._names)

    def availability(
        self,
        targeting: ArrayLike | str,
        start: object = None,
        end: object = None,
        *,
        priority: int = DEFAULT_PRIORITY,
        user_cap: str | list[str] | None = None,
    ) -> Availability:
        """Say what a new contract can get while the booked ones keep to their schedules.

        It warns if the flight goes beyond the forecast, or if a sampled forecast has so few
        requests of the audience that their standard error is over 10%.

        Parameters
        ----------
        targeting : str or array_like
            A targeting rule. A problem's desk also takes node positions or ids.
        start, end : date, datetime or str, optional
            The flight. A date as `end` is the last day. The default is the whole forecast.
        priority : int, optional
            The new contract's priority. It bears only on ``possible``.
        user_cap : str or list of str, optional
            Its cap by user, such as ``"3/day"``. A pacer's desk replays the cap on the users that
            it has sampled. A problem's desk needs a supply with ``users``.

        Returns
        -------
        Availability
            What is matched, available and possible, by day, and who contends for it.

        Raises
        ------
        InputError
            If the rule, the flight or the cap is wrong, or if nothing is known of the users.

        Examples
        --------
        >>> desk = BookingDesk(read_problem("examples/month"))
        >>> left = desk.availability("section = sport", "2027-03-01", "2027-03-07")
        >>> len(left.by_day), left.available < left.matched
        (7, True)
        """
        booking = self._books.booking(targeting, 0.0, start, end, None, priority, user_cap, True)
        with self._lock:
            outlook = self._books.outlook
            return availability_of(outlook, booking, self._names)

    def max_bookable(
        self,
        nodes: ArrayLike | str,
        *,
        start: object = None,
        end: object = None,
        frequency_cap: float | None = None,
    ) -> Bookable:
        """Return the most that a new contract can get, with no regard to schedules.

        Parameters
        ----------
        nodes, start, end, frequency_cap
            The new contract, as for the function `max_bookable`.

        Returns
        -------
        Bookable
            A float, with the competing contracts as an attribute.

        Raises
        ------
        InputError
            If a node, the rule or the flight is wrong.
        """
        booking = self._books.booking(nodes, 0.0, start, end, frequency_cap)
        with self._lock:
            return self._books.most(booking)

    def book(
        self,
        nodes: ArrayLike | str,
        demand: float,
        id: str | None = None,
        *,
        start: object = None,
        end: object = None,
        frequency_cap: float | None = None,
        priority: int = DEFAULT_PRIORITY,
        user_cap: str | list[str] | None = None,
        keep_schedules: bool | None = None,
    ) -> int:
        """Add a contract, if it fits. Neither the problem nor the pacer learns of it.

        Parameters
        ----------
        nodes, start, end, frequency_cap
            The new contract, as for the function `max_bookable`.
        demand : float
            The impressions that it buys.
        id : str, optional
            Its name. By default that is its position, as text.
        priority, user_cap
            As for `availability`.
        keep_schedules : bool, optional
            Whether it must fit into what is ``available``, and not only into `max_bookable`. That
            is the default on a pacer's desk, and with a `user_cap`.

        Returns
        -------
        int
            The new contract's position.

        Raises
        ------
        InfeasibleError
            If less than `demand` is left. The desk is then unchanged.
        InputError
            If the id is booked already, or a node, the rule or the flight is wrong.
        """
        demand = number("demand", demand, closed=True)
        booking = self._books.booking(
            nodes, demand, start, end, frequency_cap, priority, user_cap, keep_schedules
        )
        with self._lock:
            position = len(self._names)
            name = str(position) if id is None else str(id)
            if id is not None and name in self._position:
                raise InputError(f"a contract with the id {name!r} is booked already")
            self._books.book(position, booking, self._names)
            self._names.append(name)
            self._position.setdefault(name, position)
            return position

    def change(
        self,
        contract: int | str,
        demand: float | None = None,
        *,
        targeting: ArrayLike | str | None = None,
        start: object = None,
        end: object = None,
        priority: int | None = None,
        user_cap: str | list[str] | None = None,
        keep_schedules: bool | None = None,
    ) -> None:
        """Change a contract, if it still fits. A lower demand alone always does.

        Parameters
        ----------
        contract : int or str
            Its position or id.
        demand : float, optional
            Its whole demand, with what it has had already.
        targeting, start, end, priority, user_cap, keep_schedules
            As for `book`. Whatever is left out stays as it is.

        Raises
        ------
        InfeasibleError
            If it does not fit. The desk is then unchanged.
        InputError
            If there is no such contract, or it is cancelled, paused, a sponsorship or a house ad.

        Examples
        --------
        >>> desk = BookingDesk(Problem([60, 40], [70], [[1, 1]]))
        >>> desk.change(0, 90)
        >>> desk.max_bookable([0])
        10.0
        """
        demand = None if demand is None else number("demand", demand, closed=True)
        with self._lock:
            position = self._position_of(contract)
            if not self._books.has_demand(position):
                raise InputError(
                    f"{self._names[position]!r} has no demand to change: it is cancelled, paused, a"
                    " sponsorship or a house ad"
                )
            terms = targeting, start, end, priority, user_cap, keep_schedules
            self._books.change(position, self._names, demand, *terms)

    def cancel(self, contract: int | str) -> None:
        """Free the impressions that a contract holds.

        Parameters
        ----------
        contract : int or str
            Its position or id.

        Raises
        ------
        InputError
            If there is no such contract.
        """
        with self._lock:
            position = self._position_of(contract)
            self._books.cancel(position)
            if self._position.get(self._names[position]) == position:
                del self._position[self._names[position]]

    def __repr__(self) -> str:
        return f"<BookingDesk: {self._books.summary()}>"

    def _position_of(self, contract: int | str) -> int:
        if not isinstance(contract, str):
            return int(positions("contract", contract, len(self._names)).item())
        if contract not in self._position:
            hint = suggestion(contract, list(self._position)[:MOST_SUGGESTED])
            raise InputError(f"no booked contract has the id {contract!r}{hint}")
        return self._position[contract]

    def _tell_if_oversold(self, exactly: bool) -> None:
        if (short := self._books.short(exactly)) > ROUNDING * self._books.stock.left.sum():
            warn(f"the booked contracts are oversold by {short:,.10g} already")


def _stock_of(problem: Problem) -> Stock:
    from balloc._planning.booking.desk.problems import ProblemStock

    require_problem(problem)
    return ProblemStock(problem)


_DESKS: weakref.WeakKeyDictionary[Problem, BookingDesk] = weakref.WeakKeyDictionary()


def max_bookable(
    problem: Problem,
    nodes: ArrayLike | str = "",
    *,
    start: object = None,
    end: object = None,
    frequency_cap: float | None = None,
) -> Bookable:
    """Return exactly the most that a new contract can get, with every booked demand still met.

    The maximum flow behind the answer is kept for as long as the problem lives, so later questions
    are quick. It pays no regard to schedules: `BookingDesk.availability` does.

    Parameters
    ----------
    problem : Problem
        The supply, and the contracts that are booked. Every demand counts as hard.
    nodes : array_like or str, optional
        The new contract's audience: node positions, node ids, or a targeting rule. The default,
        an empty rule, takes every node.
    start, end : date, datetime or str, optional
        Its flight. It may use the periods that start in it. A date as `end` is the last day, and a
        timestamp is the first moment after the flight.
    frequency_cap : float, optional
        Its cap, which needs a supply with ``users``. The booked contracts keep their own caps.

    Returns
    -------
    Bookable
        A float, with the competing contracts as an attribute.

    Raises
    ------
    InputError
        If a node is unknown, the rule is wrong, or there is a flight but the supply has no times.

    Examples
    --------
    >>> left = max_bookable(Problem([60, 40], [70], [[1, 1]]), [0])
    >>> left, left.competitors.tolist()
    (30.0, [0])
    """
    require_problem(problem)
    if problem not in _DESKS:
        desk = BookingDesk._of(_stock_of(problem))
        desk._tell_if_oversold(exactly=True)
        _DESKS[problem] = desk
    return _DESKS[problem].max_bookable(nodes, start=start, end=end, frequency_cap=frequency_cap)
