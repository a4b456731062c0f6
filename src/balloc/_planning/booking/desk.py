"""Exactly how much is left to sell, from a maximum flow that is kept between questions."""

from __future__ import annotations

import threading
import weakref
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balloc._base.errors import (
    MOST_SUGGESTED,
    InfeasibleError,
    InputError,
    listing,
    suggestion,
    warn,
)
from balloc._base.run import Run
from balloc._base.validate import Indices, frozen, number, positions
from balloc._core.bipartite_flow import Flow
from balloc._model.problem import Problem, require_problem
from balloc._model.problem.caps import CappedCut
from balloc._model.rules import RuleIndex, check_rules, parse
from balloc._planning.booking.capped import cut_with
from balloc._serving import Labels

# A server loads this package for a plan of priority orders, and has neither SciPy nor Arrow.
if TYPE_CHECKING:
    from balloc._model.problem.flights import Periods

_ROUNDING = 2.0**-40  # the relative error of a maximum flow, with a wide margin


class Bookable(float):
    """The most that a new contract can get: a float, with the proof as attributes.

    Attributes
    ----------
    amount : float
        The same number, as a plain float.
    audience : float
        The supply of the new contract's nodes.
    competitors : ndarray of int
        The positions of the booked contracts that limit the new one.
    nodes : ndarray of int
        The positions of all nodes that the competitors and the new contract may use. Their supply
        is `amount` more than the competitors get. Under frequency caps, that supply includes what
        the caps allow of other nodes.

    Examples
    --------
    >>> left = max_bookable(Problem([60, 40], [70], [[1, 1]]), [0])
    >>> left / 2, left.audience, left.nodes.tolist()
    (15.0, 60.0, [0, 1])
    """

    amount: float
    audience: float
    competitors: NDArray[np.int64]
    nodes: NDArray[np.int64]

    def __new__(
        cls, amount: float, audience: float, competitors: ArrayLike, nodes: ArrayLike
    ) -> Bookable:
        self = super().__new__(cls, amount)
        proof = (frozen(np.array(side, dtype=np.int64)) for side in (competitors, nodes))
        vars(self).update(
            zip(("competitors", "nodes"), proof, strict=True), amount=amount, audience=audience
        )
        return self

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Bookable is read-only")

    def __reduce__(self) -> tuple[Any, ...]:
        return Bookable, (self.amount, self.audience, self.competitors, self.nodes)


class BookingDesk:
    """A problem's contracts, to which bookings can be added and from which they can be cancelled.

    Every booked demand counts as hard. If the booked contracts already ask for more than there is,
    the desk warns. It then offers only impressions that those contracts could not have used.

    The desk keeps its maximum flow between questions, which makes them quick. With frequency caps
    it cannot, and each question takes a whole maximum flow. Threads may share a desk.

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
        require_problem(problem)
        self._graph, self._supply, self._attributes = (
            problem._graph,
            problem.supply,
            problem._attributes,
        )
        self._labels, self._lock = Labels.of(problem), threading.RLock()
        self._nodes = problem._axes[1]
        self._names = [problem._contract_name(c) for c in range(len(problem.demand))]
        self._position = {name: c for c, name in enumerate(self._names)}
        # The flow borrows these rows. The last contract stands for the one in question.
        self._rows = [np.zeros(0, np.int32)]
        self._demand = [*problem.demand, 0.0]
        self._flow = Flow(self._graph, problem.demand, problem.supply)
        self._flow.add_contract(self._rows[0], 0.0)
        self._settled = False
        self._users, caps = problem.users, problem.frequency_cap
        self._caps = [np.inf] * len(self._names) if caps is None else list(caps)
        self._is_capped = min(self._caps, default=np.inf) < np.inf
        self._capped_deficit: float | None = None  # of the booked contracts, once it is known
        short = self._deficit_within_caps() if self._is_capped else self._settle()
        if short > _ROUNDING * problem.demand.sum():
            warn(f"the booked contracts are oversold by {short:,.10g} already")

    @property
    def contract_ids(self) -> tuple[str, ...]:
        """Each contract's id, by position. A cancelled contract keeps its place."""
        return tuple(self._names)

    def max_bookable(
        self,
        nodes: ArrayLike | str,
        *,
        start: object = None,
        end: object = None,
        frequency_cap: float | None = None,
    ) -> Bookable:
        """Return the most that a new contract can get, beside those that are booked now.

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
        row = self._in_flight(self._row(nodes), start, end)
        cap = self._checked_cap(frequency_cap)
        with self._lock:
            if self._is_capped or cap < np.inf:
                return self._bookable_within_caps(row, cap)
            self._settle()
            asking, audience, run = len(self._names), float(self._supply[row].sum()), Run(1)
            self._flow.set_row(asking, row)
            self._rows[-1] = row
            try:
                self._flow.set_demand(asking, audience * (1 + _ROUNDING) or 1.0)
                self._flow.augment(run)
                amount, (contracts, cut_nodes) = self._flow.delivered(asking), self._flow.cut(run)
            finally:
                self._flow.set_demand(asking, 0.0)
        amount = 0.0 if amount <= _ROUNDING * audience else min(amount, audience)
        return Bookable(amount, audience, contracts[contracts != asking], cut_nodes)

    def book(
        self,
        nodes: ArrayLike | str,
        demand: float,
        id: str | None = None,
        *,
        start: object = None,
        end: object = None,
        frequency_cap: float | None = None,
    ) -> int:
        """Add a contract, if it fits.

        Parameters
        ----------
        nodes, start, end, frequency_cap
            The new contract, as for the function `max_bookable`.
        demand : float
            The impressions that it buys.
        id : str, optional
            Its name. By default that is its position, as text.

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
        with self._lock:
            position = len(self._names)
            name = str(position) if id is None else str(id)
            if id is not None and name in self._position:
                raise InputError(f"a contract with the id {name!r} is booked already")
            left = self.max_bookable(nodes, start=start, end=end, frequency_cap=frequency_cap)
            if demand > left + _ROUNDING * left.audience:
                rivals = listing((self._names[c] for c in left.competitors), len(left.competitors))
                text = f"only {left:,.10g} of the {demand:,.10g} asked for is left"
                raise InfeasibleError(
                    f"{text}, beside {rivals}" if rivals else text,
                    [*left.competitors, position],
                    left.nodes,
                    demand - left,
                )
            self._rows.append(np.zeros(0, np.int32))
            self._flow.add_contract(self._rows[-1], 0.0)
            self._names.append(name)
            self._position.setdefault(name, position)
            self._demand[-1:] = demand, 0.0
            self._caps.append(self._checked_cap(frequency_cap))
            self._is_capped |= self._caps[-1] < np.inf
            self._settled, self._capped_deficit = False, None
            return position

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
            if isinstance(contract, str) and contract not in self._position:
                raise InputError(
                    "no booked contract has the id"
                    f" {contract!r}{suggestion(contract, list(self._position)[:MOST_SUGGESTED])}"
                )
            position = (
                self._position[contract]
                if isinstance(contract, str)
                else positions("contract", contract, len(self._names)).item()
            )
            if self._position.get(self._names[position]) == position:
                del self._position[self._names[position]]
            self._demand[position], self._settled = 0.0, False
            self._capped_deficit = None

    def __repr__(self) -> str:
        return (
            f"<BookingDesk: {np.count_nonzero(self._demand):,} contracts, {len(self._supply):,}"
            " nodes>"
        )

    def _checked_cap(self, frequency_cap: float | None) -> float:
        if frequency_cap is None or (isinstance(frequency_cap, float) and frequency_cap == np.inf):
            return np.inf
        if self._users is None:
            raise InputError("frequency_cap needs a problem with users")
        return number("frequency_cap", frequency_cap, closed=True)

    def _cut_within_caps(self, asked: float, cap: float) -> CappedCut:
        """With the contract in question at this demand and cap."""
        assert self._users is not None
        demand, caps = [*self._demand[:-1], asked], [*self._caps, cap]
        return cut_with(self._graph, self._rows, self._supply, demand, caps, self._users)

    def _deficit_within_caps(self) -> float:
        if self._capped_deficit is None:
            self._capped_deficit = self._cut_within_caps(0.0, np.inf).deficit
        return self._capped_deficit

    def _bookable_within_caps(self, row: Indices, cap: float) -> Bookable:
        """A contract that asks for more than its audience gets all but the rise in the deficit."""
        asking, audience = len(self._names), float(self._supply[row].sum())
        self._flow.set_row(asking, row)
        self._rows[-1] = row
        asked = 2 * audience or 1.0
        cut = self._cut_within_caps(asked, cap)
        amount = asked - (cut.deficit - self._deficit_within_caps())
        amount = 0.0 if amount <= _ROUNDING * audience or not audience else min(amount, audience)
        return Bookable(amount, audience, cut.contracts[cut.contracts != asking], cut.nodes)

    def _settle(self) -> float:
        """Deliver all that can be, and return what cannot."""
        if self._settled:
            return 0.0
        self._flow.set_demands(np.array(self._demand))
        self._flow.augment(Run(1))
        short = float(self._flow.unmet().sum())
        self._flow.forgive()
        self._settled = True
        return short

    @cached_property
    def _periods(self) -> Periods:
        from balloc._model.problem.flights import Periods, has_periods

        if self._attributes is None or not has_periods(self._attributes.table):
            raise InputError("a flight needs a supply table with a column 'time' of dates")
        return Periods.of(self._attributes.table)

    def _in_flight(self, row: Indices, start: object, end: object) -> Indices:
        if start is None and end is None:
            return row
        from balloc._model.book.flights import one_flight

        flight = one_flight(start, end, self._periods.clock)
        return row[flight.accept(0, self._periods.start[row])]

    def _row(self, nodes: ArrayLike | str) -> Indices:
        if isinstance(nodes, str):
            if self._attributes is None:
                raise InputError(
                    "a targeting rule needs a problem that was read from tables; pass node"
                    " positions"
                )
            rules = [parse(nodes)]
            index = RuleIndex(rules, check_rules(rules, lambda _: "the rule", self._attributes))
            audience = index.audiences(self._attributes.only(index.columns), len(self._supply))
            return np.asarray(audience.indices, dtype=np.int32)
        listed: Any = sorted(nodes) if isinstance(nodes, set | frozenset) else nodes
        if str(getattr(listed, "dtype", "")).lower() in ("bool", "boolean"):
            listed = np.asarray(self._nodes.copy().align("nodes", listed))
        if getattr(listed, "dtype", None) == np.dtype(bool) and listed.shape == self._supply.shape:
            listed = np.flatnonzero(listed)
        return np.unique(self._labels.node_positions("nodes", listed))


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
    are quick. `BookingDesk` also books and cancels.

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
        Its cap, which needs a problem with ``users``. The booked contracts keep their own caps.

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
    if not isinstance(problem, Problem) or problem not in _DESKS:
        desk = BookingDesk(problem)
        _DESKS[problem] = desk
    return _DESKS[problem].max_bookable(nodes, start=start, end=end, frequency_cap=frequency_cap)
