"""Rows are of one kind exactly if they agree in every column."""

import numpy as np
import pyarrow as pa
import pytest

from balloc._io.values import column_of
from balloc._model.kinds import kinds_of


@pytest.mark.parametrize("step", [1, 1000, 2**30, 2**60])
def test_kinds_are_numbered_as_they_appear(step):
    codes = np.random.default_rng(0).integers(0, 3, (4, 200)) * step
    rows = list(zip(*codes.tolist(), strict=True))
    distinct = list(dict.fromkeys(rows))
    kinds = kinds_of(codes, 200)
    assert kinds.kind.tolist() == [distinct.index(row) for row in rows]
    assert kinds.first.tolist() == [rows.index(row) for row in distinct]


def test_no_columns_make_one_kind_and_no_rows_none():
    assert kinds_of([], 3).sums().tolist() == [3]
    assert len(kinds_of([np.zeros(0, np.int32)], 0).first) == 0


def test_equal_lists_share_a_code():
    lists = [["x"], ["a", "b"], None, [], ["b", "a"], ["a", "b"], [None], [], None, ["ab"]]
    column = column_of("segments", pa.array(lists)[1:])
    assert [column.cells[code] for code in column.codes] == lists[1:]
    assert len(column.cells) == 6
    assert column_of("segments", pa.array([[], None], pa.list_(pa.string()))).cells == [[], None]
