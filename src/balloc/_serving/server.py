"""Picking a contract for each impression, from its eligible contracts or from its attributes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from balloc._base.errors import InputError
from balloc._base.graph import Graph, weighted
from balloc._base.labelled import Axis, is_pandas
from balloc._base.validate import Floats, Indices, Offsets, offsets, seed_of
from balloc._io.matrices import matrix_of
from balloc._io.values import Value, column_of, header_key, table_columns
from balloc._io.values.numbers import Number
from balloc._serving._query import draw, first_repeat
from balloc._serving.labels import Labels
from balloc._serving.yields import Offer, PlanYields, checked_money, one_for_each


class Server:
    """Picks a contract for each impression. Every `Plan` is one, and `Plan.server` returns one.

    Examples
    --------
    >>> server = solve(read_problem("examples/three-nodes")).plan.server()
    >>> server.contract_ids[server.serve({"section": "sport"}, seed=1)]
    'trainers'
    """

    _labels: Labels
    _yields = PlanYields()

    @property
    def contract_ids(self) -> tuple[str, ...] | None:
        """Each contract's id, if the problem had ids."""
        return self._labels.contract_ids

    @property
    def node_ids(self) -> tuple[str, ...] | None:
        """Each node's id, if the problem had ids and the plan has its nodes."""
        return self._labels.node_ids

    @property
    def targeting(self) -> tuple[str, ...] | None:
        """Each contract's rule, if the problem's edges came from rules."""
        return self._labels.targeting

    def choose(
        self,
        indptr: ArrayLike,
        contracts: ArrayLike,
        seed: int | None = None,
        *,
        value: Any = None,
        spot_price: ArrayLike | None = None,
        users_per_impression: ArrayLike | None = None,
    ) -> Indices:
        """Draw a contract for each impression of a batch, given the contracts that accept it.

        Parameters
        ----------
        indptr, contracts : array_like
            Impression k is accepted by ``contracts[indptr[k]:indptr[k + 1]]``, which are positions
            or ids.
        seed : int, optional
            The same seed gives the same choices, so leave it out in a live server.
        value : array_like, optional
            One for each entry of `contracts`. See `Plan.shares`.
        spot_price, users_per_impression : array_like, optional
            One for each impression. See `Plan.shares`.

        Returns
        -------
        ndarray of int
            For each impression a contract's position, or -1 to leave it unsold.

        Raises
        ------
        InputError
            If a contract is unknown or is named twice for one impression, or `indptr` is malformed.

        Examples
        --------
        Both contracts accept the first impression, and none accepts the second:

        >>> plan = solve(read_problem("examples/three-nodes")).plan
        >>> plan.choose([0, 2, 2], ["trainers", "bank"], seed=1).tolist()
        [0, -1]
        """
        sets = self._checked_sets(indptr, contracts)
        offer = self._offer(sets, contracts, value, spot_price, users_per_impression)
        if offer is None:
            return self._choose(*sets, None, seed_of(seed))
        return draw(*sets, self._offered_shares(*sets, offer), None, seed_of(seed))

    def serve(
        self,
        impressions: Any,
        seed: int | None = None,
        *,
        value: Any = None,
        spot_price: ArrayLike | None = None,
        users_per_impression: ArrayLike | None = None,
    ) -> Any:
        """Draw a contract for each impression, given its attributes.

        The plan's targeting rules decide which contracts accept an impression. A missing attribute
        meets only ``is missing``, and not ``!=`` or ``not``. An attribute may be a list, such as a
        user's segments. If any contract has a flight, an impression needs a ``time``, which is in
        the time zone of the supply table unless it names its own.

        Parameters
        ----------
        impressions : dict or table
            One dict of attributes, or a pandas, Polars or Arrow table, or a dict of columns.
        seed : int, optional
            The same seed gives the same choices, so leave it out in a live server.
        value : array_like, optional
            One for each of the plan's contracts, or a matrix of impressions x contracts.
        spot_price, users_per_impression : array_like, optional
            One for each impression: see `Plan.shares`. If the plan was made with spot prices or
            caps, each may also come as an attribute of its name.

        Returns
        -------
        int or ndarray of int
            A position in `contract_ids`, or -1 to leave the impression unsold. For a table, an
            array with one for each row.

        Raises
        ------
        InputError
            If the problem's edges did not come from targeting rules, or a needed time is missing.

        Examples
        --------
        >>> plan = solve(read_problem("examples/three-nodes")).plan
        >>> plan.serve({"section": "sport"}, seed=1)
        0
        >>> plan.serve({"section": ["sport", "news", "weather"]}, seed=1).shape
        (3,)
        """
        rules, seed = self._labels.rules, seed_of(seed)
        is_one = _is_series(impressions) or (
            isinstance(impressions, Mapping) and rules.is_one_row(impressions)
        )
        terms = value, spot_price, users_per_impression
        if self._yields or any(term is not None for term in terms):
            chosen = self._serve_offered(impressions, is_one, seed, *terms)
            return int(chosen[0]) if is_one else chosen
        if is_one:
            contracts = self._labels.accepting_one(impressions)
            return int(self._choose(np.array([0, len(contracts)]), contracts, None, seed)[0])
        return self._choose(*self._labels.accepting(impressions), seed)

    def _serve_offered(
        self, impressions: Any, is_one: bool, seed: int, value: Any, spot_price: Any, users: Any
    ) -> Indices:
        """Impressions with the same contracts may differ in these terms, so each gets a set."""
        labels, rows = self._labels, Axis("impression")
        if is_one:
            members = labels.accepting_one(impressions)
            sets = Graph(np.array([0, len(members)]), members, labels.contracts)
        else:
            indptr, members, which = labels.accepting(impressions)
            sets = Graph(indptr, members, labels.contracts).take(which)
            rows.align("impressions", impressions)
        if spot_price is None and self._yields.has_spot_price:
            spot_price = _attribute("spot_price", impressions, is_one)
        else:
            spot_price = rows.align("spot_price", spot_price)
        if value is not None:
            value = entry_values(value, sets, rows, Axis("contract", labels.contract_ids))
        if users is None and self._yields.frequency_cap is not None:
            users = _attribute("users_per_impression", impressions, is_one)
        else:
            users = rows.align("users_per_impression", users)
        pattern = sets.indptr, sets.indices
        offer = self._offer(pattern, None, value, spot_price, users) or Offer()
        return draw(*pattern, self._offered_shares(*pattern, offer), None, seed)

    def _offer(
        self, sets: tuple[Offsets, Indices], contracts: Any, value: Any, spot_price: Any, users: Any
    ) -> Offer | None:
        """The checked terms, or None if neither the caller nor the plan has any."""
        if value is None and spot_price is None and users is None and not self._yields:
            return None
        (indptr, members), impressions = sets, Axis("impression")
        value = self._labels.for_each("value", value, contracts, members)
        by_set = (
            one_for_each(name, impressions.align(name, given), len(indptr) - 1, "impression")
            for name, given in (("spot_price", spot_price), ("users_per_impression", users))
        )
        offer = Offer(one_for_each("value", value, len(members), "of contracts"), *by_set)
        self._check_offer(offer)
        return offer

    def _check_offer(self, offer: Offer) -> None:
        name = next(name for name, given in offer._asdict().items() if given is not None)
        raise InputError(f"only a plan of prices, from an exact solve, takes {name}")

    def _offered_shares(self, indptr: Offsets, contracts: Indices, offer: Offer) -> Floats:
        raise NotImplementedError

    def _checked_sets(self, indptr: object, contracts: object) -> tuple[Offsets, Indices]:
        members = self._labels.contract_positions("contracts", contracts)
        if members.ndim != 1:
            raise InputError(f"contracts must be one-dimensional, but has shape {members.shape}")
        if indptr is None:
            starts = np.array([0, len(members)], dtype=np.int64)
        else:
            starts = offsets("indptr", indptr, len(members))
        if (k := first_repeat(starts, members)) >= 0:
            where = "" if indptr is None else f" for impression {k}"
            raise InputError(f"contracts names a contract twice{where}")
        return starts, members

    def _choose(
        self, indptr: Offsets, contracts: Indices, which: Indices | None, seed: int
    ) -> Indices:
        """Impression i has the checked set ``which[i]``, or set i."""
        raise NotImplementedError


def _attribute(wanted: str, impressions: Any, is_one: bool) -> Any:
    """A column of numbers, or None. It is read as in any table, where an empty spot price is 0."""
    if is_one:
        columns: Any = {header_key(name): [cell] for name, cell in impressions.items()}
    else:
        columns = table_columns(impressions, "impressions")[0]
    if (cells := columns.get(header_key(wanted))) is None:
        return None
    found = np.asarray(cells) if hasattr(cells, "__array__") else None
    if found is None or found.dtype.kind not in "iuf":
        column = column_of(wanted, cells)
        found = np.array([_size_of(wanted, value) for value in column.values()])[column.codes]
    return np.where(np.isnan(found), 0.0, found) if wanted == "spot_price" else found


def _size_of(name: str, value: Value | None) -> float:
    if value is None:
        return np.nan
    if not isinstance(value.meaning, Number):
        raise InputError(f"an impression's {name} is {value.text[:60]!r}, which is not a number")
    return value.meaning.size


def entry_values(value: Any, sets: Graph, impressions: Axis, contracts: Axis) -> Floats:
    """A value for each entry of the sets, from a number, a vector or a matrix."""
    value = contracts.align("value", value) if _is_series(value) else value
    value = matrix_of("value", value, impressions, contracts, sets.shape, ["value"])
    is_sparse = hasattr(value, "tocsr")
    if is_sparse and value.shape == sets.shape:
        pattern, data = weighted("value", value)
        return np.append(data, 0.0)[pattern.find(sets)]
    found = value if is_sparse else checked_money("value", value)
    if is_sparse or found.shape not in ((), (sets.columns,), sets.shape):
        raise InputError(
            f"value must have an entry for each of the plan's {sets.columns:,} contracts, or the"
            f" shape {sets.shape}, but has shape {found.shape}"
        )
    return np.asarray(np.broadcast_to(found, sets.shape)[sets.edge_rows(), sets.indices])


def _is_series(impressions: Any) -> bool:
    """Whether this is one row of a pandas table."""
    return is_pandas(impressions) and impressions.ndim == 1
