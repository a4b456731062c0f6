"""The plan file: a plan's labels and numbers in an archive. docs/plan-format.md specifies it."""

from __future__ import annotations

import mmap
import os
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

from numpy.typing import NDArray

from balloc._base.archive import Archive, as_json, content_of, packed
from balloc._base.atomic import StrPath
from balloc._base.graph import MAX_VERTICES
from balloc._model.rules import Flights
from balloc._serving.labels import Labels
from balloc._serving.readings import needs_format_3, readings_as_json, readings_from_json

FORMAT = 3  # the newest; a plan is written in the oldest format that can hold it


def encoded(
    labels: Labels, fields: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> memoryview:
    """The bytes of a plan file. The same plan always gives the same bytes."""
    older = 1 if labels.fit_format_1 and "yields" not in fields else 2
    header = {
        "balloc": FORMAT if "terms" in arrays or needs_format_3(labels.readings) else older,
        "size": [labels.contracts, labels.nodes],
        **({"lists": True} if labels.targeting and labels.spelled_lists else {}),
        **fields,
    }
    members = {"plan": as_json(header), **arrays}
    members.update({name: as_json(texts) for name, texts in labels.texts().items()})
    if labels.readings:
        members["readings"] = as_json(readings_as_json(labels.readings))
    if labels.flights is not None:
        members["flights"] = as_json(labels.flights.as_json())
    return packed(members)


class Stored(Archive):
    """A plan file that has been verified."""

    def __init__(self, path: str, content: mmap.mmap | bytes) -> None:
        super().__init__(path, content, "plan", FORMAT)

    @cached_property
    def labels(self) -> Labels:
        size = self.field("size", list)
        valid = len(size) == 2 and all(type(n) is int and 0 <= n <= MAX_VERTICES for n in size)
        self.require(valid, "the field 'size' is not two counts")
        contracts, nodes = size
        flights = partial(Flights.from_json, contracts=contracts)
        return Labels(
            contracts,
            nodes,
            self._texts("contract_ids", contracts),
            # Most servers never use the nodes' ids, and there may be millions.
            partial(self._texts, "node_ids", nodes),
            self._texts("targeting", contracts),
            self.parsed("readings", readings_from_json) if self.has("readings") else {},
            self.parsed("flights", flights) if self.has("flights") else None,
            self.has_field("lists") or self.field("balloc", int) > 1,
        )

    def _texts(self, name: str, length: int) -> tuple[str, ...] | None:
        if name not in self._members:
            return None
        texts = tuple(self.json(name, list))
        valid = len(texts) == length and set(map(type, texts)) <= {str}
        self.require(valid, f"{name!r} is not a list of {length} texts")
        self.require(name == "targeting" or len(set(texts)) == length, f"{name!r} repeats an id")
        return texts


def read(path: StrPath, mapped: bool) -> Stored:
    """Open a file and verify it. No allocation depends on a size that the file only declares."""
    content = content_of(path, mapped)
    return Stored(os.fspath(path), content)
