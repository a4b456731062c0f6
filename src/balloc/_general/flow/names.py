"""Numbering the nodes of a network whose arcs give them by name."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from itertools import repeat
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError, warn
from balloc._base.labelled import is_pandas
from balloc._base.validate import Indices, numeric, require

Names: TypeAlias = NDArray[np.object_]

# Node numbers may leave this many unused, and this many more for each arc. Beyond that they are
# taken for names, so that memory stays in proportion to the arcs.
_SPARE_NUMBERS, _SPARE_PER_ARC = 2**16, 4


def as_names(names: Collection[Hashable]) -> Names:
    """A vector of objects, even where those are tuples."""
    return np.fromiter(names, object, len(names))


def number_by_supply(tail: Any, head: Any, supply: Any) -> tuple[Any, Any, Any, Names | None]:
    """Return tail, head, supply and the nodes' names, if the supply's labels are what arcs name."""
    if isinstance(supply, Mapping):
        names, values = list(supply), list(supply.values())
    elif is_pandas(supply):
        names, values = supply.index.tolist(), supply
    else:
        return tail, head, supply, None
    if names == list(range(len(names))):
        return tail, head, values, None
    place = {name: k for k, name in enumerate(names)}
    ends = {"tail": _listed("tail", tail), "head": _listed("head", head)}
    found = {side: _look_up(side, nodes, place) for side, nodes in ends.items()}
    known = np.concatenate(list(found.values())) >= 0
    if known.all() and len(place) == len(names):
        return found["tail"], found["head"], values, as_names(names)
    if not isinstance(supply, Mapping) and all(_are_positions(e, names) for e in ends.values()):
        if known.any():
            warn("tail and head do not match the labels of supply, so they are read as positions")
        return tail, head, values, None
    for side, nodes in ends.items():
        require(side, as_names(nodes), found[side] >= 0, "must be one of the labels of supply")
    repeated = next(name for k, name in enumerate(names) if place[name] != k)
    raise InputError(f"supply has the label {repeated!r} more than once")


def number_by_arcs(
    tail: Any, head: Any, terminals: list[Any]
) -> tuple[Any, Any, int, Names | None]:
    """Return tail, head, the number of nodes and their names, where no supply lists the nodes."""
    if all(isinstance(end, int | np.integer) for end in terminals):
        tails, heads = _node_numbers("tail", tail), _node_numbers("head", head)
        if tails is not None and heads is not None:
            terminals = [int(end) for end in terminals]
            nodes = 1 + max(int(tails.max(initial=0)), int(heads.max(initial=0)), *terminals)
            if nodes <= _SPARE_PER_ARC * tails.size + _SPARE_NUMBERS:
                return tails, heads, nodes, None
            tail, head = tails, heads
    else:
        terminals = []  # a name that no arc has is more likely a slip than a node
    tail, head = _listed("tail", tail), _listed("head", head)
    try:
        names = list(dict.fromkeys([*tail, *head, *terminals]))
    except TypeError as error:
        raise InputError(f"tail and head must hold nodes: {error}") from None
    if any(name is None or (name != name) is not False for name in names):
        raise InputError("tail and head must hold nodes, but have a missing value")
    place = {name: k for k, name in enumerate(names)}
    return _look_up("tail", tail, place), _look_up("head", head, place), len(names), as_names(names)


def _node_numbers(name: str, values: object) -> NDArray[Any] | None:
    """The values if they are numbers, which must then be whole and not negative."""
    try:
        array = numeric(name, values)
    except InputError:
        return None
    if array.dtype.kind == "f":
        whole = (array == np.floor(array)) & (abs(array) <= 2.0**53)
        require(name, array, whole, "must be a whole number")
        array = array.astype(np.int64)
    require(name, array, array >= 0, "must not be negative")
    return array


def _listed(name: str, values: Any) -> list[Any]:
    if getattr(values, "ndim", 1) != 1 or not hasattr(values, "__len__"):
        raise InputError(f"{name} must be a vector with a node for each arc")
    convert = getattr(values, "tolist", None) or getattr(values, "to_pylist", None)
    return list(convert() if convert else values)


def _look_up(name: str, nodes: list[Any], place: Mapping[Any, int]) -> Indices:
    try:
        return np.fromiter(map(place.get, nodes, repeat(-1)), np.int32, len(nodes))
    except TypeError as error:
        raise InputError(f"{name} must hold nodes: {error}") from None


def _are_positions(nodes: list[Any], names: list[Any]) -> bool:
    return set(nodes) <= set(range(len(names)))
