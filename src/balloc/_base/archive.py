"""The container of plans and pacers: an uncompressed npz archive with checksums.

docs/plan-format.md specifies it. The member named after the kind of file is its header.
"""

from __future__ import annotations

import io
import json
import math
import mmap
import os
import re
import stat
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from balloc._base.atomic import StrPath
from balloc._base.errors import InputError

MAX_MEMBERS = 64
MAX_HEADER_BYTES = 1 << 20

_T = TypeVar("_T")
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_END_RECORD = struct.Struct("<4s6xHIIH")
_SEAL_BYTES = 8
_ZIP_MAGIC = b"PK\x03\x04"
_NPY_MAGIC = b"\x93NUMPY\x01\x00"
_NPY_HEADER = re.compile(
    rb"\{'descr': ?'(<f8|<i4|<i8|\|u1)', ?'fortran_order': ?False, ?"
    rb"'shape': ?\(((?:\d{1,15}, ?){0,3}\d{0,15})\),? ?\} *\n"
)


def packed(members: Mapping[str, NDArray[Any]]) -> memoryview:
    """The bytes of an archive. The same members always give the same bytes."""
    buffer, spans = io.BytesIO(), []
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in members.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.create_system, entry.external_attr = 3, 0o644 << 16
            large = array.nbytes >= 1 << 30
            start = buffer.tell() + _LOCAL_HEADER.size + len(entry.filename) + 20 * large
            # Alignment lets a reader use the numbers where they lie.
            step = 64 if array.nbytes >= 1 << 14 else array.itemsize
            if start % step:
                padding = -(start + 4) % step
                entry.extra = struct.pack("<HH", 0x6C62, padding) + bytes(padding)
            data = np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("<"))
            with archive.open(entry, "w", force_zip64=large) as member:
                member.write(_npy_header(data))
                member.write(data.reshape(-1).view(np.uint8).data)
            spans.append((buffer.tell() - entry.file_size, buffer.tell()))
        archive.comment = bytes(_SEAL_BYTES)
    whole = buffer.getbuffer()
    whole[-_SEAL_BYTES:] = _seal(whole, spans)
    return whole


def as_json(value: object) -> NDArray[np.uint8]:
    text = json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return np.frombuffer(text.encode(errors="backslashreplace"), dtype=np.uint8)


def _npy_header(array: NDArray[Any]) -> bytes:
    shape = str(array.shape).replace(" ", "")
    text = f"{{'descr':'{array.dtype.str}','fortran_order':False,'shape':{shape}}}"
    text += " " * (-(len(text) + 11) % 64) + "\n"
    return _NPY_MAGIC + struct.pack("<H", len(text)) + text.encode()


def _seal(whole: memoryview, spans: Iterable[tuple[int, int]]) -> bytes:
    """A checksum of the bytes between the members, which the members' own checksums miss."""
    checksum = at = 0
    for start, end in sorted(spans):
        checksum, at = zlib.crc32(whole[at:start], checksum), end
    return b"%08x" % zlib.crc32(whole[at:-_SEAL_BYTES], checksum)


class Archive:
    """The members of a file whose checksums hold. Each getter checks what it returns.

    `kind` is "plan" or "pacer", and `newest` the latest format of that kind that can be read.
    """

    def __init__(self, path: str, content: mmap.mmap | bytes, kind: str, newest: int) -> None:
        self.path, self._kind = path, kind
        if content[:4] != _ZIP_MAGIC:
            raise InputError(f"{path}: this is not a balloc {kind}: it is no npz archive")
        self._members = self._unpacked(content)
        if kind not in self._members:
            raise InputError(f"{path}: this is not a balloc {kind}: it has no member {kind!r}")
        self.require(len(self._members[kind]) <= MAX_HEADER_BYTES, "its header is too long")
        self._header: dict[str, Any] = self.json(kind, dict)
        version = self.field("balloc", int)
        if version > newest:
            raise InputError(
                f"{path}: the {kind} has format version {version}, which is newer than the "
                f"version {newest} that this release reads; upgrade balloc"
            )
        self.require(version >= 1, f"its format version is {version}")

    def damaged(self, fault: str) -> InputError:
        return InputError(f"{self.path}: the {self._kind} is damaged: {fault}")

    def require(self, condition: object, fault: str) -> None:
        if not condition:
            raise self.damaged(fault)

    def has(self, name: str) -> bool:
        """Whether there is an array or a field of this name."""
        return name in self._members or name in self._header

    def has_field(self, name: str) -> bool:
        return name in self._header

    def field(self, name: str, kind: type[_T]) -> _T:
        """A field of the header. A float is finite."""
        value: Any = self._header.get(name)
        if kind is float and type(value) is int and abs(value) < 1e308:
            value = float(value)
        valid = type(value) is kind and (not isinstance(value, float) or math.isfinite(value))
        self.require(valid, f"the field {name!r} is missing or no valid {kind.__name__}")
        checked: _T = value
        return checked

    def array(self, name: str, dtype: DTypeLike, shape: tuple[int | None, ...]) -> NDArray[Any]:
        """A read-only, aligned array without NaN. None in `shape` admits any length."""
        self.require(name in self._members, f"the array {name!r} is missing")
        member = self._members[name]
        start = 10 + int.from_bytes(member[8:10], "little")
        header = _NPY_HEADER.fullmatch(member[10:start]) if member[:8] == _NPY_MAGIC else None
        if header is None:
            raise self.damaged(f"the array {name!r} has no valid npy header")
        kind = np.dtype(header[1].decode())
        found = tuple(map(int, header[2].replace(b",", b" ").split()))
        fits = len(found) == len(shape) and all(
            wanted in (None, length) for wanted, length in zip(shape, found, strict=True)
        )
        self.require(kind == np.dtype(dtype).newbyteorder("<"), f"{name!r} has the type {kind}")
        fits = fits and math.prod(filter(None, found)) < 2**56
        self.require(fits, f"{name!r} has the shape {found}")
        size = math.prod(found) * kind.itemsize
        self.require(size == len(member) - start, f"{name!r} does not fill its shape {found}")
        array = np.require(np.frombuffer(member[start:], kind).reshape(found), dtype, ["C", "A"])
        array.flags.writeable = False
        self.require(kind.kind != "f" or not np.isnan(array.min(initial=0)), f"{name!r} holds NaN")
        return array

    def json(self, name: str, kind: type[_T]) -> _T:
        text = self.array(name, np.uint8, (None,)).data
        try:
            value = json.loads(str(text, "utf-8"))
        except (ValueError, RecursionError):
            value = None
        if not isinstance(value, kind):
            raise self.damaged(f"{name!r} is not the JSON that it should be")
        return value

    def parsed(self, name: str, parse: Callable[[Any], _T]) -> _T:
        """A JSON object, through a function that raises ValueError if it is not as it should be."""
        stored = self.json(name, dict)
        try:
            return parse(stored)
        except ValueError:
            raise self.damaged(f"{name!r} is not what it should be") from None

    def _unpacked(self, content: mmap.mmap | bytes) -> dict[str, memoryview]:
        whole = memoryview(content)
        entries, seal = self._directory(content)
        if any(entry.compress_type != zipfile.ZIP_STORED for entry in entries):
            raise InputError(
                f"{self.path}: this is not a balloc {self._kind}, or is damaged: it is compressed"
            )
        members, spans, end = {}, [], 0
        for entry in sorted(entries, key=lambda entry: entry.header_offset):
            name, at = entry.filename.removesuffix(".npy"), entry.header_offset
            if name in members or not end <= at <= len(whole) - _LOCAL_HEADER.size:
                raise self.damaged(f"the member {name!r} is out of place")
            _, name_bytes, extra_bytes = _LOCAL_HEADER.unpack_from(whole, at)
            start = at + _LOCAL_HEADER.size + name_bytes + extra_bytes
            end = start + entry.file_size
            if end > len(whole) or zlib.crc32(whole[start:end]) != entry.CRC:
                raise self.damaged(f"the checksum of {name!r} does not match")
            members[name] = whole[start:end]
            spans.append((start, end))
        if seal and self._kind in members and seal != _seal(whole, spans):
            raise self.damaged("the checksum of its directory does not match")
        return members

    def _directory(self, content: mmap.mmap | bytes) -> tuple[list[zipfile.ZipInfo], bytes]:
        """The members' entries, and the archive's comment."""
        at = content.rfind(b"PK\x05\x06", max(len(content) - _END_RECORD.size - _SEAL_BYTES, 0))
        if not 0 <= at <= len(content) - _END_RECORD.size:
            raise self.damaged("it is cut short, or its end is missing")
        _, count, size, _, comment_bytes = _END_RECORD.unpack_from(content, at)
        if at + _END_RECORD.size + comment_bytes != len(content):
            raise self.damaged("it does not end where it should")
        if count > MAX_MEMBERS or size > 1024 * MAX_MEMBERS:
            raise self.damaged(f"it lists more than {MAX_MEMBERS} members")
        source: Any = io.BytesIO(content) if isinstance(content, bytes) else content
        try:
            with zipfile.ZipFile(source) as archive:
                return archive.infolist(), archive.comment
        except (
            zipfile.BadZipFile,
            ValueError,
            NotImplementedError,
            OverflowError,
            Warning,
        ) as error:
            raise self.damaged(f"its directory cannot be read ({error})") from None


def content_of(path: StrPath, mapped: bool = False) -> mmap.mmap | bytes:
    """A file's bytes, or just its first few if it is no archive."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}")
    with Path(path).open("rb", buffering=0) as file:
        if (magic := file.read(4)) != _ZIP_MAGIC:
            return magic
        if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            return magic + file.readall()
        if mapped:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        file.seek(0)
        return file.readall()
