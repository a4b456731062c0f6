"""The kinds of impression in a log."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from balloc._base.validate import Floats
from balloc._io.files.reading import Options, TableFile
from balloc._io.tables import Attributes, Table, frame_table
from balloc._io.tables.totals import counted
from balloc._io.values import Reading, header_key
from balloc._model.rules import Rule, RuleIndex, check_rules, conditions
from balloc._model.rules.dayparts import WEEKDAY
from balloc._planning.booking.sources import Kinds, matched


def log_kinds(log: Any, rules: Sequence[Rule]) -> tuple[Kinds, dict[str, Reading]]:
    """The kinds in a table or a file, and how the rules read its columns."""
    tested = {header_key(test.column): test.column for test in conditions(rules)}
    required = [name for key, name in tested.items() if key != WEEKDAY]  # that may come of a time
    source: TableFile | Table
    batches: Iterable[Table]
    if isinstance(log, str | os.PathLike):
        source = batches = TableFile(log, required, Options())
    else:
        source = frame_table("log", log)
        batches = [source]
    source.expect("count", used=list(tested))

    def counts(batch: Table) -> Floats:
        return np.ones(len(batch)) if "count" in tested else batch.numbers("count", 1.0)

    index, readings, parts = None, {}, []
    for batch, weight in counted(batches, "count", counts):
        attributes = Attributes(batch)
        if index is None:
            place = "targeting[{}]".format
            readings = check_rules(rules, place, attributes, batch.place, every_value=False)
            index = RuleIndex(rules, readings)
        parts.append(matched(index, attributes.only(index.columns), weight))
    return Kinds.joined(parts, len(rules)), readings
