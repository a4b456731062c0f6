"""Which files of a folder make up its table.

A Delta Lake table keeps the files of its earlier versions, so its log says which ones count.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from balloc._base.errors import InputError

_EMPTY_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_DELTA_LOG = "_delta_log"
_COMMIT = re.compile(r"(\d{20})\.json")
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10}))?\.parquet")
_EXPORT = "export the table as plain Parquet"


def part_files(folder: Path) -> list[Path]:
    """The files under a folder, but for markers such as _SUCCESS and hidden checksums."""
    return [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file() and not any(name[0] in "._" for name in file.relative_to(folder).parts)
    ]


def current_parts(folder: Path) -> dict[Path, dict[str, str]]:
    """The table's files, each with the columns that it does not store, as in day=2027-03-01."""
    root = folder.resolve()
    while "=" in root.name and not (root / _DELTA_LOG).is_dir():  # one partition of a table
        root = root.parent
    if (root / _DELTA_LOG).is_dir():
        parts = {root / name: keys for name, keys in sorted(_delta_files(root).items())}
        return {file: keys for file, keys in parts.items() if file.is_relative_to(folder.resolve())}
    iceberg = (root.parent if root.name == "data" else root) / "metadata"
    if (root / ".hoodie").is_dir() or any(iceberg.glob("*.metadata.json")):
        raise InputError(
            f"{folder}: this is a Hudi or Iceberg table, whose folder also holds the rows that were"
            f" replaced; {_EXPORT}"
        )
    return {file: _partition_keys(folder, file) for file in part_files(folder)}


def _partition_keys(folder: Path, file: Path) -> dict[str, str]:
    pairs = (name.split("=", 1) for name in file.relative_to(folder).parent.parts if "=" in name)
    return {
        unquote(key): "" if value == _EMPTY_PARTITION else unquote(value) for key, value in pairs
    }


def _delta_files(root: Path) -> dict[str, dict[str, str]]:
    """Replay the log, by the Delta Transaction Log Protocol."""
    files: dict[str, dict[str, Any]] = {}
    settings: dict[str, str] = {}
    try:
        for actions in _delta_versions(root):
            # One version may remove a file and add it again, in either order.
            for action in actions:
                if removed := action.get("remove"):
                    files.pop(unquote(removed["path"]), None)
            for action in actions:
                if added := action.get("add"):
                    files[unquote(added["path"])] = added
                if described := action.get("metaData"):
                    settings = dict(described.get("configuration") or {})
        keys = {name: dict(added.get("partitionValues") or {}) for name, added in files.items()}
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, pa.ArrowException) as error:
        raise InputError(f"{root}: its Delta Lake log is damaged: {error!r}") from None
    unread = {
        "deletion vectors": any(added.get("deletionVector") for added in files.values()),
        "column mapping": settings.get("delta.columnMapping.mode", "none") != "none",
        "files outside its folder": any(re.search(r"^/|^\w+:/|\.\./", name) for name in files),
    }
    for feature, is_used in unread.items():
        if is_used:
            raise InputError(f"{root}: this Delta Lake table has {feature}; {_EXPORT}")
    return {name: {key: value or "" for key, value in own.items()} for name, own in keys.items()}


def _delta_versions(root: Path) -> Iterator[list[dict[str, Any]]]:
    """The actions of the last whole checkpoint, if there is one, and then of each later commit."""
    import pyarrow.parquet as pq

    commits: dict[int, Path] = {}
    checkpoints: dict[tuple[int, int], list[Path]] = {}  # by version and number of pieces
    for file in sorted((root / _DELTA_LOG).iterdir()):
        if name := _COMMIT.fullmatch(file.name):
            commits[int(name[1])] = file
        elif name := _CHECKPOINT.fullmatch(file.name):
            checkpoints.setdefault((int(name[1]), int(name[2] or 1)), []).append(file)
    whole = [key for key, pieces in checkpoints.items() if len(pieces) == key[1]]
    start = max(whole, default=(-1, 0))
    for piece in checkpoints.get(start, []):
        with pq.ParquetFile(piece) as stored:
            wanted = ["add.path", "add.partitionValues", "add.deletionVector", "sidecar"]
            actions = stored.read([*wanted, "metaData.configuration"]).to_pylist()
        if any(action.get("sidecar") for action in actions):
            raise InputError(f"{root}: this Delta Lake table has sidecar checkpoints; {_EXPORT}")
        yield actions
    for version in range(start[0] + 1, max(commits, default=-1) + 1):
        if version not in commits:
            raise InputError(f"{root}: its Delta Lake log lacks version {version}; {_EXPORT}")
        yield [json.loads(line) for line in commits[version].read_bytes().splitlines() if line]
