"""Columns that look like a term of a line item, but are not read."""

from __future__ import annotations

import re

from balloc._base.errors import warn
from balloc._io.tables.header import Headed, resembles
from balloc._io.values import header_key

# What ad servers and their users call each term, as a header's letters in lower case, and a cell
# of ours. The first term that fits a header is the one that is named.
_OTHER_NAMES = {
    "user_cap": (
        r"freq(uency)?(cap|limit|per|$).*|fcaps?|.*(peruser|perperson|pervisitor|usercap).*",
        "3/day",
    ),
    "daily_cap": (
        r"(max)?daily(impressions?|imps?)?(cap|limit|max|budget|goal).*|maxdaily.*|daycap"
        r"|(cap|limit|max).*(perday|daily)",
        "5000",
    ),
    "paused": (
        r"(lineitem|line|campaign|delivery|order)?status|(is)?(active|enabled|disabled|paused?)"
        r"|onhold|suspended",
        "true",
    ),
    "share": (r".*ofvoice.*|sov.{0,7}|percent(age)?|sponsorship.*", "25%"),
    "priority": (r"prio|lineitemtype|tier", "4"),
    "pacing": (r"pace|deliver(y|impressions)(rate|type|curve|speed)*|frontloaded", "front_loaded"),
    "delivered": (r"(impressions|imps)?served(sofar|todate)?", "12000"),
    "category": (r"(competitive)?(exclusion|separation).*|labels?|industry|categories", "cars"),
    "goal": (r"(goal|unit|cost)(unit|type)+|kpi", "click"),
}
_OTHER_COLUMNS = (
    "id",
    "demand",
    "weight",
    "shortfall_cost",
    "targeting",
    "start",
    "end",
    "frequency_cap",
)


def warn_of_lookalikes(table: Headed) -> None:
    """A book that has our column too is taken to have dealt with the other one."""
    known = set(map(header_key, (*_OTHER_NAMES, *_OTHER_COLUMNS)))
    for text in table.header:
        if header_key(text) in known:
            continue
        letters = re.sub(r"[\W\d_]", "", text.casefold())
        by_name = (n for n, (other, _) in _OTHER_NAMES.items() if re.fullmatch(other, letters))
        by_spelling = (name for name in _OTHER_NAMES if resembles(text, name))
        name = next(by_name, None) or next(by_spelling, None)
        name = name or ("user_cap" if resembles(text, "frequency_cap") else None)
        if name is not None and name not in table:
            average = " Or did you mean 'frequency_cap', an average by node?" * (name == "user_cap")
            warn(
                f"{table.name}: the column {text!r} is ignored; did you mean {name!r}, with cells"
                f" such as {_OTHER_NAMES[name][1]}?{average}"
            )
