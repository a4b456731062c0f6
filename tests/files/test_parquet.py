"""Parquet as pandas, Polars, Dask, Spark and Delta Lake write it."""

import datetime
import json
import subprocess
import sys

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import balloc
from balloc._io.files.reading import Options, TableFile

TIERS = ["low", "mid", "high"]


def read(path):
    table = TableFile(path, [], Options()).whole()
    return {name: table.column(name).to_pylist() for name in table.header}


def supply_reached(folder, rule):
    (folder / "contracts.csv").write_text(f"id,demand,targeting\na,1,{rule}\n")
    problem = balloc.read_problem(folder)
    return (problem.eligible @ problem.supply)[0]


def tiers():
    tier = pd.Categorical(["high", "low", "mid"], TIERS, ordered=True)
    return pd.DataFrame({"id": list("xyz"), "supply": [100, 1, 10], "tier": tier})


@pytest.mark.parametrize("options", [{}, {"row_group_size": 1}])
def test_an_ordered_categorical_keeps_its_order(options, tmp_path):
    tiers().to_parquet(tmp_path / "supply.parquet", **options)
    assert supply_reached(tmp_path, "tier >= mid") == 110


def test_an_enum_of_polars_keeps_its_order(tmp_path):
    frame = pl.DataFrame(tiers().astype({"tier": str}).to_dict("list"))
    frame.cast({"tier": pl.Enum(TIERS)}).write_parquet(tmp_path / "supply.parquet")
    assert supply_reached(tmp_path, "tier >= mid") == 110


@pytest.mark.parametrize("options", [{"use_dictionary": False}, {"partition_cols": ["tier"]}])
def test_an_order_that_the_file_lost_is_told(options, tmp_path):
    tiers().to_parquet(tmp_path / "supply.parquet", **options)
    with pytest.warns(balloc.BallocWarning, match="'tier' had an order, but .* does not keep it"):
        assert supply_reached(tmp_path, "tier = mid") == 10


def test_parts_that_disagree_on_an_order_are_told(tmp_path):
    for k, part in enumerate([tiers()[:2], tiers()]):
        part.assign(tier=part.tier.cat.remove_unused_categories()).to_parquet(tmp_path / f"{k}.pq")
    with pytest.warns(balloc.BallocWarning, match="'tier' had an order, but .* parts that differ"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("index", "columns"),
    [
        (pd.Index([7, 3, 5]), {}),
        (pd.Index([7, 3, 5], name="__null_dask_index__"), {}),
        (pd.Index(list("xyz"), name="id"), {"id": list("xyz")}),
        (pd.RangeIndex(9, 3, -2, name="id"), {"id": [9, 7, 5]}),
        (pd.MultiIndex.from_arrays([[1, 1, 2], [4, 5, 6]], names=[None, "id"]), {"id": [4, 5, 6]}),
        (pd.period_range("2027-11", periods=3, freq="M", name="month")[::-1], None),
    ],
)
def test_an_index_is_a_column_if_it_has_a_name(index, columns, tmp_path):
    pd.DataFrame({"supply": [1, 2, 3]}, index).to_parquet(tmp_path / "t", row_group_size=2)
    columns = {"month": ["2028-01", "2027-12", "2027-11"]} if columns is None else columns
    assert read(tmp_path / "t") == {"supply": [1, 2, 3], **columns}


def test_periods_and_intervals_read_as_pandas_prints_them(tmp_path):
    frequencies = [
        "Y",
        "Y-JUN",
        "Q",
        "Q-MAR",
        "M",
        "W",
        "W-WED",
        "D",
        "2D",
        "h",
        "15min",
        "s",
        "ms",
    ]
    times = ["1969-12-30 07:00", "2027-03-01 18:30", None]
    frame = pd.DataFrame({own: pd.PeriodIndex(times, freq=own) for own in frequencies})
    frame["age"] = pd.arrays.IntervalArray.from_tuples([(0.5, 1.5), (2.5, 4.5), None], "left")
    frame.to_parquet(tmp_path / "t")
    expected = {name: [*map(str, cells[:2]), None] for name, cells in frame.items()}
    # This process has registered the types of pandas with Arrow, and a fresh one has not.
    program = (
        "import json, sys; from balloc._io.files.reading import Options, TableFile;"
        "table = TableFile(sys.argv[1], [], Options()).whole();"
        "print(json.dumps({name: table.column(name).to_pylist() for name in table.header}))"
    )
    fresh = subprocess.check_output([sys.executable, "-c", program, tmp_path / "t"])
    assert json.loads(fresh) == expected
    assert read(tmp_path / "t") | {"age": expected["age"]} == expected


def test_days_that_are_periods_meet_flights(tmp_path):
    days = pd.period_range("2027-03-01", periods=3, freq="D")
    supply = pd.DataFrame({"id": list("xyz"), "supply": [1, 10, 100], "time": days})
    supply.to_parquet(tmp_path / "supply.parquet")
    contracts = pd.DataFrame({"id": ["a"], "demand": 1, "targeting": "", "end": days[1:2]})
    contracts.to_parquet(tmp_path / "contracts.parquet")
    in_arrow = balloc.Problem.from_tables(pa.table(supply), pa.table(contracts))
    for problem in balloc.read_problem(tmp_path), in_arrow:
        assert problem.eligible.toarray().tolist() == [[1, 1, 0]]


def test_the_far_future_as_spark_writes_it(tmp_path):
    ends = {"end": [datetime.datetime(2027, 3, 2), datetime.datetime(9999, 12, 31)]}
    pq.write_table(pa.table(ends), tmp_path / "t", use_deprecated_int96_timestamps=True)
    assert read(tmp_path / "t") == ends


def repeated(text, times):
    return pa.DictionaryArray.from_arrays(pa.repeat(pa.scalar(0, pa.int32()), times), [text])


LONG = repeated("x" * 100_000, 50_000)
BOMBS = {
    "text": lambda: (LONG, {"store_schema": False}),
    "categorical": lambda: (LONG, {}),
    "after a null": lambda: (pa.concat_arrays([pa.nulls(1, LONG.type), LONG]), {}),
    "in a list": lambda: (pa.ListArray.from_arrays([0, len(LONG)], LONG), {"store_schema": False}),
    "large text": lambda: (
        pa.chunked_array([pa.array(["x" * 100_000], pa.large_string())] * 1200),
        {},
    ),
    "prefixes": lambda: (
        pa.chunked_array([pa.array(["x" * 100_000])] * 1200),
        {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"},
    ),
    "fixed width": lambda: (
        pa.chunked_array([pa.array([b"x" * 100_000], pa.binary(100_000))] * 1200),
        {},
    ),
}


@pytest.mark.parametrize("bomb", BOMBS)
def test_a_long_text_that_repeats_is_refused_before_it_is_unpacked(bomb, tmp_path):
    cells, options = BOMBS[bomb]()
    options |= {"compression": "zstd", "write_statistics": False}
    pq.write_table(pa.table({"id": cells}), tmp_path / "t", **options)
    with pytest.raises(balloc.InputError, match="unpacks to more than the limit"):
        TableFile(tmp_path / "t", [], Options())


def test_one_long_text_among_short_ones_is_read(tmp_path):
    pq.write_table(pa.table({"id": ["x" * 100_000, *"y" * 50_000]}), tmp_path / "t")
    assert len(read(tmp_path / "t")["id"]) == 50_001


def test_a_short_text_may_repeat_endlessly(tmp_path):
    pq.write_table(pa.table({"site": repeated("www.example.org/news", 5_000_000)}), tmp_path / "t")
    assert TableFile(tmp_path / "t", [], Options()).header == ["site"]


@pytest.mark.parametrize("checkpoint", [False, True])
def test_a_delta_lake_table_is_read_at_its_last_version(checkpoint, tmp_path):
    deltalake = pytest.importorskip("deltalake")

    def write(days, supply, mode):
        table = pa.table({"supply": supply, "day": days})
        deltalake.write_deltalake(tmp_path, table, mode=mode, partition_by=["day"])

    write(["a b", "c"], [1, 2], "error")
    write(["a b", "c"], [10, 20], "overwrite")
    if checkpoint:
        deltalake.DeltaTable(tmp_path).create_checkpoint()
        (tmp_path / "_delta_log" / f"{0:020}.json").unlink()  # as when the log is cleaned up
    write(["d", "e%"], [30, 40], "append")
    deltalake.DeltaTable(tmp_path).delete("day = 'd'")
    assert read(tmp_path) == {"supply": [10, 20, 40], "day": ["a b", "c", "e%"]}
    assert read(tmp_path / "day=c")["supply"] == [20]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (0, {"add": {"path": "a", "deletionVector": {"cardinality": 1}}}, "deletion vectors"),
        (0, {"metaData": {"configuration": {"delta.columnMapping.mode": "id"}}}, "column mapping"),
        (0, {"add": {"path": "s3://bucket/a"}}, "outside its folder"),
        (0, {"add": {"size": 1}}, "log is damaged"),
        (1, {"add": {"path": "a"}}, "lacks version 0"),
        (".hoodie/hoodie.properties", {}, "Hudi"),
        ("../metadata/v1.metadata.json", {}, "Iceberg"),
    ],
)
def test_a_table_whose_current_rows_are_unknown_is_refused(name, content, message, tmp_path):
    (table := tmp_path / "data").mkdir()
    tiers().to_parquet(table / "a")
    file = table / (name if isinstance(name, str) else f"_delta_log/{name:020}.json")
    file.parent.mkdir()
    file.write_text(json.dumps(content))
    with pytest.raises(balloc.InputError, match=message):
        read(table)
