"""The DIMACS formats for min-cost flow, assignment and maximum flow."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from balloc._base.atomic import StrPath
from balloc._base.errors import InputError, RangeError
from balloc._general.flow.network import MAX_ARCS, Network
from balloc._io.files.source import Source

SPARE_NODES = 10_000_000  # that a file may declare beyond two per line
_INTEGER = r"^[-+]?\d+$"
_NUMBER = r"^[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|(?i:inf|infinity))$"


def read_dimacs(path: StrPath, *, encoding: str | None = None) -> Network:
    """Read a min-cost flow, assignment or maximum flow problem in the DIMACS format.

    Parameters
    ----------
    path : path-like
        A file with the problem line ``p min``, ``p asn`` or ``p max``. It may be gzipped.
    encoding : str, optional
        By default it is found from the file.

    Returns
    -------
    Network
        Node k of the file is node ``k - 1``. An assignment has supplies of 1 and -1. If its sides
        differ in size, the smaller is matched in full, and a last node takes what is left of the
        larger, by arcs of no cost that follow the file's own. A maximum flow problem has its
        ``source`` and ``sink``, and is for `max_flow`. Numbers may be real. A capacity of ``inf``,
        or of -1 on an arc whose lower bound is not negative, means no limit.

    Raises
    ------
    InputError
        Naming the line and the rule that it breaks.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pipe.max")
    ...     _ = path.write_text("p max 2 1\\nn 1 s\\nn 2 t\\na 1 2 5\\n")
    ...     max_flow(read_dimacs(path)).value
    5
    """
    source = Source(path)
    source.settle_encoding(
        encoding or ("latin-1" if source.head[:1] in b"cp" and b"\0" not in source.head else None)
    )
    with source.text() as file:
        text = file.read().replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    lines = pc.utf8_trim_whitespace(
        pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
    )
    kinds = pc.utf8_lower(pc.utf8_slice_codeunits(lines, 0, 1))
    known = pc.is_in(kinds, pa.array(["", "c", "#", "%", "p", "n", "a"], pa.large_string()))
    if (row := pc.index(known, False).as_py()) >= 0:
        raise InputError(
            f"{source.name}, line {row + 1}: a line must start with c, p, n or a, not"
            f" {lines[row].as_py()[:30]!r}"
        )

    select = partial(_Lines, source.name, lines, kinds)
    problem = select("p KIND NODES ARCS")
    if len(problem) != 1:
        place = problem.place(1) if len(problem) else source.name
        raise InputError(f"{place}: there must be exactly one line like 'p min NODES ARCS'")
    if (kind := problem.words(1)[0].as_py()).lower() not in _KINDS:
        raise InputError(
            f"{problem.place(0)}: the problem is {kind[:20]!r}, but must be 'min', 'asn' or 'max'"
        )
    node_form, arc_form, read = _KINDS[kind.lower()]
    nodes = int(problem.counts(2, "the number of nodes", 0, SPARE_NODES + 2 * len(lines))[0])
    declared = int(problem.counts(3, "the number of arcs", 0, MAX_ARCS)[0])
    arcs = select(arc_form)
    if len(arcs) != declared:
        raise InputError(
            f"{problem.place(0)}: it declares {declared:,} arcs, but the file has {len(arcs):,}"
        )
    return read(nodes, select(node_form), arcs)


def _min_cost(nodes: int, supplies: _Lines, arcs: _Lines) -> Network:
    named = supplies.distinct_nodes(nodes, "already has a supply")
    amounts = supplies.numbers(2, "the supply")
    supply = np.zeros(nodes, amounts.dtype)
    supply[named] = amounts
    lower = arcs.numbers(3, "the lower bound")
    capacity, cost = arcs.capacities(4, lower), arcs.numbers(5, "the cost")
    return _network(arcs.name, *arcs.ends(nodes), capacity, cost, supply, lower)


def _assignment(nodes: int, sources: _Lines, arcs: _Lines) -> Network:
    """The n lines list one side, and all other nodes are the other."""
    supply = np.full(nodes, -1)
    supply[sources.distinct_nodes(nodes, "is already listed")] = 1
    tail, head = arcs.ends(nodes)
    arcs.refuse(supply[tail] < 0, 1, "the tail", "must be listed in an n line")
    arcs.refuse(supply[head] > 0, 2, "the head", "must not be listed in an n line")
    if not len(sources) and nodes:
        raise InputError(f"{arcs.name}: an assignment needs an n line for each node of one side")
    cost = arcs.numbers(3, "the cost")
    if supply.sum():
        tail, head, cost, supply = _with_spare_node(tail, head, cost, supply)
    return _network(arcs.name, tail, head, 1, cost, supply)


def _with_spare_node(tail: Any, head: Any, cost: Any, supply: Any) -> tuple[Any, Any, Any, Any]:
    """Balance unequal sides by one more node, which takes the unmatched ones at no cost."""
    surplus = int(supply.sum())
    larger = supply == np.sign(surplus)
    # A file may declare millions of nodes that have no arc. They need none to stay unmatched.
    idle = larger.copy()
    idle[tail] = idle[head] = False
    supply[np.flatnonzero(idle)[: abs(surplus)]] = 0
    if not supply.sum():
        return tail, head, cost, supply
    ends = np.flatnonzero(larger & ~idle)
    spare = np.full(len(ends), len(supply))
    tails, heads = (ends, spare) if surplus > 0 else (spare, ends)
    return (
        np.append(tail, tails),
        np.append(head, heads),
        np.append(cost, np.zeros(len(ends), cost.dtype)),
        np.append(supply, -supply.sum()),
    )


def _maximum(nodes: int, terminals: _Lines, arcs: _Lines) -> Network:
    named = terminals.distinct_nodes(nodes, "is already a terminal").tolist()
    roles = pc.utf8_lower(terminals.words(2)).to_pylist()
    terminals.refuse(~np.isin(roles, ["s", "t"]), 2, "the role", "must be s or t")
    if sorted(roles) != ["s", "t"]:
        raise InputError(f"{arcs.name}: there must be one line 'n NODE s' and one line 'n NODE t'")
    capacity = arcs.capacities(3, 0)
    network = _network(arcs.name, *arcs.ends(nodes), capacity, 0, np.zeros(nodes, np.int64))
    return network._with(source=named[roles.index("s")], sink=named[roles.index("t")])


def _network(
    name: str, tail: Any, head: Any, capacity: Any, cost: Any, supply: Any, lower: Any = None
) -> Network:
    try:
        return Network(tail, head, capacity, cost, supply, lower=lower)._with(_first_node=1)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


# For each kind of problem, the forms of its n and a lines and what makes a network of them.
_KINDS: dict[str, tuple[str, str, Callable[[int, _Lines, _Lines], Network]]] = {
    "min": ("n NODE SUPPLY", "a TAIL HEAD LOWER CAPACITY COST", _min_cost),
    "asn": ("n NODE", "a TAIL HEAD COST", _assignment),
    "max": ("n NODE s|t", "a TAIL HEAD CAPACITY", _maximum),
}
_KINDS["mcf"] = _KINDS["min"]


class _Lines:
    """The lines of one kind, split into words."""

    def __init__(self, name: str, lines: Any, kinds: Any, form: str) -> None:
        self.name, self._width = name, len(form.split())
        self._rows = np.flatnonzero(pc.equal(kinds, form[0]).to_numpy(zero_copy_only=False))
        taken = lines.take(self._rows)
        split = pc.ascii_split_whitespace(taken)
        wrong = pc.list_value_length(split).to_numpy() != self._width
        self._words = split.flatten()
        if not wrong.any():
            wrong = pc.binary_length(self.words(0)).to_numpy() != 1
        if wrong.any():
            at = int(np.argmax(wrong))
            raise InputError(
                f"{self.place(at)}: expected {form!r}, but found {taken[at].as_py()[:60]!r}"
            )

    def __len__(self) -> int:
        return len(self._rows)

    def place(self, at: int) -> str:
        return f"{self.name}, line {self._rows[at] + 1}"

    def words(self, field: int) -> Any:
        return self._words.take(np.arange(len(self)) * self._width + field)

    def refuse(
        self, wrong: Any, field: int, what: str, rule: str, error: type[InputError] = InputError
    ) -> None:
        if wrong.any():
            at = int(np.argmax(wrong))
            raise error(
                f"{self.place(at)}: {what} is {self.words(field)[at].as_py()[:40]}, but {rule}"
            )

    def numbers(self, field: int, what: str, infinite: bool = False) -> NDArray[Any]:
        words = self.words(field)
        if not pc.any(pc.match_substring(words, "x", ignore_case=True)).as_py():
            try:
                return np.array(words.cast(pa.int64()).to_numpy())
            except pa.ArrowInvalid:
                pass
        self.refuse(
            ~pc.match_substring_regex(words, _NUMBER).to_numpy(zero_copy_only=False),
            field,
            what,
            "must be a number",
        )
        words = pc.utf8_ltrim(words, "+")
        values = np.array(words.cast(pa.float64()).to_numpy())
        self.refuse(
            values == -np.inf if infinite else np.isinf(values), field, what, "must be finite"
        )
        if not pc.all(pc.match_substring_regex(words, _INTEGER)).as_py():
            return values
        self.refuse(abs(values) >= 2.0**63, field, what, "must fit in 64 bits", RangeError)
        return np.array(words.cast(pa.int64()).to_numpy())

    def capacities(self, field: int, lower: Any) -> NDArray[Any]:
        """With infinity for no limit. Integers beside it become Python's own, to stay exact."""
        values = self.numbers(field, "the capacity", infinite=True)
        unlimited = ((values == -1) & (lower >= 0)) | (values == np.inf)
        if unlimited.any():
            large = np.flatnonzero((abs(values) >= 2**53) & ~unlimited)
            values = np.where(unlimited, np.inf, values).astype(object if len(large) else float)
            for at, word in zip(large, self.words(field).take(large).to_pylist(), strict=True):
                values[at] = int(word) if re.match(_INTEGER, word) else values[at]
        self.refuse(values < lower, field, "the capacity", "must not be below the lower bound")
        return values

    def ends(self, nodes: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        return self.counts(1, "the tail", 1, nodes) - 1, self.counts(2, "the head", 1, nodes) - 1

    def distinct_nodes(self, nodes: int, rule: str) -> NDArray[np.int64]:
        named = self.counts(1, "the node", 1, nodes) - 1
        repeated = np.ones(len(named), bool)
        repeated[np.unique(named, return_index=True)[1]] = False
        self.refuse(repeated, 1, "the node", rule)
        return named

    def counts(self, field: int, what: str, low: int, high: int) -> NDArray[np.int64]:
        values = self.numbers(field, what)
        wrong = (values < low) | (values > high) | (values != np.floor(values))
        self.refuse(
            wrong, field, what, f"must be a whole number from {low} to the limit of {high:,}"
        )
        return values.astype(np.int64)
