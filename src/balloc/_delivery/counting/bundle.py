"""A bundle: all that a counting server needs until the next plan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.archive import Archive, as_json, packed
from balloc._base.validate import Floats
from balloc._delivery.counting import stored
from balloc._delivery.counting.rates import NodeRates
from balloc._io.values.clock import Clock
from balloc._model.book.terms import Terms
from balloc._serving import PricePlan, Stored
from balloc._serving.kinds import plan_in

FORMAT = 1
KEY_BYTES = 16

# The columns of `Bundle.paces`: Pace of csrc/serving/counting/dispatch.hpp, which explains them.
FLOOR, FLOOR_SLOPE, CEILING, CEILING_SLOPE, RATE, CLOSING, ASAP, URGENCY, RESERVE = range(9)
VALUE, HAS_VALUE, CREDIT, PACE_COLUMNS = 9, 10, 11, 12


@dataclass(frozen=True, eq=False)
class Sampling:
    """How servers draw their samples."""

    attributes: tuple[str, ...]  # the header keys of those that are kept
    rate: float
    user_rate: float
    salt: int  # all servers draw the same users


@dataclass(frozen=True, eq=False)
class Bundle:
    """It never changes. Arrays are by contract."""

    plan: PricePlan  # with the book's ids, rules and flights
    serial: int  # the number of the plan; bundles that share it differ only in their allowances
    made: int  # the instant of the plan
    clock: Clock
    terms: Terms
    weight: Floats
    paces: Floats
    allowance: Floats  # the impressions that it may still get
    delivered_on: Mapping[int, Floats]  # by local day, for the recent ones, if there are daily caps
    sampling: Sampling
    key: bytes  # of the hashes of users
    user_memory: int  # the most bytes for their counts
    has_rates: tuple[bool, bool]  # whether it weighs each of the rates of rates.py
    node_rates: NodeRates | None

    @property
    def ids(self) -> tuple[str, ...]:
        return self.plan.contract_ids or ()

    @property
    def daily_cap(self) -> Floats:
        return self.terms.daily_cap

    @property
    def has_user_cap(self) -> NDArray[np.bool_]:
        return self.terms.having("user_cap")

    def allowance_on(self, day: int) -> Floats:
        """What the daily caps leave on a local day since 1970."""
        return np.maximum(np.floor(self.daily_cap) - self.delivered_on.get(day, 0.0), 0.0)

    def encoded(self) -> bytes:
        header = {
            "balloc": FORMAT,
            "serial": self.serial,
            "made": self.made,
            **vars(self.sampling),
            "key": self.key.hex(),
            "user_memory": self.user_memory,
            "has_spot_price": self.has_rates[0],
            "has_users": self.has_rates[1],
        }
        by_day = np.array(list(self.delivered_on.values()), float)
        members: stored.Members = {
            "bundle": as_json(header),
            "plan": np.frombuffer(self.plan._encoded(), np.uint8),
            "clock": as_json(self.clock.as_json()),
            "terms": as_json(self.terms.as_json()),
            "weight": self.weight,
            "paces": self.paces,
            "allowance": self.allowance,
            "days": np.array(list(self.delivered_on), np.int64),
            "delivered_on": by_day.reshape(len(by_day), len(self.weight)),
        }
        return bytes(packed(members | (self.node_rates.members() if self.node_rates else {})))

    @staticmethod
    def decoded(name: str, content: bytes) -> Bundle:
        file = Archive(name, content, "bundle", FORMAT)
        size = len(weight := stored.stored_numbers(file, "weight", (None,)))
        file.require(weight.all(), "a weight is 0")
        plan = stored_plan(file, size)
        labels = plan._labels
        has_labels = labels.contract_ids, labels.targeting, labels.flights
        file.require(None not in has_labels, "its plan lacks ids, rules or flights")
        days = stored.stored_times(file, "days").tolist()
        by_day = stored.stored_numbers(file, "delivered_on", (len(days), size))
        attributes, rates = file.field("attributes", list), ("rate", "user_rate")
        rate, user_rate = (file.field(name, float) for name in rates)
        salt, memory = file.field("salt", int), file.field("user_memory", int)
        file.require(
            stored.is_texts(attributes)
            and 0 <= min(rate, user_rate) <= max(rate, user_rate) <= 1
            and 0 <= min(salt, memory) <= max(salt, memory) < 2**64,
            "its header is out of range",
        )
        has_rates = file.field("has_spot_price", bool), file.field("has_users", bool)
        return Bundle(
            plan,
            file.field("serial", int),
            stored.stored_time(file, "made", stored.LATEST_TIME),
            file.parsed("clock", Clock.from_json),
            file.parsed("terms", lambda terms: Terms.from_json(terms, size)),
            weight,
            stored_paces(file, plan),
            stored.stored_numbers(file, "allowance", (size,), most=np.inf),
            dict(zip(days, by_day, strict=True)),
            Sampling(tuple(attributes), rate, user_rate, salt),
            stored_key(file),
            memory,
            has_rates,
            NodeRates.from_members(file) if any(has_rates) else None,
        )


def stored_plan(file: Archive, contracts: int) -> PricePlan:
    plan: Any = plan_in(Stored(file.path, file.array("plan", np.uint8, (None,)).tobytes()))
    if not isinstance(plan, PricePlan) or plan._labels.contracts != contracts:
        raise file.damaged("its plan is not for its contracts")
    return plan


def stored_paces(file: Archive, plan: PricePlan) -> Floats:
    paces = file.array("paces", np.float64, (plan._labels.contracts, PACE_COLUMNS))
    has_values = paces[:, HAS_VALUE].any()
    file.require(
        np.isfinite(paces[:, [RATE, URGENCY, VALUE, CREDIT]]).all(), "a pace is out of range"
    )
    file.require(plan._kind != "linear" or not has_values, "a linear plan has values")
    return paces


def stored_key(file: Archive) -> bytes:
    try:
        key = bytes.fromhex(file.field("key", str))
    except ValueError:
        key = b""
    file.require(len(key) == KEY_BYTES, "its key cannot be read")
    return key
