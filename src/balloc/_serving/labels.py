"""What a plan knows of its contracts and nodes besides numbers: counts, ids and rules."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

from balloc._base.errors import InputError
from balloc._base.labelled import Axis, is_pandas
from balloc._base.validate import Indices, Offsets
from balloc._io.values import Reading
from balloc._io.values.clock import Clock
from balloc._model.rules import Flights, Matcher, RuleIndex, Sets, needs_format_2
from balloc._model.rules.names import positions_of

if TYPE_CHECKING:
    from balloc._model.problem import Problem

Texts: TypeAlias = Sequence[str] | None


class Labels:
    """Holds its arguments without copying, and builds each look-up table on first use."""

    def __init__(
        self,
        contracts: int,
        nodes: int,
        contract_ids: Texts = None,
        node_ids: Texts | Callable[[], Texts] = None,
        targeting: Texts = None,
        readings: Mapping[str, Reading] | None = None,
        flights: Flights | None = None,
        spelled_lists: bool = True,
    ) -> None:
        """`spelled_lists` is false for a file from before text such as [a, b] could be a list."""
        self.contracts, self.nodes = int(contracts), int(nodes)
        self.contract_ids, self.targeting = _tuple(contract_ids), _tuple(targeting)
        self._node_ids, self.readings = node_ids, readings or {}
        self.flights, self.spelled_lists = flights, spelled_lists

    @classmethod
    def of(cls, problem: Problem) -> Labels:
        from balloc._model.problem import model_of

        model = model_of(problem)
        ids, rules = (model.contract_ids, model.node_ids), (model.targeting, model.readings)
        return cls(*model.spans.shape, *ids, *rules, model.flights)

    def without_nodes(self) -> Labels:
        if not self.nodes and self._node_ids is None:
            return self
        rules = self.targeting, self.readings, self.flights, self.spelled_lists
        return Labels(self.contracts, 0, self.contract_ids, None, *rules)

    @cached_property
    def node_ids(self) -> tuple[str, ...] | None:
        return _tuple(self._node_ids() if callable(self._node_ids) else self._node_ids)

    @property
    def node_sequence(self) -> Texts:
        """The nodes' ids as they are held, which may be in Arrow."""
        return self.node_ids if callable(self._node_ids) else self._node_ids

    def texts(self) -> dict[str, tuple[str, ...]]:
        """The lists that are present, by their names in a plan file."""
        lists = {name: getattr(self, name) for name in ("contract_ids", "node_ids", "targeting")}
        return {name: texts for name, texts in lists.items() if texts is not None}

    @property
    def fit_format_1(self) -> bool:
        """Whether a release that reads only the first format of plans and shards can serve them."""
        plain = not self.readings and self.flights is None
        return plain and not needs_format_2(self.targeting or ())

    def contract_name(self, position: int) -> str:
        return str(position) if self.contract_ids is None else self.contract_ids[position]

    def contract_positions(self, name: str, values: object) -> Indices:
        """Turn ids or positions into checked positions, in the same shape."""
        return positions_of(name, values, "contract", self.contracts, lambda: self.contract_of)

    def for_each(self, name: str, values: Any, contracts: Any, members: Indices) -> Any:
        """A value for each of a query's `contracts`, whose positions are `members`.

        A Series is matched by contract id if it is indexed by them, and else by the labels of
        `contracts`, if that is a Series too.
        """
        if not is_pandas(values):
            return values
        if self.contract_ids is not None and any(isinstance(label, str) for label in values.index):
            wanted = [self.contract_ids[member] for member in members]
            if list(values.index) != wanted:
                indexed = Axis("contract")
                return indexed.align(name, values).iloc[indexed.positions("contracts", wanted)]
        entries = Axis("entry")
        entries.align("contracts", contracts)
        return entries.align(name, values)

    def node_positions(self, name: str, values: object) -> Indices:
        return positions_of(name, values, "node", self.nodes, lambda: self.node_of)

    @cached_property
    def rules(self) -> RuleIndex:
        if self.targeting is None:
            raise InputError(
                "this plan has no targeting rules, since its problem listed edges; "
                "pass each impression's contracts to choose() instead"
            )

        def place(contract: int) -> str:
            return f"the rule of contract {self.contract_name(contract)}"

        return RuleIndex(self.targeting, self.readings, self.spelled_lists, place)

    @cached_property
    def matcher(self) -> Matcher:
        return Matcher(self.rules, self.flights, ids=self.contract_ids)

    def matcher_reading(self, *fields: str, clock: Clock | None = None) -> Matcher:
        """A matcher that also reads these fields of a request."""
        if not fields and clock is None:
            return self.matcher
        return Matcher(self.rules, self.flights, fields, clock, self.contract_ids)

    def exclusions(self, exclude: Any, rows: int) -> tuple[Offsets | None, Indices]:
        """The contracts to leave out of each row, in compressed rows, or else of every row."""
        return self.matcher.names.exclusions(exclude, rows)

    @property
    def columns(self) -> list[str]:
        """The header keys of all that decides which contracts accept an impression."""
        timed = ["time"] if self.flights is not None else []
        return list(dict.fromkeys([*self.rules.columns, *timed]))

    def accepting_one(self, impression: Mapping[Any, Any]) -> Indices:
        """The contracts whose rules and flights accept one impression."""
        return self.matcher.matches(impression)

    def accepting(self, impressions: Any, rows: int | None = None) -> Sets:
        """The same for a table, in the form of `RuleIndex.sets`."""
        return self.matcher.sets(impressions, rows)

    @cached_property
    def contract_of(self) -> dict[str, int]:
        return {text: at for at, text in enumerate(self.contract_ids or ())}

    @cached_property
    def node_of(self) -> dict[str, int]:
        return {text: at for at, text in enumerate(self.node_ids or ())}

    def __reduce__(self) -> tuple[Any, ...]:
        ids = self.contract_ids, self.node_ids
        rules = self.targeting, self.readings, self.flights, self.spelled_lists
        return Labels, (self.contracts, self.nodes, *ids, *rules)


def _tuple(texts: Texts) -> tuple[str, ...] | None:
    return None if texts is None else tuple(texts)
