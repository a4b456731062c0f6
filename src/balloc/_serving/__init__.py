"""Plans: a few numbers per contract and node, from which a server gets every share.

Servers import this package, so nothing in it loads SciPy or Arrow until a table asks for it.
"""

import sys
from pathlib import Path

from balloc._serve import __file__ as _compiled_module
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
    "get_library",
    "load_plan",
]


def get_include() -> str:
    """Return the folder of balloc's C and C++ headers, for programs that serve or query plans.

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


def get_library() -> str:
    """Return the shared library behind the C header ``balloc/serve.h``.

    It needs neither Python nor NumPy, so it may be copied to where a server runs.

    Returns
    -------
    str
        The path of the file. The CMake package is in ``cmake/balloc`` beside it.

    Examples
    --------
    >>> from pathlib import Path
    >>> Path(get_library()).is_file()
    True
    """
    names = {"win32": "balloc_serve.dll", "darwin": "libballoc_serve.dylib"}
    # In an editable install the compiled files lie apart from the sources.
    folder = Path(_compiled_module).resolve().parent / "lib"
    return str(folder / names.get(sys.platform, "libballoc_serve.so"))
