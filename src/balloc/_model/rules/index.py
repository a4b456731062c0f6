"""Many rules as one circuit of ands and ors, run on bitsets of 64 rows a word.

Equal conditions and equal parts of rules are computed once. Values that no rule tells apart form a
class, and rows of equal classes are matched once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError
from balloc._base.validate import Indices, Offsets, frozen
from balloc._io.values import Reading, column_of, header_key, table_columns
from balloc._io.values.cells import is_list, members_of
from balloc._io.values.value import PLAIN
from balloc._model.rules.attribute import Attribute, Classes, ValueClass, packed
from balloc._model.rules.parser import Condition, Rule

_WORD_BITS = 64
_BATCH_WORDS = 1 << 21  # over all wires, so that a batch takes 16 MiB
_MOST_WORDS = 512  # on one wire, so that a row's number within a batch fits in 16 bits
_CACHED_ROWS = 4096  # kinds of single impression whose rules are remembered
_SIZED_SINGLES = str, bytes, set, frozenset, Mapping  # these have a length, but are no columns
_ALWAYS = 0  # the wire that is on in every row


class RuleIndex:
    """Matches rows against rules. `readings` are those that `check_rules` returned for them.

    An attribute that is not among them is read as `otherwise` says.
    """

    def __init__(
        self,
        rules: Sequence[Rule],
        readings: Mapping[str, Reading] | None = None,
        otherwise: Reading = PLAIN,
    ) -> None:
        self._wire: dict[object, int] = {(True, ()): _ALWAYS}
        self._depth = [0]
        self._outputs = np.array([self._add(rule) for rule in rules], dtype=np.intp)
        by_column: dict[str, dict[Condition, int]] = defaultdict(dict)
        layers: dict[tuple[int, bool], list[tuple[int, tuple[int, ...]]]] = defaultdict(list)
        key: Any
        for key, wire in self._wire.items():
            if isinstance(key, Condition):
                by_column[key.column][key] = wire
            elif wire != _ALWAYS:
                layers[self._depth[wire], key[0]].append((wire, key[1]))
        self._attributes = {
            name: Attribute(name, wires, (readings or {}).get(name, otherwise))
            for name, wires in by_column.items()
        }
        self._layers = [
            (
                np.bitwise_and if every else np.bitwise_or,
                np.array([wire for wire, _ in gates]),
                np.concatenate([inputs for _, inputs in gates]),
                np.cumsum([0, *(len(inputs) for _, inputs in gates[:-1])]),
            )
            for (_, every), gates in sorted(layers.items())
        ]
        self._size = len(self._wire) + len(rules) + sum(len(layer[2]) for layer in self._layers)
        self._match_one = lru_cache(maxsize=_CACHED_ROWS)(self._match_class)

    def __len__(self) -> int:
        return len(self._outputs)

    @property
    def columns(self) -> list[str]:
        """The header keys that the rules test."""
        return list(self._attributes)

    def is_one_row(self, given: Mapping[Any, Any]) -> bool:
        """Whether a dict is one impression, and not a table of columns."""
        for value in given.values():
            if not hasattr(value, "__len__") or isinstance(value, _SIZED_SINGLES):
                return True
        if not given:
            return True
        # With nothing but lists in it, it is one impression if its attributes' values are lists.
        tested = [
            (self._attributes[_key_of(name)].reading, cells)
            for name, cells in given.items()
            if _key_of(name) in self._attributes
        ]
        return bool(tested) and all(
            reading.lists and _is_flat_list(cells) for reading, cells in tested
        )

    def classes(self, column: str, cells: Any) -> Indices:
        """Number a tested column's rows, equally where no rule tells them apart."""
        return self._attributes[column].classes(column_of(column, cells))[1]

    def matches(self, row: Mapping[Any, Any]) -> Indices:
        """The rules that one row meets."""
        given = {_key_of(name): value for name, value in row.items()}
        classes = [
            attribute.class_of(given.get(name)) for name, attribute in self._attributes.items()
        ]
        return self._match_one(tuple(classes))

    def sets(self, table: Any, rows: int | None = None) -> tuple[Offsets, Indices, Indices]:
        """The rules that each kind of row meets, in compressed rows, and each row's kind.

        `rows` is the length of a table that may have no column.
        """
        columns, size = table_columns(table, "impressions")
        size = size if rows is None else rows
        if size >= 2**31:
            raise InputError("a table of impressions must have fewer than 2^31 rows")
        kind, kinds, parts = np.zeros(size, np.int64), 1, []
        for name, attribute in self._attributes.items():
            if name in columns:
                classes, codes = attribute.classes(column_of(name, columns[name]))
            else:
                classes, codes = (
                    attribute.table([attribute.class_of(None)]),
                    np.zeros(size, np.int32),
                )
            parts.append((classes, codes))
            if kinds * len(classes) >= 2**62:
                kind, kinds = np.unique(kind, return_inverse=True)[1], size
            kind, kinds = kind * len(classes) + codes, kinds * len(classes)
        sample, which = distinct_kinds(kind, kinds)
        found = list(self._run([(classes, codes[sample]) for classes, codes in parts], len(sample)))
        counts = np.concatenate([np.zeros(1, np.int64), *(counts for counts, _ in found)])
        rules = np.concatenate([np.zeros(0, np.int32), *(rules for _, rules in found)])
        return np.cumsum(counts), rules, which

    def audiences(self, table: Any, rows: int | None = None) -> Any:
        """A boolean CSR matrix of rules x rows."""
        from scipy.sparse import csr_array

        indptr, met, kind = self.sets(table, rows)
        narrow = indptr.astype(np.int32) if len(met) < 2**31 else indptr
        shape = len(indptr) - 1, len(self)
        return csr_array((np.ones(len(met), bool), met, narrow), shape=shape)[kind].T.tocsr()

    def _add(self, rule: Rule) -> int:
        key: object
        if isinstance(rule, Condition):
            key, depth = rule._replace(column=_key_of(rule.column)), 0
        else:
            inputs = tuple(sorted({self._add(part) for part in rule.parts}))
            key, depth = (rule.every, inputs), 1 + max((self._depth[w] for w in inputs), default=0)
        if key not in self._wire:
            self._wire[key] = len(self._depth)
            self._depth.append(depth)
        return self._wire[key]

    def _match_class(self, classes: tuple[ValueClass, ...]) -> Indices:
        first = np.zeros(1, np.int32)
        parts = [
            (attribute.table([value_class]), first)
            for attribute, value_class in zip(self._attributes.values(), classes, strict=True)
        ]
        return frozen(next(self._run(parts, 1))[1])

    def _run(
        self, parts: list[tuple[Classes, Indices]], size: int
    ) -> Iterator[tuple[Offsets, Indices]]:
        """For each batch of rows, how many rules each meets, and those rules row by row.

        `parts` has each attribute's classes, and each row's class among them.
        """
        step = _WORD_BITS * min(max(_BATCH_WORDS // self._size, 1), _MOST_WORDS)
        for first in range(0, size, step):
            rows = min(step, size - first)
            wires = np.empty((len(self._wire), -(-rows // _WORD_BITS)), np.uint64)
            wires[_ALWAYS] = packed(np.ones(rows, bool))
            for attribute, (classes, codes) in zip(self._attributes.values(), parts, strict=True):
                attribute.fill(wires, classes, codes[first : first + rows])
            for gate, outputs, inputs, starts in self._layers:
                wires[outputs] = gate.reduceat(wires[inputs], starts)
            met = wires[self._outputs]
            met[:, -1] &= wires[_ALWAYS, -1]  # the last word may have more bits than rows
            rule, word = np.nonzero(met)
            bit = np.flatnonzero(np.unpackbits(met[rule, word].view(np.uint8), bitorder="little"))
            row = (word[bit >> 6] * 64 + (bit & 63)).astype(np.uint16)
            order = np.argsort(row, kind="stable")
            yield np.bincount(row, minlength=rows), rule.astype(np.int32)[bit >> 6][order]


_key_of = lru_cache(maxsize=1024)(header_key)


def _is_flat_list(cells: Any) -> bool:
    """Whether this is the value of a list-valued attribute, and not a column of such values."""
    return isinstance(cells, list | tuple | np.ndarray) and not any(
        cell is None or is_list(cell) or (isinstance(cell, str) and members_of(cell) is not None)
        for cell in cells
    )


def distinct_kinds(kind: Offsets, kinds: int) -> tuple[NDArray[np.intp], Indices]:
    """One row of each kind that occurs, and each row's place among those."""
    if kinds > 8 * len(kind):
        _, sample, which = np.unique(kind, return_index=True, return_inverse=True)
        return sample, which.astype(np.int32)
    row = np.full(kinds, -1, np.intp)
    row[kind] = np.arange(len(kind))
    return row[row >= 0], (np.cumsum(row >= 0, dtype=np.int32) - 1)[kind]
