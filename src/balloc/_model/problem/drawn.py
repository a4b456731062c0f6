"""Which nodes of a forecast stand for a sample of its audiences. Their ids say so, even in a CSV.

`forecast` names a node ``PERIOD#AUDIENCE``, and adds ``~N`` if the audience is one of N that were
drawn by chance. The supply that a rule accepts then has a standard error of about the root of the
sum, over the drawn audiences that it accepts, of their squared supplies.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from balloc._base.validate import Indices

DRAWN_MARK = "~"
_DRAWN_ID = rf"^\d{{4}}-[^#]*#(?P<audience>\d{{1,9}}){DRAWN_MARK}\d+$"


def drawn_audiences(ids: Any) -> Indices:
    """From the nodes' ids: the number of each node's audience if that was drawn, or else -1."""
    texts = ids if isinstance(ids, pa.Array | pa.ChunkedArray) else pa.array(ids, pa.large_string())
    if not len(texts) or not pc.any(pc.match_substring(texts, DRAWN_MARK)).as_py():
        return np.full(len(texts), -1, np.int32)
    numbers = pc.struct_field(pc.extract_regex(texts, _DRAWN_ID), 0).cast(pa.int32())
    return np.asarray(numbers.fill_null(-1).to_numpy(zero_copy_only=False))
