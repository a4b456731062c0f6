"""Tests of built wheels, in clean venvs with no compiler on the path.

Each wheel solves the example and saves a plan of each kind. Each is also installed with NumPy
alone, and there must give the same answers from the plans of all the wheels. Then each runs the
tests. The oldest Python, if it is before 3.13, gets the oldest dependencies that balloc declares.
"""

import os
import re

from interpreters import install
from tools import run

EXCHANGE = "tests/plan/exchange.py"
NEWEST_MINOR_FOR_OLD_NUMPY = 12  # NumPy 2.0 has no wheels for Python 3.13


def oldest_dependencies(source):
    """Pin each dependency to the oldest series that pyproject.toml allows."""
    text = (source / "pyproject.toml").read_text()
    declared = re.search(r"^dependencies = \[(.*?)^\]", text, re.M | re.S)[1]
    floors = re.findall(r'"([\w-]+)>=([\d.]+)[^;"]*(;[^"]*)?"', declared)
    return [f"{name}=={version}.*{marker}" for name, version, marker in floors]


def check_wheels(wheels, source, work, tests):
    """`wheels` maps each interpreter to its wheel; `source` is the unpacked sdist."""

    def run_in(python, *words):
        inherited = {k: v for k, v in os.environ.items() if k not in ("CXX", "CC", "PYTHONPATH")}
        run(python, *words, cwd=source, env=inherited | {"PATH": str(python.parent)})

    old = [i for i in wheels if i.minor <= NEWEST_MINOR_FOR_OLD_NUMPY]
    oldest = min(old, key=lambda interpreter: interpreter.minor, default=None)
    plans = {interpreter: work / interpreter.name / "plans" for interpreter in wheels}
    planners = []
    for interpreter, wheel in wheels.items():
        python = interpreter.make_venv(work / interpreter.name / "planning")
        pins = oldest_dependencies(source) if interpreter == oldest else []
        install(python, f"{wheel}[test]", *pins)
        run_in(python, python.with_name("balloc"), "solve", "examples/publisher")
        run_in(python, EXCHANGE, "write", plans[interpreter])
        planners.append(python)
    for interpreter, wheel in wheels.items():
        python = interpreter.make_venv(work / interpreter.name / "serving")
        install(python, "--no-deps", wheel, "numpy")
        run_in(python, EXCHANGE, "check", *plans.values())
    for python in planners:
        run_in(python, "-m", "pytest", "--quiet", *tests or [])
