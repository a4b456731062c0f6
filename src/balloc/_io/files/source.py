"""From a file's bytes to its text: gzip, byte-order marks and code pages."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import numpy as np

from balloc._base.errors import InputError, warn

_BLOCK = 1 << 22  # bytes read at a time
_HEAD = 4096  # bytes that show a file's format
_SNIFFED = 200  # bytes in which many zeros show UTF-16 without a mark
_SAMPLE_LINES = 500  # with bytes beyond ASCII, from which a code page is guessed
# Real tables shrink less than 200-fold, unless they are too small to matter.
_ALWAYS_UNPACKED, _MOST_COMPRESSION = 64 << 20, 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Western text does not look like: runs of accented letters, or a symbol inside a word.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{4}|[A-Za-z][^\x00-\x7f\xa0\xb4\xb7\xc0-\u017f\u2013\u2014\u2019\u2026][a-z]|[a-z][\xc0-\xde\u0160\u017d][a-z]"
)


def unpacked_limit(packed: int) -> int:
    """The most bytes that a compressed file of this size may hold."""
    return _ALWAYS_UNPACKED + _MOST_COMPRESSION * packed


def too_large(name: str, packed: int) -> InputError:
    return InputError(
        f"{name}: it unpacks to more than the limit of {unpacked_limit(packed):,} bytes "
        "(64 MiB plus 200 times its size); save it uncompressed"
    )


def existing(path: object, what: str = "file") -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the name of a {what}, not {type(path).__name__}")
    if not Path(path).exists():
        raise InputError(f"{path}: there is no such {what}")
    return Path(path)


class _Unpacked(io.RawIOBase):
    def __init__(self, name: str, packed: BinaryIO, size: int) -> None:
        self._name, self._packed, self._size = name, packed, size
        self._file, self._left = gzip.GzipFile(fileobj=packed), unpacked_limit(size)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._file.readinto(buffer)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{self._name}: the gzip file is damaged: {error}") from None
        self._left -= count
        if self._left < 0:
            raise too_large(self._name, self._size)
        return count

    def close(self) -> None:
        self._packed.close()
        super().close()


class Source:
    """A file that can be read any number of times. A pipe is read once, into memory."""

    def __init__(self, path: object, growing: bool = False) -> None:
        """A file that is `growing` may end in the middle of a line, or of a character."""
        self.path, self.growing = existing(path), growing
        self.name = str(self.path)
        if self.path.is_dir():
            raise InputError(f"{self.name}: this is a folder, but a file is needed")
        self._content = None if self.path.is_file() else self.path.read_bytes()
        self.size = self.path.stat().st_size if self._content is None else len(self._content)
        with self._raw() as file:
            self.packed = file.read(2) == b"\x1f\x8b"
        with self.open() as file:
            self.head = file.read(_HEAD)
        self.encoding, self.quoted = "utf-8-sig", True

    def open(self) -> BinaryIO:
        raw = self._raw()
        return io.BufferedReader(_Unpacked(self.name, raw, self.size)) if self.packed else raw

    def seekable(self) -> BinaryIO:
        if not self.packed:
            return self._raw()
        with self.open() as file:
            return io.BytesIO(file.read())

    def text(self) -> TextIO:
        """After `settle_encoding`."""
        errors = "replace" if self.growing else "strict"
        return io.TextIOWrapper(self.open(), self.encoding, errors, newline="")

    def settle_encoding(self, wanted: str | None) -> None:
        """Read the whole file once, so that a fault anywhere in it is named by its line."""
        marked = next((name for mark, name in _MARKS if self.head.startswith(mark)), None)
        if self.head.startswith(codecs.BOM_UTF8):
            marked = "utf-8"
        sample = self.head[:_SNIFFED]
        if (
            marked is None
            and wanted is None
            and sample.count(0) > len(sample) / 4
            and b"\0\0\0" not in sample
        ):
            marked = "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
        encoding = marked or _codec(wanted or "utf-8")
        fault = self._check(encoding)
        if fault and not (marked or wanted):
            encoding, example = self._guess(fault)
            line, fault = fault, self._check(encoding)
            if not fault:
                warn(
                    f"{self.name} is not UTF-8 (see line {line}), so it is read as {encoding}, "
                    f"as in {example!r}; if that is wrong, pass --encoding or encoding="
                )
        if fault:
            raise InputError(
                f"{self.name}, line {fault}: this is not text in {encoding}; "
                "name its encoding with --encoding or encoding="
            )
        self.encoding = "utf-8-sig" if encoding == "utf-8" else encoding

    def _raw(self) -> BinaryIO:
        return self.path.open("rb") if self._content is None else io.BytesIO(self._content)

    def _blocks(self) -> Iterator[bytes]:
        with self.open() as file:
            while block := file.read(_BLOCK):
                yield block
        yield b""

    def _check(self, encoding: str) -> int:
        """The first line that is not text in this encoding, or 0."""
        decoder, line = codecs.getincrementaldecoder(encoding)(), 1
        self.quoted = False
        for block in self._blocks():
            try:
                text = decoder.decode(block, not (block or self.growing))
            except UnicodeDecodeError as error:
                return line + _lines(error.object[: error.start].decode(encoding, "replace"))
            except UnicodeError:
                return line
            if "\0" in text:
                line += _lines(text[: text.index("\0")])
                raise InputError(
                    f"{self.name}, line {line}: it holds a zero byte, so it is not text"
                )
            self.quoted |= '"' in text
            line += (encoding == "utf-8" and occurrences(block, "\n")) or _lines(text)
        return 0

    def _guess(self, line: int) -> tuple[str, str]:
        from charset_normalizer import from_bytes

        lines: list[bytes] = []
        for block in self._blocks():
            lines += (
                []
                if block.isascii()
                else re.findall(rb"[ -~]{0,30}[\x80-\xff][^\r\n]{0,200}", block[:_BLOCK])[
                    :_SAMPLE_LINES
                ]
            )
            if len(lines) >= _SAMPLE_LINES:
                break
        sample = b"\n".join(lines)
        western = sample.decode("cp1252", "replace")
        encoding = "cp1252"
        if re.search(rb"[A-Za-z][\xc2-\xc5][\x80-\xbf][A-Za-z]", sample):
            encoding = "utf-8"  # mostly, so the fault is reported
        elif "\ufffd" in western or _NOT_WESTERN.search(western):
            best = from_bytes(sample, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"]).best()
            encoding = best.encoding if best else "utf-8"
        return encoding, lines[0].decode(encoding, "replace")[:60] if lines else ""


def occurrences(data: bytes, character: str) -> int:
    """Several times as quick as ``count``, and without the GIL."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(character)))


def _lines(text: str) -> int:
    return text.count("\n") or text.count("\r")


def _codec(name: str) -> str:
    try:
        "".encode(name)
        b"a".decode(name, "ignore")
        return codecs.lookup(name).name.removesuffix("-sig")
    except (LookupError, TypeError, ValueError):
        raise InputError(f"encoding is {name!r}, which is no known text encoding") from None
