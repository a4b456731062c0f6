"""Text that a spreadsheet would run gets a leading apostrophe, which the reader takes off again."""

from __future__ import annotations

import re
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from balloc._io.values.arrow import is_text

# A spreadsheet skips white space before a formula. Earlier apostrophes must read back as they were.
_RISKY = "'*[=+\\-@\t-\r\x1c-\x20\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]"
_ESCAPED = re.compile(f"'{_RISKY}")


def escaped(cells: Any) -> Any:
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if not is_text(cells):
        return cells
    return pc.replace_substring_regex(cells, f"^({_RISKY})", r"'\1", max_replacements=1)


def unescaped(cells: Any) -> Any:
    if not pc.any(pc.starts_with(cells, "'")).as_py():
        return cells
    is_escaped = pc.match_substring_regex(cells, f"^{_ESCAPED.pattern}")
    return pc.if_else(is_escaped, pc.utf8_slice_codeunits(cells, 1), cells)


def unescaped_text(text: str) -> str:
    return text[1:] if _ESCAPED.match(text) else text
