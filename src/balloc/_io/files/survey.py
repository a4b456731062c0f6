"""What a workbook's XML says and calamine hides: failed cells, and sizes that it cannot survive.

Calamine gives an error cell, and a formula without a saved value, as an empty cell. It also makes
room for a sheet's whole rectangle, and aborts the process if it cannot. So each sheet is surveyed
here before calamine reads its values.
"""

from __future__ import annotations

import re
import zipfile
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple
from xml.parsers import expat

_COLUMN = re.compile("[A-Za-z]{1,9}")
_LETTERS = 26
_NO_VALUE = (
    "is a formula with no saved value; open the workbook in a spreadsheet and save it, or write the"
    " value"
)

Cell = tuple[int, int]  # a row and a column, from 0


class Merge(NamedTuple):
    first: Cell
    last: Cell


class Package:
    """The parts of a workbook's archive. Any fault in them is a ValueError or a BadZipFile."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._entries = {_part_key(entry.filename): entry for entry in archive.infolist()}
        if len(self._entries) < len(archive.infolist()):
            raise ValueError("two of its parts have one name")
        book = self._elements("xl/workbook.xml")
        targets = {
            link.get("Id"): link.get("Target", "")
            for _, link in self._elements("xl/_rels/workbook.xml.rels")
        }
        self.sheets = {
            sheet.get("name", ""): _sheet_part(targets.get(sheet.get("id"), ""))
            for tag, sheet in book
            if tag == "sheet"
        }
        # Programs that cannot compute formulas ask the spreadsheet to do so.
        self._uncomputed = any(fields.get("fullCalcOnLoad") in ("1", "true") for _, fields in book)

    def declared_strings(self) -> int:
        """How many shared strings the workbook says that it has."""
        counts = [0]

        def start(tag: str, attributes: dict[str, str]) -> None:
            if attributes and _local(tag) == "sst":
                counts.extend(
                    int(value) for value in attributes.values() if value.strip().isdigit()
                )

        for key in self._entries:
            if key.endswith("sharedstrings.xml"):
                self._parse(key, expat.ParserCreate(), start)
        return max(counts)

    def survey(self, sheet: str) -> Survey:
        parser = expat.ParserCreate()
        survey = Survey(parser)
        self._parse(self.sheets[sheet], parser, survey.start)
        survey.finish(self._uncomputed)
        return survey

    def _elements(self, key: str) -> list[tuple[str, dict[str, str]]]:
        found = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            found.append((_local(tag), {_local(name): value for name, value in attributes.items()}))

        self._parse(key, expat.ParserCreate(), start)
        return found

    def _parse(
        self, key: str, parser: expat.XMLParserType, start: Callable[[str, dict[str, str]], None]
    ) -> None:
        def refuse_entities(*_: object) -> None:
            raise ValueError(f"{key} declares entities")

        if key not in self._entries:
            raise ValueError(f"it has no part {key}")
        parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse_entities
        with self._archive.open(self._entries[key]) as part:
            parser.ParseFile(part)


class Survey:
    """One sheet's extent, its merged ranges, and why each failed cell cannot be read."""

    def __init__(self, parser: expat.XMLParserType) -> None:
        self.rows = self.columns = 0
        self.merges: list[Merge] = []
        self.faults: dict[Cell, str] = {}
        self._parser = parser
        self._row = self._column = -1
        self._type = ""
        self._saved: dict[Cell, list[str]] = {}  # each formula's and error's value, in pieces
        self._errors: list[Cell] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if ":" in tag:
            tag = _local(tag)
        if tag == "c":
            if "r" in attributes:
                self._row, self._column = _cell_of(attributes["r"])
            else:
                self._column += 1
            self._type = attributes.get("t", "n")
            if self._type == "e":
                self._note_error()
        elif tag == "v" or tag == "is":
            self._note_value()
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        elif tag == "f" and self._type:
            self._saved.setdefault((self._row, self._column), [])
            self._extend()
        elif tag == "mergeCell":
            first, _, last = attributes["ref"].partition(":")
            self.merges.append(Merge(_cell_of(first), _cell_of(last or first)))
        elif tag == "extLst":  # which has formulas that belong to no cell
            self._type = ""

    def finish(self, uncomputed: bool) -> None:
        values = {cell: "".join(pieces) for cell, pieces in self._saved.items()}
        # Such a program may save a 0 for every formula.
        placeholders = uncomputed and set(values.values()) <= {"0", ""}
        for cell, value in values.items():
            if placeholders or not value:
                self.faults[cell] = _NO_VALUE
        for cell in self._errors:
            self.faults[cell] = f"holds the error {values[cell] or 'of a formula'}; mend it"

    def _note_error(self) -> None:
        self._extend()
        self._errors.append((self._row, self._column))
        self._saved[self._row, self._column] = []

    def _note_value(self) -> None:
        self._extend()
        if self._saved and (cell := (self._row, self._column)) in self._saved:
            # An empty text is a value, but an empty number is none.
            self._saved[cell] = text = [" "] if self._type in ("str", "inlineStr") else []
            self._parser.CharacterDataHandler = text.append
            self._parser.EndElementHandler = self._end_value

    def _end_value(self, _: str) -> None:
        self._parser.CharacterDataHandler = self._parser.EndElementHandler = None

    def _extend(self) -> None:
        if self._row >= self.rows:
            self.rows = self._row + 1
        if self._column >= self.columns:
            self.columns = self._column + 1


def reference_of(cell: Cell) -> str:
    """A cell's name, such as C7."""
    letters, number = "", cell[1] + 1
    while number:
        number, digit = divmod(number - 1, _LETTERS)
        letters = chr(ord("A") + digit) + letters
    return f"{letters}{cell[0] + 1}"


def _cell_of(reference: str) -> Cell:
    letters = reference.rstrip("0123456789")
    row = int(reference[len(letters) :]) - 1
    if row < 0:
        raise ValueError(f"{reference[:30]!r} names no cell")
    return row, _column_of(letters)


@lru_cache(maxsize=1024)
def _column_of(letters: str) -> int:
    if not _COLUMN.fullmatch(letters := letters.replace("$", "")):
        raise ValueError(f"{letters[:30]!r} names no column")
    digits = (ord(letter) - ord("A") + 1 for letter in reversed(letters.upper()))
    return sum(digit * _LETTERS**k for k, digit in enumerate(digits)) - 1


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _part_key(name: str) -> str:
    return name.replace("\\", "/").lower()


def _sheet_part(target: str) -> str:
    key = _part_key(target).removeprefix("/")
    return key if key.startswith("xl/") else f"xl/{key}"
