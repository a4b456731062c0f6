"""What the ending of a file's name promises."""

from __future__ import annotations

from pathlib import Path

TEXT = ("csv", "tsv", "txt")
PARQUET = ("parquet", "pq")
WORKBOOK = ("xlsx", "xlsm")
READ = (*TEXT, *PARQUET, *WORKBOOK)
# Formats of tables and archives that are neither read nor written.
FOREIGN = (
    *("xls", "xlsb", "ods", "numbers", "json", "jsonl", "ndjson", "xml", "html", "htm", "yaml"),
    *("yml", "toml", "pdf", "feather", "arrow", "ipc", "orc", "avro", "npy", "npz", "mat", "mtx"),
    *("pkl", "pickle", "h5", "hdf5", "nc", "db", "sqlite", "duckdb", "dta", "sav", "rds"),
    *("zip", "tar", "tgz", "gzip", "bz2", "xz", "zst", "lz4", "br", "snappy", "7z", "rar"),
)


def split_name(path: Path) -> tuple[str, str, bool]:
    """A name's stem, its ending before any ".gz", and whether it has that; all in lower case."""
    name = path.name.lower()
    stem, dot, suffix = name.removesuffix(".gz").rpartition(".")
    return (
        (stem.strip(), suffix, name.endswith(".gz")) if dot else (suffix, "", name.endswith(".gz"))
    )
