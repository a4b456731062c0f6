"""Print what it takes to build balloc and run its tests, one requirement a line."""

import re
from pathlib import Path

import tomli

SETTINGS = tomli.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))


def expanded(requirements):
    """Replace each mention of balloc's own extras by what they require."""
    for requirement in requirements:
        if own := re.fullmatch(r"balloc\[(.*)\]", requirement):
            for extra in own[1].split(","):
                yield from expanded(SETTINGS["project"]["optional-dependencies"][extra.strip()])
        else:
            yield requirement


declared = [*SETTINGS["build-system"]["requires"], *SETTINGS["project"]["dependencies"]]
print(*expanded([*declared, "balloc[test]"]), sep="\n")
