"""Plans: a few numbers per contract and node, from which a server gets every share.

Servers import this package, so nothing in it loads SciPy or Arrow until a table asks for it.
"""

from pathlib import Path

from balloc._serving.base import Plan
from balloc._serving.container import Stored
from balloc._serving.kinds import load_plan
from balloc._serving.labels import Labels
from balloc._serving.prices import PricePlan
from balloc._serving.server import Server

__all__ = [
    "Labels",
    "Plan",
    "PricePlan",
    "Server",
    "Stored",
    "get_include",
    "load_plan",
]


def get_include() -> str:
    """Return the folder of balloc's C++ headers, for extensions that query plans.

    Returns
    -------
    str
        A path for the compiler's list of include folders.

    Examples
    --------
    >>> from pathlib import Path
    >>> Path(get_include(), "balloc", "plan.hpp").is_file()
    True
    """
    return str(Path(__file__).resolve().parent.parent / "include")
