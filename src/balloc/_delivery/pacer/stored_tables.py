"""The parts of the state file that all its formats share: the penalty and the contracts."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from balloc._base.archive import Archive, as_json
from balloc._base.errors import InputError
from balloc._base.validate import Floats
from balloc._delivery.counting.stored import Members, is_texts, stored_numbers
from balloc._delivery.tables.book import Book
from balloc._io.values.clock import Clock
from balloc._model.book.terms import Terms
from balloc._model.rules import Flights
from balloc._planning.allocate.penalties import Convex, Penalty, PiecewiseLinear, resolve
from balloc._serving import Labels
from balloc._serving.readings import readings_as_json, readings_from_json


def penalty_as_json(penalty: Penalty) -> dict[str, Any]:
    if isinstance(penalty, Convex):
        raise InputError(
            "a pacer with a Convex penalty cannot be saved, since a file holds no code; use a"
            " PiecewiseLinear one"
        )
    if isinstance(penalty, PiecewiseLinear):
        return {"ratios": penalty.ratios.tolist(), "values": penalty.values.tolist()}
    return {"name": penalty}


def penalty_in(file: Archive) -> Penalty:
    stored = file.field("penalty", dict)
    try:
        penalty: Penalty = stored["name"] if "name" in stored else PiecewiseLinear(**stored)
        resolve(penalty)
    except (InputError, TypeError):
        raise file.damaged("its penalty is unknown") from None
    return penalty


def labels_as_members(book: Book, more: dict[str, Any]) -> Members:
    return {
        "contracts": as_json({"ids": book.ids, "targeting": book.targeting, **more}),
        "readings": as_json(readings_as_json(book.labels.readings)),
        "flights": as_json(book.flights.as_json()),
    }


def labels_in(file: Archive, clock: Clock) -> tuple[Labels, dict[str, Any]]:
    """The ids, rules and flights, and all of the member ``contracts``."""
    texts = file.json("contracts", dict)
    is_valid = all(is_texts(texts.get(name)) for name in ("ids", "targeting", "warned"))
    file.require(
        is_valid
        and len(set(texts["ids"])) == len(texts["ids"]) == len(texts["targeting"])
        and type(texts.get("cancelled")) is dict,
        "'contracts' is not what it should be",
    )
    size = len(texts["ids"])
    stored = file.parsed("flights", partial(Flights.from_json, contracts=size))
    readings, flights = (
        file.parsed("readings", readings_from_json),
        Flights(stored.start, stored.end, clock),
    )
    return Labels(size, 0, texts["ids"], None, texts["targeting"], readings, flights), texts


def book_in(file: Archive, labels: Labels, demand: Floats, weight: Floats, terms: Terms) -> Book:
    file.require(weight.all(), "a weight is 0")
    cost = stored_numbers(file, "shortfall_cost", demand.shape, most=np.inf)
    has_caps = file.has("frequency_cap")
    caps = stored_numbers(file, "frequency_cap", demand.shape, most=np.inf) if has_caps else None
    return Book(labels, demand, weight, cost, terms, caps)
