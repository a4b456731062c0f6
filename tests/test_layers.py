"""Includes point down the layers of docs/architecture.md."""

import re
from collections import Counter
from pathlib import Path

import pytest

CSRC = Path(__file__).parents[1] / "csrc"
LAYERS = [  # from the bottom up; a folder's subfolders belong to it, but for those of solvers/
    {"core"},
    {"model"},
    {"serving"},
    {"solvers/maxflow"},
    {"solvers/mincost", "solvers/dual"},
    {"solvers/linear"},
    {"solvers/allocate", "solvers/balance", "solvers/budget", "solvers/sharded"},
    {"solvers/spans"},
    {"solvers/booking", "solvers/heuristics", "solvers/pacing"},
    {"bindings"},
]
HEIGHT = {folder: height for height, layer in enumerate(LAYERS) for folder in layer}
FOLDER = r"(?:solvers/)?\w+"

pytestmark = pytest.mark.skipif(not CSRC.is_dir(), reason="needs the C++ sources")


def test_every_folder_has_a_layer():
    paths = (path.relative_to(CSRC).as_posix() for path in CSRC.rglob("*.?pp"))
    assert {re.match(FOLDER, path)[0] for path in paths} == set(HEIGHT)


@pytest.mark.parametrize("folder", sorted(HEIGHT))
def test_a_folder_includes_only_from_below(folder):
    for path in (CSRC / folder).rglob("*.?pp"):
        included = set(re.findall(rf'#include "({FOLDER})/', path.read_text(encoding="utf-8")))
        above = {name for name in included - {folder, "balloc"} if HEIGHT[name] >= HEIGHT[folder]}
        assert not above, path.name


def test_each_class_of_a_header_has_a_name_of_its_own():
    """Two classes of one name in one library share their inline members, which crashes."""
    names = Counter(
        name
        for path in CSRC.rglob("*.hpp")
        for name in re.findall(r"^(?:class|struct) (\w+) [:{f]", path.read_text("utf-8"), re.M)
    )
    assert [name for name, times in names.items() if times > 1] == []
