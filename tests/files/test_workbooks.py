"""Workbooks as people and programs make them: typed cells, errors, formulas and merged ranges."""

import datetime
import io
import re
import zipfile

import openpyxl
import pytest

import balloc

SUPPLY = [["id", "supply", "section"], ["a", 10, "news"], ["b", 25, "sport"]]
HEADER = ["id", "demand", "targeting", "weight", "notes"]


def read(folder, contracts, supply=SUPPLY, merges=(), edit=lambda xml: xml, epoch=None):
    """`merges` are pairs of a sheet and a range. `edit` changes the XML as another writer would."""
    book, plain = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for name, rows in (("supply", supply), ("contracts", contracts)):
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for name, cells in merges:
        book[name].merge_cells(cells)
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(folder / "book.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name).decode()))
    return balloc.read_problem(folder / "book.xlsx")


def saving(value, kind="n"):
    """Gives every formula this saved value."""
    formula = r'<c r="(\w+)"><f>(.*?)</f><v\s*(?:/>|></v>)'
    return lambda xml: re.sub(formula, rf'<c r="\1" t="{kind}"><f>\2</f><v>{value}</v>', xml)


def test_the_1904_date_system_as_excel_saves_it(tmp_path):
    """Excel adds a second workbookPr, which python-calamine 0.8 lets override the first."""
    second = (
        '<extLst><ext xmlns:x15="http://schemas.microsoft.com/office/spreadsheetml/2010/11/main">'
        '<x15:workbookPr chartTrackingRefBase="1"/></ext></extLst></workbook>'
    )
    problem = read(
        tmp_path,
        [HEADER, ["k", 1, "day = 2027-03-02"]],
        [["id", "supply", "day"], *([f"n{d}", 5, datetime.date(2027, 3, d)] for d in (1, 2))],
        edit=lambda xml: xml.replace("</workbook>", second),
        epoch=openpyxl.utils.datetime.MAC_EPOCH,
    )
    assert problem.eligible.toarray().tolist() == [[0, 1]]


def test_a_number_cell_is_not_parsed_again(tmp_path):
    problem = read(tmp_path, [HEADER, ["k", 1, "", "2,5"], ["m", "$1.20", "", 1.125]])
    assert (problem.weight.tolist(), problem.demand.tolist()) == ([2.5, 1.125], [1, 1.2])


@pytest.mark.parametrize(
    ("row", "edit", "message"),
    [
        (["k", 1, "#N/A"], str, "'contracts', cell C2: it holds the error #N/A"),
        (["k", 1, "", "#DIV/0!"], str, "cell D2: it holds the error #DIV/0!"),
        (["k", 1, "=A1"], saving("#REF!", "e"), "cell C2: it holds the error #REF!"),
        (["k", 1, '="section = news"'], str, "cell C2: it is a formula with no saved value"),
        (["k", 1, "", "=1+1"], str, "cell D2: it is a formula"),
        (["k", "=1+1"], saving(0), "cell B2: it is a formula"),
        (["=A1", "=1+1"], str, "cell B2: it is a formula"),
    ],
)
def test_a_failed_cell_is_refused_by_name(row, edit, message, tmp_path):
    with pytest.raises(balloc.InputError, match=message):
        read(tmp_path, [HEADER, row], edit=edit)


def test_a_failed_cell_matters_only_once_it_is_used(tmp_path):
    supply = [*SUPPLY, ["c", 7, "#N/A"]]
    contracts = [HEADER, ["k", 1, "", 1, "#N/A"], [None, None, None, None, "=A1"]]
    problem = read(tmp_path, contracts, supply)
    assert problem.contract_ids == ("k",)
    with pytest.raises(balloc.InputError, match="'supply', cell C4: it holds the error #N/A"):
        balloc.max_bookable(problem, "section != news")


def test_a_formula_gives_its_saved_value(tmp_path):
    assert read(tmp_path, [HEADER, ["k", "=1+1"]], edit=saving(2)).demand.tolist() == [2]
    problem = read(tmp_path, [HEADER, ["k", 1, '=""']], edit=saving("", "str"))
    assert problem.eligible.nnz == 2


def test_a_merged_cell_holds_for_its_whole_range(tmp_path):
    contracts = [HEADER, ["k", 1, "section = news", 3], ["m", 2], ["two rows high", 4], []]
    merges = [("contracts", cells) for cells in ("C2:C3", "D2:D3", "A4:A5", "B4:B5")]
    problem = read(tmp_path, contracts, merges=merges)
    assert problem.eligible.toarray().tolist() == [[1, 0], [1, 0], [1, 1]]
    assert problem.weight.tolist() == [3, 3, 1]


def test_a_header_merged_over_two_rows(tmp_path):
    supply = [["Forecast"], ["id", "supply", "Attributes"], [None, None, "section", "age"]]
    supply += [["a", 10, "news", 20], ["b", 25, "sport", 30]]
    merges = [("supply", cells) for cells in ("A1:D1", "A2:A3", "B2:B3", "C2:D2")]
    problem = read(tmp_path, [HEADER, ["k", 1, "section = news or age > 40"]], supply, merges)
    assert (problem.node_ids, problem.eligible.indices.tolist()) == (("a", "b"), [0])


def test_text_that_looks_like_markup_trips_no_limit(tmp_path):
    supply = [["id", "supply", "account", "r"], ["a", 1, "123456789", "ZZZ99999999"]]
    rule = "account = '123456789' and r = 'ZZZ99999999'"
    assert read(tmp_path, [HEADER, ["k", 1, rule]], supply).eligible.nnz == 1


def test_a_workbook_that_declares_too_many_strings_is_refused(tmp_path):
    read(tmp_path, [HEADER, ["k", 1]])
    with zipfile.ZipFile(tmp_path / "book.xlsx") as old:
        parts = {name: old.read(name) for name in old.namelist()}
    parts["xl/sharedStrings.xml"] = b'<sst uniqueCount="99999999999"/>'
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as new:
        for name, content in parts.items():
            new.writestr(name, content)
    with pytest.raises(balloc.InputError, match="limit"):
        balloc.read_problem(tmp_path / "book.xlsx")
