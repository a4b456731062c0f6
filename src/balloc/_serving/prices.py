"""The plan that `solve` returns: prices and heights, for the kernel in balloc/plan.hpp."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError
from balloc._base.run import Run
from balloc._base.validate import Floats, Indices, Offsets, frozen, seed_of
from balloc._model.book.terms import Terms
from balloc._model.book.tiers import Tiers
from balloc._model.penalties.curves import CURVES
from balloc._model.rules import Matcher
from balloc._serve import plans
from balloc._serving._query import Kernel
from balloc._serving.base import Plan
from balloc._serving.container import Stored
from balloc._serving.labels import Labels
from balloc._serving.requests import Requests, row_options
from balloc._serving.terms import PlanTerms
from balloc._serving.yields import Offer, PlanYields

RATIO, UNIT, PRICE, LEVEL = range(4)  # columns of a ContractEntry
SUPPLY, NODE_PRICE, NODE_LEVEL = range(3)  # and of a NodeEntry


class PricePlan(Kernel, Plan):
    _FILE_KIND = "prices"

    def __init__(
        self,
        labels: Labels,
        penalty: str,
        kind: str,
        contracts: Floats,
        nodes: Floats | None,
        curve: tuple[Floats, Floats] | None,
        tie: float,
        yields: PlanYields | None = None,
        terms: PlanTerms | None = None,
    ) -> None:
        self._labels = labels.without_nodes() if nodes is None else labels
        self._penalty, self._kind, self._tie = penalty, kind, float(tie)
        self._contracts = _held(contracts)
        self._terms = replace(terms, tiers=None) if terms and nodes is None else terms
        self._nodes = None if nodes is None else _held(nodes)
        self._curve = None if curve is None else (_held(curve[0]), _held(curve[1]))
        self._bind(CURVES.index(kind), self._contracts, self._nodes, self._curve, self._tie)
        if yields:
            self._yields = replace(yields, users=None) if nodes is None else yields
        if self._yields.has_value or self._yields.frequency_cap is not None:
            caps = self._yields.frequency_cap, self._yields.users
            self._bind_edge_terms(*(None if part is None else _held(part) for part in caps))
        if self._tiers is not None:
            self._bind_tiers()

    def __reduce__(self) -> tuple[Any, ...]:
        numbers = self._contracts, self._nodes, self._curve, self._tie, self._yields, self._terms
        return PricePlan, (self._labels, self._penalty, self._kind, *numbers)

    def compact(self) -> PricePlan:
        return self._compact_with(self._labels)

    def _compact_with(self, labels: Labels) -> PricePlan:
        """The compact plan under other labels for the same contracts."""
        numbers = self._contracts, None, self._curve, self._tie, self._yields, self._terms
        return PricePlan(labels, self._penalty, self._kind, *numbers)

    def _with_terms(
        self, terms: Terms | None, weight: Floats, tiers: Tiers | None = None
    ) -> PricePlan:
        """The same prices under the terms of line items. `weight` matters for the house ads."""
        numbers = self._contracts, self._nodes, self._curve, self._tie, self._yields
        kept = PlanTerms.of(terms, weight, tiers)
        return PricePlan(self._labels, self._penalty, self._kind, *numbers, kept)

    @property
    def _tiers(self) -> Tiers | None:
        return None if self._terms is None else self._terms.tiers

    @property
    def _paused(self) -> list[int] | None:
        return None if self._terms is None else self._terms.paused

    @cached_property
    def _pricing(self) -> plans.Pricing:
        terms, yields = self._terms, self._yields
        stored = (
            ("", np.zeros(0))
            if terms is None
            else (json.dumps(terms.as_json()), terms.house_weight)
        )
        money = yields.has_spot_price, yields.serving_scale
        return plans.Pricing(self, *money, *stored, self._labels.contract_name)

    @cached_property
    def _core(self) -> tuple[Matcher, plans.Server]:
        matcher = self._labels.matcher_reading(*self._pricing.fields())
        return matcher, plans.Server(self._pricing, matcher.core, not self._yields.has_value)

    @cached_property
    def _serve_dict(self) -> Callable[[Any, Any, Any, Any], int | None]:
        return self._core[1].serve_dict

    def _serve_table(self, requests: Requests, seed: int | None) -> Indices:
        matcher, server = self._core
        batch = matcher.batch(requests.table, requests.rows)
        options, offer = row_options(requests, len(batch), self._labels, self._yields)
        if self._yields or any(term is not None for term in offer):
            self._check_offer(offer)
        # A table with a seed must give the same choices each time, whatever pages came before.
        fresh_pages = seed is not None and not requests.is_one
        return server.serve_batch(batch, options, seed_of(seed), fresh_pages, Run())

    def _shares(self, indptr: Offsets, contracts: Indices, *money: Floats | None) -> Floats:
        if self._terms is None:
            return Kernel._shares(self, indptr, contracts, *money)
        value, spot_price, users = money or Offer()
        return self._pricing.shares(indptr, contracts, value, spot_price, users, Run(1))

    def _forecast(self) -> Floats | None:
        if self._tiers is not None:
            return self._tiers.supply
        return None if self._nodes is None else self._nodes[:, SUPPLY]

    def _amounts(self, contract: Indices, node: Indices) -> Floats:
        return self._gather(contract, node)

    def _check_value(self, is_given: bool) -> None:
        self._yields.check_value(is_given, self._kind)

    def _valued_amounts(self, contract: Indices, node: Indices, value: Floats | None) -> Floats:
        if value is None and self._yields.frequency_cap is None:
            found = self._gather(contract, node)
        else:
            found = self._gather_valued(contract, node, value)
        if (kept := self._terms) and kept.tiers is not None:
            found += kept.tiers.amounts(kept.terms, kept.house_weight, contract, node)
        return found

    def _check_offer(self, offer: Offer) -> None:
        self._yields.check_offer(offer, self._kind)
        has_scale = self._kind != "l2" or self._yields.has_value or self._yields.has_spot_price
        if not has_scale and any(money is not None and money.any() for money in offer[:2]):
            raise InputError("an l2 plan takes value and spot_price only if it was made with one")

    def _offered_shares(self, indptr: Offsets, contracts: Indices, offer: Offer) -> Floats:
        scale = self._yields.serving_scale
        value, spot_price = (None if money is None else money / scale for money in offer[:2])
        return self._shares(indptr, contracts, value, spot_price, offer.users_per_impression)

    def _describe(self) -> dict[str, Any]:
        return {"penalty": self._penalty}

    def _stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        fields: dict[str, Any] = {"penalty": self._penalty, "curve": self._kind}
        arrays = {"contracts": self._contracts}
        if self._nodes is not None:
            arrays["nodes"] = self._nodes
        if self._curve is not None and self._kind == "linear":
            breaks, slopes = self._curve
            fields |= {"breaks": breaks[1:-1].tolist(), "slopes": slopes.tolist(), "tie": self._tie}
        elif self._curve is not None:
            arrays["table"] = np.stack(self._curve)
        more_fields, more_arrays = self._yields.stored()
        terms = self._terms.stored() if self._terms else {}
        return fields | more_fields, arrays | more_arrays | terms

    @classmethod
    def _restored(cls, stored: Stored) -> PricePlan:
        labels, kind = stored.labels, stored.field("curve", str)
        stored.require(kind in CURVES, f"its curve is {kind!r}")
        contracts = stored.array("contracts", np.float64, (labels.contracts, 5))
        stored.require(
            _finite(contracts) and (contracts[:, 0] >= 0).all() and (contracts[:, 1] > 0).all(),
            "a contract's numbers are out of range",
        )
        nodes, curve, tie = None, None, 0.0
        if stored.has("nodes") or labels.nodes:
            nodes = stored.array("nodes", np.float64, (labels.nodes, 4))
            valid = _finite(nodes) and nodes[:, 0].min(initial=0) >= 0
            stored.require(valid, "a node's numbers are out of range")
        if kind == "linear":
            curve, tie = _pieces(stored), stored.field("tie", float)
            stored.require(tie >= 0, "its tie is negative")
        elif kind == "table":
            gains, ratios = table = stored.array("table", np.float64, (2, None))
            valid = _finite(table) and len(gains) >= 2 and ratios[0] >= 0
            rises = (gains[1:] > gains[:-1]).all() and (ratios[1:] >= ratios[:-1]).all()
            stored.require(valid and rises, "its table does not rise")
            curve = gains, ratios
        yields = PlanYields.restored(stored, kind, nodes is not None)
        numbers = contracts, nodes, curve, tie, yields, PlanTerms.restored(stored)
        return cls(labels, stored.field("penalty", str), kind, *numbers)


def _held(values: Floats) -> Floats:
    return frozen(np.require(values, np.float64, ["C", "A"]).view())


def _finite(values: Floats) -> bool:
    return bool(-np.inf < values.min(initial=0) and values.max(initial=0) < np.inf)


def _pieces(stored: Stored) -> tuple[Floats, Floats]:
    inner, slopes = stored.field("breaks", list), stored.field("slopes", list)
    stored.require(
        2 <= len(slopes) == len(inner) + 1 <= 256
        and all(type(value) in (int, float) and abs(value) < 1e308 for value in inner + slopes)
        and [0, *inner] == sorted([0, *inner])
        and slopes == sorted(slopes),
        "its breaks and slopes are not those of a convex penalty",
    )
    return np.array([0, *inner, np.inf], dtype=np.float64), np.array(slopes, dtype=np.float64)
