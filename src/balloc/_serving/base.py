"""What every kind of plan offers. A kind supplies the underscored hooks."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balloc._base.atomic import StrPath, atomic_write
from balloc._base.errors import InputError
from balloc._base.labelled import Axis
from balloc._base.validate import Floats, Indices, Offsets
from balloc._serving import container
from balloc._serving._query import draw
from balloc._serving.server import Server
from balloc._serving.yields import checked_money


class Plan(Server):
    """An allocation, held as a few numbers per contract and node and no list of edges.

    Get one from `Result.plan` or `load_plan`. A plan never changes, so threads may share it.

    Examples
    --------
    >>> plan = solve(read_problem("examples/three-nodes")).plan
    >>> plan.contract_ids, plan.targeting, plan.nbytes
    (('trainers', 'bank'), ('section = sport', ''), 176)
    """

    _FILE_KIND: ClassVar[str]

    def amount(self, contract: ArrayLike, node: ArrayLike, value: ArrayLike | None = None) -> Any:
        """Return what the allocation gives a contract of a node, in constant time per pair.

        A plan holds no edges, so it cannot tell whether a pair is eligible. For a pair that is not,
        the answer has no meaning.

        Parameters
        ----------
        contract, node : int, str or array_like
            Positions or ids. Arrays are broadcast against each other.
        value : float or array_like, optional
            Each pair's value, if the problem had values.

        Returns
        -------
        float or ndarray
            The impressions on each pair.

        Raises
        ------
        InputError
            If a contract or node is unknown, or the plan is compact and so has no nodes.

        Examples
        --------
        >>> plan = solve(read_problem("examples/three-nodes")).plan
        >>> round(plan.amount("bank", "sport"))
        4000
        """
        return self._checked_amount(contract, node, value)

    def shares(
        self,
        contracts: ArrayLike,
        *,
        value: Any = None,
        spot_price: ArrayLike | None = None,
        users_per_impression: ArrayLike | None = None,
    ) -> Floats:
        """Return the probability with which each contract should get one impression.

        The impression need not be of a kind that was forecast.

        Parameters
        ----------
        contracts : array_like
            The positions or ids of all contracts that accept the impression.
        value : array_like, optional
            What the impression is worth to each of them.
        spot_price : float, optional
            What it earns if none of them takes it.
        users_per_impression : float, optional
            Its node's ``users / supply``, which keeps the shares within the frequency caps. Leave
            it out if `contracts` already omits those that this person has seen often enough.

        Returns
        -------
        ndarray
            A share for each of `contracts`. They add up to 1 at most, and the rest is left unsold.

        Raises
        ------
        InputError
            If a contract is unknown or is named twice.

        Examples
        --------
        >>> plan = solve(read_problem("examples/three-nodes")).plan
        >>> plan.shares(["trainers", "bank"]).round(6).tolist()
        [0.8, 0.2]
        """
        sets = self._checked_sets(None, contracts)
        offer = self._offer(sets, contracts, value, spot_price, users_per_impression)
        return self._shares(*sets) if offer is None else self._offered_shares(*sets, offer)

    def compact(self) -> Plan:
        """Return the plan without its numbers for the nodes.

        Returns
        -------
        Plan
            It has `shares`, `choose` and `serve` as before, but no `amount`.

        Examples
        --------
        >>> solve(read_problem("examples/three-nodes")).plan.compact().nbytes
        80
        """
        return self

    def server(self) -> Server:
        """Return the object that should serve a stream of impressions.

        Returns
        -------
        Server
            For a greedy plan, a new server that counts what it gives out, and stops each contract
            at its demand. For any other plan, the plan itself.

        Examples
        --------
        >>> server = solve(Problem([100], [30], [[1]]), method="greedy").plan.server()
        >>> chosen = server.choose(range(1001), [0] * 1000, seed=0)
        >>> int((chosen == 0).sum())
        30
        """
        return self

    @property
    def nbytes(self) -> int:
        """The bytes that the plan's numbers take, without its ids and rules."""
        return sum(array.nbytes for array in self._stored()[1].values() if array.itemsize > 1)

    def capsule(self, version: int = 1) -> object:
        """Return a handle through which a compiled extension can query the plan.

        Parameters
        ----------
        version : int, optional
            The version of the C++ view that the extension was compiled for.

        Returns
        -------
        PyCapsule
            It points to the view that ``balloc/plan.hpp`` declares.

        Raises
        ------
        InputError
            If the plan does not come from an exact solve, or cannot offer that version.

        Examples
        --------
        >>> type(solve(Problem([60], [50], [[1]])).plan.capsule()).__name__
        'PyCapsule'
        """
        raise InputError(f"a {self._FILE_KIND} plan has no view for compiled extensions")

    def save(self, path: StrPath) -> None:
        """Write the plan to one file. Readers see all of the old file or all of the new one.

        Parameters
        ----------
        path : str or path
            The file to write or replace, such as ``plan.npz``.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> solve(Problem([60], [50], [[1]])).plan.save("plan.npz")
        >>> round(load_plan("plan.npz").amount(0, 0))
        50
        """
        content = self._encoded()
        with atomic_write(path) as file:
            file.write(content)

    def __repr__(self) -> str:
        labels = self._labels
        about = "".join(f", {name} {value}" for name, value in self._describe().items())
        return f"<Plan: {labels.contracts:,} contracts, {labels.nodes:,} nodes{about}>"

    def _encoded(self) -> memoryview:
        """The bytes of the plan's file."""
        fields, arrays = self._stored()
        return container.encoded(self._labels, {"kind": self._FILE_KIND, **fields}, arrays)

    def _checked_amount(
        self, contract: object, node: object, value: object = None
    ) -> float | Floats:
        if self._forecast() is None:
            raise InputError("this plan has no per-node part: it has shares, but no amounts")
        pairs = Axis("pair")
        rows = self._labels.contract_positions("contract", pairs.align("contract", contract))
        columns = self._labels.node_positions("node", pairs.align("node", node))
        try:
            rows, columns = np.broadcast_arrays(rows, columns)
        except ValueError:
            shapes = f"{rows.shape} and {columns.shape}"
            raise InputError(f"contract and node must have matching shapes, not {shapes}") from None
        self._check_value(value is not None)
        values = None
        if value is not None:
            values = checked_money("value", pairs.align("value", value))
            if values.ndim and values.shape != rows.shape:
                raise InputError(
                    f"value must have shape {rows.shape}, but has shape {values.shape}"
                )
            values = np.broadcast_to(values, rows.shape).flatten()
        found = self._valued_amounts(rows.flatten(), columns.flatten(), values)
        return found.reshape(rows.shape) if rows.ndim else float(found[0])

    def _check_value(self, is_given: bool) -> None:
        if is_given:
            raise InputError(f"a {self._FILE_KIND} plan takes no value")

    def _valued_amounts(self, contract: Indices, node: Indices, value: Floats | None) -> Floats:
        return self._amounts(contract, node)

    def _amounts(self, contract: Indices, node: Indices) -> Floats:
        raise NotImplementedError

    def _shares(self, indptr: Offsets, contracts: Indices) -> Floats:
        """A probability for each entry of a batch of checked sets."""
        raise NotImplementedError

    def _describe(self) -> dict[str, Any]:
        """A few figures for people."""
        return {}

    def _forecast(self) -> Floats | None:
        """Each node's supply, if the plan has its nodes."""
        return None

    def _choose(
        self, indptr: Offsets, contracts: Indices, which: Indices | None, seed: int
    ) -> Indices:
        return draw(indptr, contracts, self._shares(indptr, contracts), which, seed)

    def _stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """The fields and the arrays of the plan's file."""
        raise NotImplementedError

    @classmethod
    def _restored(cls, stored: container.Stored) -> Plan:
        raise NotImplementedError
