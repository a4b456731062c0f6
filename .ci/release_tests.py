"""A pytest plugin that runs an earlier release's tests on today's balloc; see .ci/promises.

A test is skipped if it uses a private name that is gone, or spells one out in its own text.
The other tests of its file still run.
"""

import builtins
import inspect
import re
from fnmatch import fnmatchcase
from pathlib import Path
from types import SimpleNamespace

import pytest

RELEASE = Path(__file__).parent
PRIVATE = re.compile(r"\bballoc\._[a-z]")
plain_import = builtins.__import__


class Gone:
    """Stands for a private name, and skips the test that uses it."""

    def __init__(self, name):
        self.__name = name

    def __call__(self, *_, **__):
        pytest.skip(f"uses the private {self.__name}", allow_module_level=True)

    def __getattr__(self, attribute):
        if attribute.startswith(("__", "_pytest")):  # pytest looks at every name in a module
            raise AttributeError(attribute)
        self()


def lenient_import(name, globals=None, locals=None, fromlist=(), level=0):
    importer = str((globals or {}).get("__file__"))
    if not (fromlist and PRIVATE.match(name) and importer.startswith(str(RELEASE))):
        return plain_import(name, globals, locals, fromlist, level)
    try:
        module = plain_import(name, globals, locals, fromlist, level)
    except ModuleNotFoundError:
        module = None
    found = {own: getattr(module, own, Gone(f"{name}.{own}")) for own in fromlist}
    return SimpleNamespace(**found)


builtins.__import__ = lenient_import


def expected_differences():
    """Each pattern of test ids, with the reason in the comment above it."""
    for paragraph in (RELEASE / "differences.txt").read_text(encoding="utf-8").split("\n\n"):
        lines = paragraph.splitlines()
        reason = " ".join(line.removeprefix("# ") for line in lines if line.startswith("#"))
        yield from ((line, reason) for line in lines if not line.startswith("#"))


def pytest_collection_modifyitems(items):
    differences = list(expected_differences())
    for item in items:
        if PRIVATE.search(inspect.getsource(item.function)):
            item.add_marker(pytest.mark.skip(reason="names a private module"))
        for pattern, reason in differences:
            if fnmatchcase(item.nodeid, pattern):
                item.add_marker(pytest.mark.xfail(reason=reason))
