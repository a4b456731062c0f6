"""How much memory a Parquet file's cells would take, found without unpacking them all.

A file's own metadata gives the size of its pages. But a page may store a long string once and
repeat it: by a dictionary, or as the prefix of the next string.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate, chain
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

# Each value may take this much beyond the limit, since real columns repeat short texts endlessly.
_FREE_BYTES = 32
_SCANNED_ROWS = 1 << 16


def unpacks_within(limit: int, stream: BinaryIO, metadata: Any) -> bool:
    """Whether the file's pages, its number of values and its repeated text each fit the limit."""
    groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
    chunks = [[group.column(k) for k in range(metadata.num_columns)] for group in groups]
    values = sum(chunk.num_values for own in chunks for chunk in own)
    values = max(values, metadata.num_rows * metadata.num_columns)
    if max(values, sum(group.total_byte_size for group in groups)) > limit:
        return False

    def text_fits(exact: bool) -> bool:
        sizes = chain.from_iterable(
            _text_sizes(stream, metadata, column, [own[column] for own in chunks], limit, exact)
            for column in range(metadata.num_columns)
        )
        return all(total <= limit + _FREE_BYTES * values for total in accumulate(sizes))

    return text_fits(exact=False) or text_fits(exact=True)


def has_dictionary(chunk: Any) -> bool:
    """Arrow's has_dictionary_page is false where a writer, such as Polars 1, gives no offset."""
    return any("DICTIONARY" in encoding for encoding in chunk.encodings)


def _text_sizes(
    stream: BinaryIO, metadata: Any, column: int, chunks: list[Any], limit: int, exact: bool
) -> Iterator[int]:
    """Numbers of bytes that add up to a column's repeated text, or else to a quick bound on it."""
    import pyarrow.parquet as pq

    schema = metadata.schema.column(column)
    if schema.physical_type == "FIXED_LEN_BYTE_ARRAY":
        yield schema.length * sum(chunk.num_values for chunk in chunks)
    if schema.physical_type != "BYTE_ARRAY":
        return
    options = {"metadata": metadata, "pre_buffer": False, "buffer_size": 1 << 16}
    plain = pq.ParquetFile(stream, **options)
    coded = pq.ParquetFile(stream, read_dictionary=[schema.path], **options)

    def pieces(file: Any, group: int, rows: int) -> Iterator[Any]:
        for batch in file.iter_batches(rows, [group], [schema.path], use_threads=False):
            yield from batch.columns

    for group, chunk in enumerate(chunks):
        if "DELTA_BYTE_ARRAY" in chunk.encodings:
            # No string is longer than the chunk, so this many rows are safe to unpack.
            rows = min(limit // max(chunk.total_uncompressed_size, 1) + 1, _SCANNED_ROWS)
            yield from map(_text_bytes, pieces(plain, group, rows))
        elif has_dictionary(chunk):
            # The first row brings the whole dictionary.
            first = next(pieces(coded, group, 1), None)
            entries = getattr(first, "dictionary", [])
            if len(entries) and not exact:
                yield pc.max(_lengths(entries)).as_py() * chunk.num_values
            else:
                yield from map(_text_bytes, pieces(coded, group, _SCANNED_ROWS))


def _lengths(texts: Any) -> Any:
    return pc.binary_length(texts.cast(pa.large_binary()))


def _text_bytes(array: Any) -> int:
    """The bytes that an array's strings take once each is written out."""
    array = getattr(array, "storage", array)
    if pa.types.is_dictionary(array.type):
        return int(pc.sum(_lengths(array.dictionary).take(array.indices)).as_py() or 0)
    if pa.types.is_struct(array.type):
        return sum(map(_text_bytes, array.flatten()))
    return _text_bytes(array.values) if hasattr(array, "values") else int(array.nbytes)
