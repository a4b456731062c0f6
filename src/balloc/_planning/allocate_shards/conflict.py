"""Proving over shards that hard demands cannot be met, by a set that breaks Hall's condition."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InfeasibleError, listing
from balloc._base.validate import TINY, Floats
from balloc._general.proportional.rounds import Search
from balloc._shards.backends import Backend
from balloc._shards.dual import Checkpoint, best_cut
from balloc._shards.store import Store

ROUNDING = 2.0**-40  # the relative error of a sum of supplies, with a wide margin
_DEFICIT_ERROR = 1e-6  # as a share of all hard demand
_NAMED = 5  # contracts in the message


class HardDemands:
    """Each check raises `InfeasibleError` if it finds a conflict."""

    def __init__(
        self, store: Store, backend: Backend, shortfall_cost: Floats, capped: bool
    ) -> None:
        self._is_capped = capped
        self._store, self._backend = store, backend
        self.demand = np.where(shortfall_cost == np.inf, store.demand, 0.0)

    def check_each(self) -> None:
        """Whether one contract alone wants more than its audience."""
        audience = self._store.audience
        if (self.demand > audience * (1 + ROUNDING)).any():
            share = self.demand / np.maximum(audience, TINY)
            raise self._conflict(np.argsort(-share, kind="stable"))
        allowed = self._store.capped_audience
        short = np.flatnonzero(self.demand > allowed * (1 + ROUNDING))
        if self._is_capped and len(short):
            need, most = math.fsum(self.demand[short]), math.fsum(allowed[short])
            ids = self._store.table.column("id").take(short[:_NAMED]).to_pylist()
            raise InfeasibleError(
                f"the problem is oversold by at least {need - most:,.10g} because of frequency"
                f" caps: contracts {listing(ids, len(short), _NAMED)} must get {need:,.12g}, but"
                f" their frequency_cap allows only {most:,.12g}",
                short,
                (),
                need - most,
            )

    def check_dearest(self, prices: Floats) -> None:
        """The prices of contracts in conflict rise above all others. `prices` are negated."""
        order = np.lexsort((prices[:, 0], self.demand == 0))
        size, deficit = best_cut(self._backend, order, self.demand)
        if deficit > ROUNDING * self.demand[order[:size]].sum():
            raise self._conflict(order)
        if self._is_capped:
            size, deficit = best_cut(self._backend, order, self.demand, self._store.frequency_cap)
            if deficit > ROUNDING * self.demand[order[:size]].sum():
                raise self._capped_conflict(np.sort(order[:size]), deficit)

    def _capped_conflict(self, contracts: NDArray[np.intp], deficit: float) -> InfeasibleError:
        """Another set of contracts may fall shorter still."""
        assert self._store.frequency_cap is not None
        caps = np.zeros(len(self.demand))
        caps[contracts] = self._store.frequency_cap[contracts]
        parts, node_ids = self._backend.call("filled", caps)
        nodes, need = np.sort(np.concatenate(parts)), math.fsum(self.demand[contracts])
        ids = self._store.table.column("id").take(contracts[:_NAMED]).to_pylist()
        limits = f"the supply of nodes {listing(node_ids, len(nodes))} and " if len(nodes) else ""
        text = (
            f"the problem is oversold by at least {deficit:,.10g} under its frequency caps:"
            f" contracts {listing(ids, len(contracts), _NAMED)} must get {need:,.12g}, but {limits}"
            f"their frequency_cap on all other nodes leave them only {need - deficit:,.12g}"
        )
        return InfeasibleError(text, contracts, nodes, deficit)

    def _conflict(self, order: NDArray[np.intp]) -> InfeasibleError:
        """A prefix of `order` shows some conflict, and a maximum matching shows the whole of it."""
        search = Search(self._backend, self.demand, None, None, _DEFICIT_ERROR, Checkpoint(None))
        matching = search.run(paper=False)
        orders = order, np.lexsort((-matching.kept, -matching.log_priority))
        cuts = [best_cut(self._backend, candidate, self.demand) for candidate in orders]
        (size, deficit), order = max(zip(cuts, orders, strict=True), key=lambda pair: pair[0][1])
        contracts = np.sort(order[:size][self.demand[order[:size]] > 0])
        parts, node_ids = self._backend.call("reached", np.isin(np.arange(len(order)), contracts))
        nodes, need = np.sort(np.concatenate(parts)), math.fsum(self.demand[contracts])
        ids = self._store.table.column("id").take(contracts[:_NAMED]).to_pylist()
        where = f"only nodes {listing(node_ids, len(nodes))}" if len(nodes) else "no eligible node"
        text = (
            f"the problem is oversold by {deficit:,.10g}: contracts"
            f" {listing(ids, len(contracts), _NAMED)} must get {need:,.12g} but can use {where}"
        )
        return InfeasibleError(text, contracts, nodes, deficit)
