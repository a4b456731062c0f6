"""Build the sdist, and from it a tested manylinux wheel for each CPython from 3.10 that is found.

    python wheels/build.py [--python EXE ...] [--out wheelhouse]

Zig's C++ compiler links against an old glibc and its own static C++ library, so no container is
needed. Each wheel is installed in a clean venv with no compiler on the path, and runs the example
and the tests there. The first, if it is 3.10 or 3.11, gets the oldest NumPy, SciPy and Arrow
that we declare.
"""

import argparse
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
GLIBC = "2.17"
OLD_PYTHONS = "-cp310-", "-cp311-"  # those for which the oldest NumPy has wheels
PROBE = (
    "import sys, sysconfig; print(sys.implementation.name, sys.version_info[1],"
    " sysconfig.get_config_var('Py_GIL_DISABLED'))"
)


def run(*words, **options):
    print("+", *words, flush=True)
    subprocess.run(list(map(str, words)), check=True, **options)


def find_pythons():
    """One interpreter for each version, from the path and from pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")).glob(
        "versions/*/bin/python3"
    )
    found = {}
    for python in [
        sys.executable,
        *pyenv,
        *filter(None, (shutil.which(f"python3.{n}") for n in range(10, 30))),
    ]:
        words = subprocess.run([python, "-c", PROBE], capture_output=True, text=True).stdout.split()
        if words and words[0] == "cpython" and int(words[1]) >= 10 and words[2] != "1":
            found.setdefault(int(words[1]), python)
    return [found[version] for version in sorted(found)]


def make_tools():
    """A venv with the build tools, and the environment that makes CMake use Zig."""
    tools = ROOT / "build" / "wheel-tools" / "bin"  # Zig keeps its compiled C++ library by path
    run(sys.executable, "-m", "venv", tools.parent)
    run(tools / "pip", "install", "--quiet", "build", "auditwheel", "patchelf", "ziglang==0.14.1")
    target = f"{platform.machine()}-linux-gnu.{GLIBC}"
    for name, words in {
        "c++": f"c++ -target {target} -mcpu=baseline -g0",
        "ar": "ar",
        "ranlib": "ranlib",
    }.items():
        (tools / f"zig-{name}").write_text(
            f'#!/bin/sh\nexec "{tools}/python" -m ziglang {words} "$@"\n'
        )
        (tools / f"zig-{name}").chmod(0o755)
    settings = f"-DCMAKE_AR={tools}/zig-ar -DCMAKE_RANLIB={tools}/zig-ranlib"
    settings += " -DCMAKE_LINK_DEPENDS_USE_LINKER=OFF -DCMAKE_INTERPROCEDURAL_OPTIMIZATION=OFF"
    path = f"{tools}{os.pathsep}{os.environ['PATH']}"
    return tools, os.environ | {"CXX": str(tools / "zig-c++"), "CMAKE_ARGS": settings, "PATH": path}


def build_wheel(python, source, tools, environment, work, out):
    raw, repaired = work / "raw", work / "repaired"
    # One build folder serves every Python, so the solvers are compiled once.
    run(python, "-m", "venv", work / "venv")
    run(
        work / "venv/bin/pip",
        "wheel",
        "--quiet",
        "--no-deps",
        "-w",
        raw,
        source,
        f"--config-settings=build-dir={source / 'build'}",
        env=environment,
    )
    plat = f"manylinux_{GLIBC.replace('.', '_')}_{platform.machine()}"
    run(
        tools / "auditwheel",
        "repair",
        "--plat",
        plat,
        "--only-plat",
        "--strip",
        "-w",
        repaired,
        *raw.glob("*.whl"),
        env=environment,
    )
    (wheel,) = repaired.glob("*.whl")
    run(tools / "auditwheel", "show", wheel, env=environment)
    return Path(shutil.copy(wheel, out))


def check_wheel(wheel, source, venv, oldest, tests):
    declared = re.findall(
        r'"(numpy|scipy|pyarrow)>=([\d.]+)"', (source / "pyproject.toml").read_text()
    )
    pins = [f"{name}=={version}.*" for name, version in declared] if oldest else []
    alone = {
        name: value for name, value in os.environ.items() if name not in ("CXX", "CC", "PYTHONPATH")
    } | {"PATH": str(venv / "bin")}
    run(
        venv / "bin/pip",
        "install",
        "--quiet",
        "--no-compile",
        "--only-binary",
        ":all:",
        f"{wheel}[test]",
        *pins,
        env=alone,
    )
    run(venv / "bin/balloc", "solve", "examples/publisher", cwd=source, env=alone)
    run(venv / "bin/python", "-m", "pytest", "--quiet", *tests, cwd=source, env=alone)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--python", nargs="+", help="the interpreters, oldest first")
    parser.add_argument("--out", type=Path, default=ROOT / "wheelhouse")
    parser.add_argument("--tests", nargs="+", default=[], help="run only these")
    args = parser.parse_args()
    out = args.out.resolve()
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        tools, environment = make_tools()
        run(tools / "python", "-m", "build", "--sdist", "--outdir", work / "sdist", ROOT)
        (sdist,) = (work / "sdist").iterdir()
        shutil.unpack_archive(shutil.copy(sdist, out), work / "source")
        (source,) = (work / "source").iterdir()
        for k, python in enumerate(args.python or find_pythons()):
            wheel = build_wheel(python, source, tools, environment, work / str(k), out)
            oldest = k == 0 and any(tag in wheel.name for tag in OLD_PYTHONS)
            check_wheel(wheel, source, work / str(k) / "venv", oldest, args.tests)
            shutil.rmtree(work / str(k))


if __name__ == "__main__":
    main()
