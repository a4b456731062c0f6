"""Picking a contract for each impression, from its eligible contracts or from its attributes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from balloc._base.errors import InputError
from balloc._base.labelled import Axis
from balloc._base.validate import Floats, Indices, Offsets, offsets, seed_of
from balloc._io.values import header_key
from balloc._serve.matching import is_surely_one_row
from balloc._serving._query import draw, first_repeat
from balloc._serving.labels import Labels
from balloc._serving.requests import Requests, is_series
from balloc._serving.yields import Offer, PlanYields, one_for_each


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
    def _paused(self) -> list[int] | None:
        return None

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

    def match(self, impressions: Any) -> Any:
        """Return the contracts that accept an impression and run at its time.

        Parameters
        ----------
        impressions : dict or table
            As for `serve`.

        Returns
        -------
        ndarray of int, or scipy.sparse.csr_array
            Rising positions in `contract_ids`. For a table, a boolean matrix of impressions x
            contracts. A paused contract is never among them.

        Raises
        ------
        InputError
            If the problem's edges did not come from targeting rules, or a needed time is missing.

        Examples
        --------
        >>> plan = solve(read_problem("examples/three-nodes")).plan
        >>> plan.match({"section": "sport"}).tolist()
        [0, 1]
        >>> plan.match({"section": ["sport", "news"]}).toarray().tolist()
        [[True, True], [False, True]]
        """
        matcher = self._labels.matcher
        if self._is_one(impressions):
            return matcher.matches(impressions, self._paused)
        return matcher.matrix(matcher.sets(impressions, exclude=self._paused))

    def serve(
        self,
        impressions: Any,
        seed: int | None = None,
        *,
        exclude: Any = None,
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
        exclude : collection or sparse matrix, optional
            The ids or positions of contracts to leave out; the shares are worked out without them.
            For a table, they hold for every row, or come as a sparse matrix of impressions x
            contracts. It may also be passed second, in place of the seed.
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
            If the problem's edges did not come from targeting rules, a needed time is missing, an
            excluded contract is unknown, or a contract has a cap that needs counts.

        Examples
        --------
        >>> plan = solve(read_problem("examples/three-nodes")).plan
        >>> plan.serve({"section": "sport"}, seed=1)
        0
        >>> plan.serve({"section": ["sport", "news", "weather"]}, seed=1).shape
        (3,)
        >>> plan.serve({"section": "sport"}, exclude=["trainers", "bank"])
        -1
        """
        if value is None and users_per_impression is None:
            chosen = self._serve_dict(impressions, seed, exclude, spot_price)
            if chosen is not None:
                return chosen
        if exclude is None and _lists_contracts(seed):
            seed, exclude = None, seed
        if is_one := self._is_one(impressions):
            # A Series, another kind of mapping, or exclusions that came second, can be quick too.
            if value is None and users_per_impression is None:
                chosen = self._serve_dict(dict(impressions.items()), seed, exclude, spot_price)
                if chosen is not None:
                    return chosen
            impressions = {header_key(name): [cell] for name, cell in impressions.items()}
        requests = Requests(impressions, is_one, exclude, value, spot_price, users_per_impression)
        found = self._serve_table(requests, seed)
        return int(found[0]) if is_one else found

    def _is_one(self, impressions: Any) -> bool:
        if is_surely_one_row(impressions) or is_series(impressions):
            return True
        return isinstance(impressions, Mapping) and self._labels.rules.is_one_row(impressions)

    def _serve_dict(self, given: Any, seed: Any, exclude: Any, spot_price: Any) -> int | None:
        """The quick way for one dict. None leaves the call to `_serve_table`."""
        if spot_price is not None or _lists_contracts(seed) or not is_surely_one_row(given):
            return None
        contracts = self._labels.matcher.matches(given, exclude)
        return int(self._choose(np.array([0, len(contracts)]), contracts, None, seed_of(seed))[0])

    def _serve_table(self, requests: Requests, seed: int | None) -> Indices:
        offer = Offer(requests.value, requests.spot_price, requests.users_per_impression)
        if any(term is not None for term in offer):
            self._check_offer(offer)
        sets = self._labels.matcher.sets(requests.table, requests.rows, requests.exclude)
        return self._choose(*sets, seed_of(seed))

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


def _lists_contracts(given: object) -> bool:
    return isinstance(given, list | tuple | set | frozenset) or getattr(given, "ndim", 0) > 0
