"""Notation, headers, totals rows and folders, alike in every command."""

import json
import os
import subprocess
import sys
import warnings

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import balloc
from balloc._io.files import delimited
from tests.sources import write_sheet

CONTRACTS = "id,demand,targeting\nk,1,\n"


def folder_of(path, **files):
    for name, text in ({"contracts": CONTRACTS} | files).items():
        (path / f"{name}.csv").write_text(text, encoding="utf-8")
    return path


def told(action):
    """The message of the refusal, or of the warnings."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            action()
        except balloc.InputError as error:
            return str(error)
    return " ".join(str(warning.message) for warning in said)


@pytest.mark.parametrize(
    ("supply", "decimal"),
    [
        ("id;supply;income\na;1.200.000;50.000\nb;5;900\n", None),
        ("id;supply;income\na;1200000;50.000\nb;5;900\n", "comma"),
        ("id;supply;income;ctr\na;1200000;50.000;0,5\nb;5;900;1\n", None),
        ("id\tsupply\tincome\na\t1,200,000\t50,000\nb\t5\t900\n", None),
    ],
)
def test_one_notation_holds_for_a_whole_file(supply, decimal, tmp_path):
    folder_of(tmp_path, supply=supply, contracts="id,demand,targeting\nk,1,income >= 40000\n")
    problem = balloc.read_problem(tmp_path, decimal=decimal)
    assert (problem.supply[0], problem.eligible.indices.tolist()) == (1_200_000, [0])
    assert balloc.max_bookable(problem, "income < 1000") == 5


@pytest.mark.parametrize("cell", ["30.000", "30,000", "€30.000"])
def test_a_number_that_reads_both_ways_is_told(cell, tmp_path):
    folder_of(tmp_path, supply=f"id\tsupply\na\t{cell}\n")
    assert f"line 2: supply is '{cell}', which is ambiguous" in told(
        lambda: balloc.read_problem(tmp_path)
    )
    (tmp_path / "supply.csv").unlink()
    write_sheet({"id": ["a"], "supply": [cell]}, tmp_path / "supply")
    assert "row 2: supply is" in told(lambda: balloc.read_problem(tmp_path))


@pytest.mark.parametrize(("weight", "is_told"), [("1.125", False), ("1.500", True)])
def test_three_decimals_are_ordinary_in_a_weight(weight, is_told, tmp_path):
    contracts = f"id\tdemand\tweight\ttargeting\nk\t1\t{weight}\t\n"
    folder_of(tmp_path, supply="id,supply\na,5\n", contracts=contracts)
    assert ("ambiguous" in told(lambda: balloc.read_problem(tmp_path))) == is_told


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["$1.20", "$ 3", "1.5"], [1.2, 3, 1.5]),
        (["1,20 €", "1.000 €"], [1.2, 1000]),
        (["500k", "1.5M", "\uff11\uff12"], [5e5, 1.5e6, 12]),
        (["$1", "€1"], "line 3: supply is '€1', which is not in \\$"),
        (["5", "50%"], "line 3: supply is a percentage"),
        (["\u22125"], "must not be negative"),
    ],
)
def test_amounts_with_a_currency_or_a_suffix(cells, expected, tmp_path):
    rows = "".join(f"n{k};{cell}\n" for k, cell in enumerate(cells))
    folder_of(tmp_path, supply=f"id;supply\n{rows}")
    if isinstance(expected, list):
        assert balloc.read_problem(tmp_path).supply.tolist() == expected
    else:
        with pytest.raises(balloc.InputError, match=expected):
            balloc.read_problem(tmp_path)


def test_a_later_batch_settles_an_earlier_one(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_BATCH_BYTES", 16)
    (tmp_path / "log").write_text("day;count\n" + "02/03/2026;1.000\n" * 5 + "13/03/2026;2,5\n")
    traffic = balloc.Traffic.from_log(tmp_path / "log", ["day = 2026-03-02"])
    assert (traffic.total, traffic.count([0]).value) == (5002.5, 5000)


def test_a_quoted_line_break_in_a_header(tmp_path):
    contracts = '"Report\n\nid,demand,"shortfall\ncost",targeting\nk,1,2,\nm,x,2,\n'
    folder_of(tmp_path, supply='id,supply,"a\nb"\na,5,\n', contracts=contracts)
    assert "line 6: demand is 'x'" in told(lambda: balloc.read_problem(tmp_path))
    folder_of(tmp_path, contracts=contracts.replace("x", "1"))
    assert balloc.read_problem(tmp_path).shortfall_cost.tolist() == [2, 2]


@pytest.mark.parametrize(
    "text",
    [
        "Exported,2026-03-01\n\nserver,client\nx,a\ny,b\n",
        "Exported by,Sales\nserver,client\nx,a\ny,b\n",
        "Owner,Sales\n\nSource,Target\nx,a\ny,b\n",
        "Exported,2026-03-01\n\nrack,tenant\nx1,a\ny2,b\n",
        "s1,c1\ns2,c2\n",
        "east,ann\neast,bob\n",
        "server,client\n\nx,a\n\ny,b\n",
    ],
)
def test_an_edge_list_keeps_just_its_edges(text, tmp_path):
    (tmp_path / "edges.csv").write_text(text)
    assert len(balloc.balance_loads(tmp_path / "edges.csv").client_ids) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("east,ann\nwest,bob\n", "line 1: 'east' and 'ann' are taken as the header"),
        ("0,1\n1,2\n", "its first row is no header"),
        ("server,client\nx,a\ny,b\nTotal,2\n", "line 4: this row is named like a total"),
    ],
)
def test_an_unclear_edge_list_is_told(text, message, tmp_path):
    (tmp_path / "edges.csv").write_text(text)
    assert message in told(lambda: balloc.balance_loads(tmp_path / "edges.csv"))


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ("Phone,11,5000 / PC,12,12000 / Total, --,17000", 4),
        ("Phone,11,5000 / PC,12,12000 / Whole lot, --,17000", 4),
        ("Phone,11,5000 / PC,12,12000 / Whole lot,,17000", 4),
        ("x,a,100 / x,b,200 / x,Summe,300", 4),
        ("x,a,100 / x,b,200 / x,everything,300", 4),
        ("pc,News,5000 / tv,Sport,12000 / ,Whole,17000", 4),
        ("x,all,300 / x,n1,100 / x,n2,200", 2),
        ("x,news,1234 / x,sport,5678 / x,whole,6912", 4),
        ("x,a,1 / x,b,2 / x,Subtotal,3 / y,c,5 / y,d,6", 4),
        ("x,a,9 / y,b,2 / y,c,3 / y,y total,5 / z,d,7", 5),
        ("x,n1,1 / x,n2,2 / x,X,3 / y,n3,4 / y,n4,5 / y,Y,9 / z,Both,12", 4),
        ("x,a,333 / x,b,333 / x,c,333 / x,Total,1000", 5),
    ],
)
def test_a_totals_row_is_found_by_its_sum(rows, line, tmp_path):
    folder_of(tmp_path, supply="device,id,supply\n" + rows.replace(" / ", "\n"))
    message = told(lambda: balloc.read_problem(tmp_path))
    assert f"line {line}: " in message
    assert "total" in message


@pytest.mark.parametrize(
    "rows",
    [
        "x,a,10 / y,b,20 / ,c,30",
        "x,n1,100 / x,n2,200 / x,n3,300 / x,n4,600",
        "x,news,5000 / x,sport,12000 / x,home,17000",
        "x,n1,5 / x,rest,5",
        "x,n1,1 / all,n2,1 / y,n3,1",
        "x,n1,9 / x,n2,1 / x,n3,2 / all,n4,3 / y,total-sports,5 / y,n6,4",
        "x,Shell,5 / x,Total,5 / x,BP,2",
        "x,Shell,1 / x,Total,7 / x,BP,2",
        "x,a,0 / x,b,0 / x,Other,0",
    ],
)
def test_an_ordinary_row_that_happens_to_be_a_sum_is_not(rows, tmp_path):
    folder_of(tmp_path, supply="device,id,supply\n" + rows.replace(" / ", "\n"))
    assert told(lambda: balloc.read_problem(tmp_path)) == ""


def test_a_subtotal_among_many_rows(tmp_path):
    rows = [f"n{k},{k % 3 + 1}" for k in range(6000)]
    rows.insert(3000, "ИТОГО,12")
    folder_of(tmp_path, supply="\n".join(["id,supply", *rows]))
    assert "line 3002: this row is the total" in told(lambda: balloc.read_problem(tmp_path))


@pytest.mark.parametrize("on_top", [False, True])
def test_every_command_refuses_a_total(on_top, cli, tmp_path, monkeypatch):
    def with_total(header):
        rows = ["a,100", "b,200"]
        return "\n".join([header, *(["Total,300", *rows] if on_top else [*rows, "Total,300"])])

    monkeypatch.setattr(delimited, "_BATCH_BYTES", 4)
    monkeypatch.chdir(tmp_path)
    folder_of(tmp_path, supply="id,supply\na,1\nb,1\n", contracts="id,demand,targeting\nk,1,id = a")
    assert cli("solve", ".", "--plan", "plan.npz").code == 0
    folder_of(
        tmp_path,
        supply=with_total("id,supply"),
        log=with_total("id,count"),
        loads=with_total("client,weight"),
        pairs="server,client\nx,a\nx,b\n",
        budgets="id,budget\nk,1\n",
        bids="bidder,node,bid\nk,a,1\n",
    )
    for command in (
        "solve .",
        "shard . out",
        "budget .",
        "match .",
        "replay plan.npz log.csv",
        "balance pairs.csv --weights loads.csv",
    ):
        done = cli(*command.split())
        place = f"line {2 if on_top else 4}: this row is the total"
        assert (done.code, place in done.err) == (2, True), command


def test_a_sheet_beside_other_files_is_read(tmp_path):
    folder_of(tmp_path, supply="id,supply\na,5\nb,5\n")
    book = openpyxl.Workbook()
    book.active.title = "Edges"
    for row in ("contract", "node"), ("k", "b"):
        book.active.append(row)
    book.save(tmp_path / "deal.xlsx")
    assert balloc.read_problem(tmp_path).eligible.indices.tolist() == [1]


@pytest.mark.parametrize(
    ("name", "is_told"),
    [
        ("edges.xls", True),
        ("Edge list.csv", True),
        ("edges.json", True),
        ("supply (2).csv", True),
        ("broken.xlsx", True),
        ("allocation.csv", False),
        ("supply_notes.txt", False),
        ("edges.py", False),
    ],
)
def test_what_looks_like_a_table_is_not_passed_over(name, is_told, tmp_path):
    folder_of(tmp_path, supply="id,supply\na,5\n")
    (tmp_path / name).write_text("contract,node\n")
    message = told(lambda: balloc.read_problem(tmp_path))
    assert (name in message and "not read" in message) if is_told else message == ""


@pytest.mark.parametrize(
    ("column", "is_told"), [("Weight (1-5)", True), ("priority weight", True), ("height", False)]
)
def test_a_column_that_looks_meant_is_not_passed_over(column, is_told, tmp_path):
    contracts = f"id,demand,targeting,{column}\nk,1,,2\n"
    folder_of(tmp_path, supply="id,supply\na,5\n", contracts=contracts)
    assert ("did you mean 'weight'" in told(lambda: balloc.read_problem(tmp_path))) == is_told


@pytest.mark.parametrize("name", ["supply", "supply.parquet"])
def test_a_folder_of_parquet_parts(name, tmp_path):
    folder_of(tmp_path, contracts="id,demand,targeting\nk,1,day > 2027-03-01 and age is missing\n")
    parts = {
        "day=2027-03-01": {"id": ["a"], "supply": [1], "age": [20]},
        "day=2027-03-02": {"supply": [2.5], "id": ["b"], "age": [None]},
    }
    for key, columns in parts.items():
        (tmp_path / name / key).mkdir(parents=True)
        pq.write_table(pa.table(columns), tmp_path / name / key / "part-0.parquet")
    (tmp_path / name / "_SUCCESS").touch()
    problem = balloc.read_problem(tmp_path)
    assert (problem.supply.tolist(), problem.eligible.indices.tolist()) == ([1, 2.5], [1])


def test_nanoseconds_need_no_pandas(tmp_path):
    folder_of(tmp_path, contracts="id,demand,targeting\nk,1,at < 2027-03-02\n")
    times = np.array(["2027-03-01T23:59:59.999999999", "2027-03-02"], "datetime64[ns]")
    table = pa.table({"id": times, "supply": [1, 2], "at": times})
    pq.write_table(table, tmp_path / "supply.parquet")
    (tmp_path / "pandas.py").write_text("raise ImportError")
    code = "import balloc; print(balloc.read_problem('.').eligible.indices.tolist())"
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths}
    )
    assert json.loads(printed) == [0]


@pytest.mark.parametrize("name", ["out.json", "out.parquet.gz", "out.XLSX", "out.csv.zip"])
def test_an_output_is_never_csv_under_another_format_s_name(name, cli, tmp_path):
    folder_of(tmp_path, supply="id,supply\na,5\n")
    done = cli("solve", tmp_path, "--allocation", tmp_path / name)
    assert (done.code, (tmp_path / name).exists()) == (2, False)
