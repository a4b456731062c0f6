"""A table of edges alone, whose ids are known only from the table itself."""

from __future__ import annotations

from balloc._base.errors import InputError
from balloc._io.files.headers import Expected
from balloc._io.files.reading import Options, TableFile


class EdgeList(TableFile):
    """Its `pair` of columns has the two names given, or else is its first two."""

    def __init__(self, path: object, first: str, second: str, options: Options) -> None:
        super().__init__(path, Expected(likely=(first, second), edge_list=True), options)
        self.pair = [first, second]
        if first not in self or second not in self:
            self.pair = [name for name in self.header if name][:2]
            if len(self.pair) < 2 or first in self or second in self:
                raise InputError(
                    f"{self.name}: it needs the columns {first!r} and {second!r}, or two others in"
                    " that order"
                )
