"""A pytest plugin that reports how many tests got at least one answer or error from the backend."""

import functools

import pytest

from balloc._general.networkx import backend, backend_info

calls = []
tests = []


def counted(function):
    @functools.wraps(function)
    def call(*args, **kwargs):
        calls.append(function)
        try:
            return function(*args, **kwargs)
        except NotImplementedError:
            calls.pop()
            raise

    return call


def pytest_configure():
    for name in backend_info()["functions"]:
        setattr(backend, name, counted(getattr(backend, name)))


@pytest.fixture(autouse=True)
def note_calls(request):
    calls.clear()
    yield
    if calls:
        tests.append(request.node.nodeid)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"{len(tests)} tests ran on balloc")
