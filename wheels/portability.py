"""Compile all the C++ for Windows and macOS with Zig, with warnings as errors.

    python wheels/portability.py [TARGET ...]

Nothing is linked or run. Each target's own Python headers come from conda-forge, so micromamba must
be on the path.
"""

import argparse
import subprocess
import sys

from tools import ROOT, TOOLS, install_tools, output_of, run, zig

WORK = ROOT / "build" / "portability"
PYTHON = "3.12"  # any supported version would do, since pybind11 and Cython hide the differences
MACOS = "13.3"  # as in cibuildwheel.toml
# For each platform, by its name on conda-forge, what Zig is told. Windows gets the 128-bit integer
# that MSVC would use.
TARGETS = {
    "win-64": "-target x86_64-windows-gnu -DBALLOC_PORTABLE_INT128",
    "osx-arm64": f"-target aarch64-macos.{MACOS}",
}
# The warnings of CMakeLists.txt. Optimising would take much longer and find little more.
FLAGS = "-std=c++20 -O0 -g0 -fno-sanitize=undefined -Wall -Wextra -Wshadow -Werror -DBALLOC_CHECKS"


def python_headers(target):
    prefix = WORK / target
    if not prefix.exists():
        source = "--override-channels", "--channel", "conda-forge", "--platform", target
        run("micromamba", "create", "-qy", "--prefix", prefix, *source, f"python={PYTHON}")
    return next(prefix.glob("include/**/Python.h")).parent


def write_units():
    """One file for each folder of csrc, as in the real build, and Cython's output."""
    units = []
    for folder in sorted({source.parent for source in ROOT.glob("csrc/**/*.cpp")}):
        units.append(WORK / f"{folder.name}.cpp")
        units[-1].write_text("".join(f'#include "{s}"\n' for s in sorted(folder.glob("*.cpp"))))
    generated = WORK / "_query.cpp"
    run(TOOLS / "cython", "--cplus", ROOT / "src/balloc/_serving/_query.pyx", "-o", generated)
    return {unit: [] for unit in units} | {generated: ["-w"]}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    targets = parser.parse_args().targets or list(TARGETS)
    if unknown := set(targets) - set(TARGETS):
        parser.error(f"unknown target {min(unknown)}; choose from {', '.join(TARGETS)}")
    install_tools()
    WORK.mkdir(parents=True, exist_ok=True)
    units = write_units()
    pybind11 = output_of(TOOLS / "python", "-c", "import pybind11; print(pybind11.get_include())")
    failed = []
    for target in targets:
        command = [zig(target, f"c++ {TARGETS[target]} {FLAGS}")]
        command += ["-I", ROOT / "csrc", "-I", ROOT / "src/balloc/include"]
        command += ["-isystem", pybind11, "-isystem", python_headers(target)]
        for unit, flags in units.items():
            print(target, unit.stem, flush=True)
            if subprocess.run([*command, *flags, "-c", unit, "-o", WORK / "unit.o"]).returncode:
                failed.append(f"{unit.stem} for {target}")
    if failed:
        sys.exit(f"These did not compile: {', '.join(failed)}")
    print(f"All {len(units)} units compiled for {', '.join(targets)}")


if __name__ == "__main__":
    main()
