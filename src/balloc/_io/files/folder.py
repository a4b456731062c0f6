"""Tables by name: a folder's files and its workbooks' sheets, or the sheets of one workbook."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

from balloc._base.errors import InputError, warn
from balloc._io.files import formats, workbook
from balloc._io.files.parts import part_files
from balloc._io.files.reading import Options, TableFile
from balloc._io.files.source import Source, existing
from balloc._io.tables.header import resembles
from balloc._io.values import header_key

_NUMBERED = r"\W*(?:part)?\W*\d{0,3}\W*"  # after a table's name, as in "edges (2)" or "edges-part2"


class _Entry(NamedTuple):
    """A file, a folder of parts or a sheet."""

    name: str
    path: Path
    is_sheet: bool = False
    is_readable: bool = True

    def __str__(self) -> str:
        return f"the sheet {self.name!r} of {self.path.name}" if self.is_sheet else self.path.name


class Folder:
    """Finds each table, and warns of whatever else looks like it but is not read."""

    def __init__(self, path: object, options: Options) -> None:
        self.path, self.options = existing(path, "folder"), options
        self._found: dict[str, _Entry | None] = {}
        self._damaged: list[InputError] = []  # workbooks whose sheets are unknown
        if self.path.is_dir():
            self._entries = [
                entry for file in sorted(self.path.iterdir()) for entry in self._in(file)
            ]
        elif Source(self.path).head.startswith(workbook.MAGIC):
            self._entries = _sheets(self.path)
        else:
            raise InputError(
                f"{self.path}: expected a folder of tables, or a workbook with a sheet for each"
            )

    def has(self, name: str) -> bool:
        """Whether there is such a table. Unlike `in`, this warns of nothing."""
        return bool(self._named(name))

    def __contains__(self, name: str) -> bool:
        return self._find(name) is not None

    def file(self, name: str) -> Path:
        if self.has(name) and (entry := self._find(name)):
            return entry.path
        if self._damaged:
            raise self._damaged[0]
        alike = "".join(
            f"; {entry} is not read as one" for entry in self._lookalikes(name, None)[:1]
        )
        raise InputError(
            f"{self.path}: there is no table {name!r}; "
            f"expected {name}.csv, .tsv, .parquet or .xlsx, or a sheet of that name{alike}"
        )

    def open(self, name: str, *required: str) -> TableFile:
        return TableFile(self.file(name), required, self.options, name)

    def _in(self, path: Path) -> list[_Entry]:
        stem, suffix, _ = formats.split_name(path)
        if path.name.startswith(("~$", ".")):
            return []
        if path.is_dir():
            return [_Entry(stem, path)] if suffix in ("", *formats.READ) else []
        if suffix not in formats.READ:
            return [_Entry(stem, path, is_readable=False)] if suffix in formats.FOREIGN else []
        if suffix in formats.WORKBOOK:
            try:
                return [_Entry(stem, path), *_sheets(path)]
            except InputError as fault:
                self._damaged.append(fault)
        return [_Entry(stem, path)]

    def _named(self, name: str) -> list[_Entry]:
        """A file of that name goes before a sheet, and both before a folder."""
        named = [
            entry for entry in self._entries if entry.is_readable and header_key(entry.name) == name
        ]
        files = [entry for entry in named if not entry.is_sheet and not entry.path.is_dir()]
        sheets = [entry for entry in named if entry.is_sheet]
        return files or sheets or [entry for entry in named if part_files(entry.path)]

    def _find(self, name: str) -> _Entry | None:
        if name not in self._found:
            named = self._named(name)
            first, others = next(iter(named), None), named[1:]
            if others:
                raise InputError(
                    f"{self.path}: {first} and {others[0]} both hold the table {name!r}; keep one"
                )
            self._found[name] = first
            for other in self._lookalikes(name, first):
                why = f"{first} is" if first else f"name it {name}.csv or the like if it is"
                warn(f"{self.path}: {other} is not read; {why} the table {name!r}")
            if first is None and self._damaged:
                warn(f"{self._damaged[0]}, so any sheet {name!r} in it is not read")
        return self._found[name]

    def _lookalikes(self, name: str, taken: _Entry | None) -> list[_Entry]:
        """Beside a table, only what has its very name, or seems to be a further part of it."""
        if taken is None:
            return [entry for entry in self._entries if resembles(entry.name, name)]
        return [
            entry
            for entry in self._entries
            if re.fullmatch(name + _NUMBERED, header_key(entry.name))
            and (entry.path != taken.path or header_key(entry.name) != name)
        ]


def _sheets(book: Path) -> list[_Entry]:
    return [_Entry(title, book, is_sheet=True) for title in workbook.sheet_names(Source(book))]
