"""Small files that claim to be huge, and real work that is too large, under a cap on memory."""

import gzip
import io
import os
import subprocess
import sys
import zipfile

import openpyxl
import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or "san" in os.environ.get("LD_PRELOAD", ""),
    reason="needs a cap on address space",
)
CAPPED = """
import resource, sys, numpy as np, scipy.sparse, pyarrow.csv, pyarrow.compute, python_calamine
import balloc
from balloc._cli import main
{setup}
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + {room} * 2**20,) * 2)
{action}
"""


def capped(action, setup="", room=700):
    script = CAPPED.format(setup=setup, room=room, action=action)
    quiet = {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_ARENA_MAX": "1"}
    return subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        timeout=120,
        env=os.environ | quiet,
    )


def far_cell():
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "id", 1
    book.save(out)
    return out.getvalue()


def zip_bomb():
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(120 << 20))
    return out.getvalue()


FILES = {
    "arcs": ("flow", lambda: b"p min 2 1000000000000\nn 1 0\n"),
    "nodes": ("flow", lambda: b"p min 2000000000 0\n"),
    "gzip": ("balance", lambda: gzip.compress(b"a,b\n" * (1 << 22)) * 12),
    "line": ("balance", lambda: b"a" * (20 << 20)),
    "matrix": (
        "balance",
        lambda: b"%%MatrixMarket matrix coordinate pattern general\n900000000 900000000 1\n1 1\n",
    ),
    "sheet": ("balance", far_cell),
    "workbook": ("balance", zip_bomb),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_past_a_limit_is_refused(name, tmp_path):
    command, content = FILES[name]
    (tmp_path / "file").write_bytes(content())
    done = capped(f"sys.exit(main([{command!r}, {str(tmp_path / 'file')!r}]))")
    assert (done.returncode, "limit" in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize(
    "call",
    [
        "solve(problem, threads=2, time_limit=1)",
        "solve(problem, 'kl', threads=2)",
        "budgeted_transport(problem.supply, problem.demand, profit)",
    ],
)
def test_running_out_of_memory_raises(call):
    setup = (
        "import balloc._planning.allocate, balloc._general.budget;"
        "profit = scipy.sparse.csr_array(np.tri(3000));"
        "problem = balloc.Problem(np.ones(3000), np.full(3000, 0.9), profit)"
    )
    action = (
        f"try: balloc.{call}\nexcept MemoryError: print(balloc.solve(balloc.Problem([1], [1],"
        " [[1]])).status)"
    )
    assert capped(action, setup, room=12).stdout == "optimal\n"
