"""Every way of saving the same tables gives the same problem, or a message with the place."""

import csv
import gzip
import io
import warnings

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import balloc
from balloc._io.files.reading import Options, TableFile
from balloc._io.files.writing import write_table

TABLES = {
    "supply": [
        ["id", "supply"],
        ["007", 1234567.5],
        ["NA", 1234],
        ["1e5", 0.25],
        ["Zürich, Höngg", 9],
    ],
    "contracts": [["id", "demand", "shortfall_cost"], ["café", 1000.5, ""], ["7", 2, 0.5]],
    "edges": [["contract", "node"], ["café", "007"], ["7", "Zürich, Höngg"], ["7", "NA"]],
}


def text(rows, delimiter=",", number=str, end="\n", **options):
    out = io.StringIO()
    cells = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows]
    csv.writer(out, delimiter=delimiter, lineterminator=end, **options).writerows(cells)
    return out.getvalue()


def workbook(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name.title())
        for row in [["Export"], [], *rows]:
            sheet.append([None, *row])
    book.save(out)
    return out.getvalue()


def parquet(rows):
    out = io.BytesIO()
    pq.write_table(
        pa.table(
            {
                name: [None if c == "" else c for c in cells]
                for name, *cells in zip(*rows, strict=True)
            }
        ),
        out,
    )
    return out.getvalue()


def grouped(marks):
    return lambda value: f"{value:,}".translate(str.maketrans(",.", marks))


FORMS = {
    "clean.csv": lambda rows: text(rows).encode(),
    **{
        f"{name}.csv": lambda rows, name=name: text(rows).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "tabs.tsv": lambda rows: text(rows, "\t", end="\r\n").encode(),
    "old mac.csv": lambda rows: text(rows, end="\r").rstrip().encode(),
    "german.csv": lambda rows: ("sep=;\n" + text(rows, ";", grouped(".,"))).encode(),
    "french.csv": lambda rows: text(rows, ";", grouped("\u202f,")).encode(),
    "swiss.csv": lambda rows: text(rows, ";", grouped("'.")).encode(),
    "thousands.csv": lambda rows: text(rows, number=grouped(",."), quoting=csv.QUOTE_ALL).encode(),
    "headers.CSV": lambda rows: text(
        [[f" {c.upper().replace('_', ' ')} " for c in rows[0]], *rows[1:]]
    ).encode(),
    "titles.csv": lambda rows: text(
        [["Report, May"], [], rows[0], [], ["", ""], *rows[1:], [], []]
    ).encode(),
    "extras.csv": lambda rows: text(
        [["note", *rows[0], ""], *(["two\nlines", *row] for row in rows[1:])]
    ).encode(),
    "spaces.csv": lambda rows: (
        text(rows, "|", quoting=csv.QUOTE_NONNUMERIC).replace("|", ", ").encode()
    ),
    "packed.csv.gz": lambda rows: gzip.compress(text(rows).encode()),
    "book.xlsx": lambda rows: workbook(data=rows),
    "typed.parquet": parquet,
}


def check(problem):
    assert problem.node_ids == ("007", "NA", "1e5", "Zürich, Höngg")
    assert problem.contract_ids == ("café", "7")
    assert problem.supply.tolist() == [1234567.5, 1234, 0.25, 9]
    assert (problem.demand.tolist(), problem.shortfall_cost.tolist()) == (
        [1000.5, 2],
        [float("inf"), 0.5],
    )
    assert problem.eligible.toarray().tolist() == [[1, 0, 0, 0], [0, 1, 0, 1]]


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(form, tmp_path):
    for name, rows in TABLES.items():
        (tmp_path / f"{name}.{form.partition('.')[2]}").write_bytes(FORMS[form](rows))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        check(balloc.read_problem(tmp_path))
    assert ["read as cp1252" in str(w.message) for w in said] == [True] * 3 * (form == "cp1252.csv")


def test_one_workbook_with_a_sheet_per_table(tmp_path):
    (tmp_path / "plan.xlsx").write_bytes(workbook(**TABLES))
    check(balloc.read_problem(tmp_path))
    check(balloc.read_problem(tmp_path / "plan.xlsx"))


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame, pa.table, dict])
def test_tables_in_memory(form):
    tables = [pq.read_table(io.BytesIO(parquet(rows))).to_pydict() for rows in TABLES.values()]
    check(balloc.Problem.from_tables(*map(form, tables)))


def read_with(folder, **changed):
    options = changed.pop("options", {})
    files = {
        "supply": "id,supply\na,5\nb,5\n",
        "contracts": "id,demand\nk,1\n",
        "edges": "contract,node\nk,a\n",
    }
    for name, content in (files | changed).items():
        if content is not None:
            (folder / f"{name}.csv").write_bytes(
                content.encode() if isinstance(content, str) else content
            )
    return balloc.read_problem(folder, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"supply": "id;supply\na;5\nb;1,234\n"}, r"supply.csv, line 3: .* ambiguous.* --decimal"),
        ({"supply": "id;supply\na;1,5\nb;2.5\n"}, "line 3: .* not a number with a decimal comma"),
        ({"supply": "title\n\nid,supply\n\na,5\n,\nb,five\n"}, "line 7: supply is 'five'"),
        ({"supply": "id,supply\na,NaN\n"}, "line 2: supply is 'NaN'"),
        ({"supply": "id,supply\na,-1\n"}, "line 2: .* must not be negative"),
        ({"supply": "id,supply\na,\n"}, "line 2: supply is empty"),
        ({"supply": "id,supply\na,1,234\n"}, "line 2: it has 3 cells"),
        ({"supply": "id,supply\na,1\na,2\n"}, "line 3: the id 'a' is repeated from .*line 2"),
        ({"supply": "id,suply\na,1\n"}, "no column 'supply'.* did you mean 'suply'"),
        ({"supply": "id,supply,Supply\na,1,2\n"}, "2 columns named"),
        ({"supply": 'id,supply,note\na,1,"open\nb,2,x\n'}, "line 2: a quote"),
        ({"supply": "id,supply\na,1\nb,2\nTotal,3\n"}, "line 4: this row is the total"),
        ({"supply": ""}, "it is empty"),
        ({"supply": None}, "no table 'supply'"),
        ({"supply": b"\x1f\x8b\x08junk"}, "gzip file is damaged"),
        ({"supply": b"PAR1junk"}, "Parquet file is damaged"),
        ({"supply": b"PK\x03\x04junk"}, "workbook is damaged"),
        (
            {"supply": b"id,supply\n\xff,1\n", "options": {"encoding": "utf-8"}},
            "line 2: this is not text",
        ),
        (
            {"edges": "contract,node\nk,a\nk,bb\n"},
            "edges.csv, line 3: the node 'bb' is not in .* did you mean 'b'",
        ),
        ({"edges": None}, "no 'targeting' column and no 'edges' table"),
        ({"contracts": "id,demand,targeting\nk,1,id = b\n"}, "line 2: .* disagrees"),
        ({"options": {"encoding": "rot13"}}, "no known text encoding"),
    ],
)
def test_faults_name_their_place(change, message, tmp_path):
    with pytest.raises(balloc.InputError, match=message):
        read_with(tmp_path, **change)


def test_flags_settle_what_a_file_leaves_open(tmp_path):
    for mark, value in ("comma", 1.234), ("point", 1234):
        assert (
            read_with(tmp_path, supply="id;supply\na;1,234\n", options={"decimal": mark}).supply[0]
            == value
        )
    russian = "id,supply\na,1\nМосква,2\n".encode("cp1251")  # noqa: RUF001
    assert (
        read_with(tmp_path, supply=russian, options={"encoding": "cp1251"}).node_ids[1] == "Москва"
    )


def test_a_misspelt_optional_column_warns(tmp_path):
    with pytest.warns(balloc.BallocWarning, match="did you mean 'weight'"):
        read_with(tmp_path, contracts="id,demand,wieght\nk,1,2\n")


def test_rules_and_edges_may_be_mixed(tmp_path):
    problem = read_with(tmp_path, contracts="id,demand,targeting\nk,1,\nr,1,id = b\nall,1,\n")
    assert problem.eligible.toarray().tolist() == [[1, 0], [0, 1], [1, 1]]


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.csv.gz", "out.parquet"])
def test_exported_ids_are_harmless_and_read_back(name, tmp_path):
    ids = ["=1+1", "@x", "-5", "+a", "'=b", "'c", 'say "hi"', " a", "007", "\n=1+1", "\u00a0=1"]
    write_table(pa.table({"id": ids, "amount": range(len(ids))}), tmp_path / name)
    assert TableFile(tmp_path / name, ["id"], Options()).whole().ids("id").to_pylist() == ids
    if name == "out.csv":
        rows = csv.reader(io.StringIO((tmp_path / name).read_text(encoding="utf-8")))
        assert not any(row[0].lstrip()[0] in "=+-@" for row in rows)


def test_the_shale_format(tmp_path):
    (tmp_path / "supply.txt").write_text("#node inventory\n0\t40\n1\t60\n")
    (tmp_path / "demand.txt").write_text("# a comment\r\na\t20\t1.5\t0, 1\r\n\r\nb\t10\t2\t1\r\n")
    problem = balloc.read_problem(tmp_path)
    assert (problem.weight.tolist(), problem.shortfall_cost.tolist()) == ([10, 5], [1.5, 2])
    assert problem.eligible.toarray().tolist() == [[1, 1], [0, 1]]
    (tmp_path / "demand.txt").write_text("#\na\t20\t1\t0,9\n")
    with pytest.raises(balloc.InputError, match=r"demand\.txt, line 2: the node '9'"):
        balloc.read_problem(tmp_path)
