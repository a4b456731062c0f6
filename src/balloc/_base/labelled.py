"""Matching pandas inputs by their labels, without importing pandas."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from balloc._base.errors import InputError, listing, warn


class _Labels(NamedTuple):
    owner: str  # the argument that they came with
    values: Sequence[Any]
    # An index of whole numbers without a name may be just what sorting or filtering left behind.
    row_numbers: bool = False
    is_index: bool = True


class Axis:
    """The contracts, the nodes or the like of one call, in the order of the first labels given.

    Every later argument that has labels is put in that order. One without labels, such as a list
    or a Series with pandas' default index, is taken by position.

    Parameters
    ----------
    noun : str
        What lies along the axis, for messages.
    ids : sequence of str, optional
        Labels that are known from the start.
    given : object, optional
        The argument that `ids` came from. If it is a Series, its own index counts as labels too.
    """

    def __init__(self, noun: str, ids: Sequence[str] | None = None, given: Any = None) -> None:
        self.noun = noun
        self._known = [] if ids is None else [_Labels(f"the {noun} ids", ids, is_index=False)]
        self._numbered: str | None = None  # an argument that came with the default index
        if is_pandas(given) and _is_default(given.index):
            self._numbered = f"the {noun}s"
        elif is_pandas(given):
            self._known.append(_labels_of(f"the index of the {noun}s", given.index))

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def labels(self) -> Sequence[Any]:
        """There are none until an argument brings some."""
        return self._known[0].values if self._known else ()

    def copy(self) -> Axis:
        """An axis that can take up more labels without changing this one."""
        twin = Axis(self.noun)
        twin._known = list(self._known)
        return twin

    def align(self, name: str, values: Any) -> Any:
        """Return a Series, or a frame's rows, in this axis's order; anything else as it is."""
        order = self.order(name, values.index) if is_pandas(values) else None
        return values if order is None else values.iloc[order]

    def strip(self, name: str, values: Any) -> Any:
        """As `align`, but without the labels, for a function that would match them again."""
        return self.align(name, values).to_numpy() if is_pandas(values) else values

    def order(self, name: str, index: Any) -> NDArray[np.intp] | None:
        """Where each of this axis's labels stands in a pandas index, or None to go by position."""
        if _is_default(index):
            self._numbered = self._numbered or name
            for known in self._known:
                self._warn_if_shuffled(known, name)
            return None
        given = _labels_of(name, index)
        if any(list(known.values) == given.values for known in self._known):
            return None
        if (order := self.permutation(given.values)) is not None:
            return order
        if rivals := [known for known in self._known if _should_agree(known, given)]:
            alike = (known for known in rivals if known.row_numbers == given.row_numbers)
            self._report_mismatch(next(alike, rivals[0]), given)
            return None
        if self._numbered is not None:
            self._warn_if_shuffled(given, self._numbered)
        self._known.append(given)
        return None

    def order_of_names(self, name: str, names: Sequence[str]) -> NDArray[np.intp] | None:
        """As `order`, for the column names of Polars or Arrow, which are labels only if any is."""
        order = self.permutation(names)
        for known in self._known if order is None else ():
            if not set(names).isdisjoint(map(str, known.values)):
                self._report_mismatch(known, _Labels(name, names))
        return order

    def permutation(self, labels: Sequence[Any]) -> NDArray[np.intp] | None:
        """Where each of this axis's labels stands among these, if they are the same ones."""
        orders = (_permutation(known.values, labels) for known in self._known)
        return next((order for order in orders if order is not None), None)

    def is_named_by(self, index: Any) -> bool:
        """Whether a pandas index has this axis's labels, and they are more than row numbers."""
        is_numbering = _labels_of("", index).row_numbers
        return not is_numbering and self.permutation(index.tolist()) is not None

    def holds(self, labels: Iterable[Any]) -> bool:
        """Whether these are all labels of this axis."""
        texts = set(map(str, labels))
        return any(texts <= set(map(str, known.values)) for known in self._known)

    def positions(self, name: str, values: Any) -> Any:
        """Turn labels into positions. Numbers that are not all labels are positions already."""
        if not self._known or np.ndim(values) != 1:
            return values
        cells = values.tolist() if hasattr(values, "tolist") else list(values)
        texts = list(map(str, cells))
        for known in self._known:
            place = {str(label): at for at, label in enumerate(known.values)}
            if all(text in place for text in texts):
                if len(place) < len(known.values):
                    raise InputError(f"{known.owner} repeats a label, so {name} cannot name it")
                return np.array([place[text] for text in texts], np.intp)
        known = self._known[0]
        labels = set(map(str, known.values))
        stray = next(cell for cell in cells if str(cell) not in labels)
        if isinstance(stray, str) or (_are_numbers(known.values) and not known.row_numbers):
            raise InputError(
                f"{name} has {stray!r}, which is not among the labels of {known.owner}"
            )
        return values

    def _warn_if_shuffled(self, labels: _Labels, numbered: str) -> None:
        """Labels 0 to n - 1 in another order may or may not mean the rows of a default index."""
        if not _are_numbers(labels.values):
            return
        rows = list(range(len(labels.values)))
        if list(labels.values) != rows and sorted(labels.values) == rows:
            warn(
                f"{labels.owner} has the labels 0 to {len(rows) - 1} in another order than"
                f" {numbered}, whose index is pandas' default, so they are matched by position;"
                " call sort_index() to match them by label, or to_numpy() to keep this"
            )

    def _report_mismatch(self, known: _Labels, given: _Labels) -> None:
        ours, theirs = (dict.fromkeys(map(str, labels.values)) for labels in (known, given))
        extra = [repr(text) for text in theirs if text not in ours]
        lacking = [repr(text) for text in ours if text not in theirs]
        faults = [
            f"only {owner} has {listing(labels, len(labels))}"
            for owner, labels in ((given.owner, extra), (known.owner, lacking))
            if labels
        ]
        text = (
            f"the {self.noun} labels of {given.owner} and {known.owner} disagree:"
            f" {'; '.join(faults) or 'a label is repeated'}"
        )
        unrelated = given.row_numbers or known.row_numbers or len(extra) == len(theirs)
        if not unrelated or len(known.values) != len(given.values):
            raise InputError(f"{text}; reindex it, or call to_numpy() to match by position")
        warn(f"{text}; they are matched by position")


def is_pandas(values: object) -> bool:
    """Whether this is a Series or a DataFrame."""
    return hasattr(type(values), "iloc")


def _is_default(index: Any) -> bool:
    is_range = type(index).__name__ == "RangeIndex"
    return is_range and index.name is None and (index.start, index.step) == (0, 1)


def _labels_of(name: str, index: Any) -> _Labels:
    return _Labels(name, index.tolist(), index.name is None and index.dtype.kind in "iu")


def _should_agree(known: _Labels, given: _Labels) -> bool:
    """A list of ids says nothing about row numbers, unless it has some of them."""
    if known.is_index or not given.row_numbers:
        return True
    return not set(known.values).isdisjoint(map(str, given.values))


def _are_numbers(labels: Sequence[Any]) -> bool:
    return all(type(label) is int for label in labels)


def _permutation(wanted: Sequence[Any], given: Sequence[Any]) -> NDArray[np.intp] | None:
    """Where each wanted label stands among the given ones, if both hold the same distinct labels.

    Ids are text, so the labels 7 and "7" are the same.
    """
    if len(wanted) != len(given):
        return None
    place = {str(label): at for at, label in enumerate(given)}
    order = np.array([place.pop(str(label), -1) for label in wanted], np.intp)
    return order if (order >= 0).all() else None
