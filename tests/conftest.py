"""Settings and fixtures for every test."""

import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from balloc import _core, _serve
from balloc._cli import main
from balloc._serving import _query

settings.register_profile(
    "quick",
    max_examples=60,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "thorough",
    settings.get_profile("quick"),
    max_examples=int(os.environ.get("EXAMPLES", "3000")),
    derandomize=False,
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which have no licence to be shipped with the project."""
    folder = Path(os.environ.get("BALLOC_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are not here; set BALLOC_DATA to their folder")
    return folder


@pytest.fixture
def beside_examples(tmp_path, monkeypatch):
    """Work in an empty folder with a copy of the examples, as a reader of the manual does."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process, and return its exit code and output."""

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run


@pytest.fixture(params=["baseline", "avx2", "avx512"])
def isa(request):
    """Force each set of vector instructions that this CPU has."""
    level = request.param_index
    if level > _core.supported_isa():
        pytest.skip(f"this CPU lacks {request.param}")
    _core.limit_isa(level)
    _query.limit_vectors(level)
    _serve.limit_isa(level)
    yield request.param
    _core.limit_isa(_core.supported_isa())
    _query.limit_vectors(_core.supported_isa())
    _serve.limit_isa(_core.supported_isa())
