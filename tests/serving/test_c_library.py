"""The C interface gives Python's answers, and clear errors. Its examples are built and run.

.ci/sanitize runs this file too, and names its sanitizers in BALLOC_SANITIZE.
"""

import ctypes
import datetime as dt
import json
import os
import platform
import random
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import balloc
from balloc._base.archive import packed
from tests.conftest import ROOT
from tests.serving.books import IDS, line_items, plan_of, requests, tables, with_terms

OK, BAD_ARGUMENT, UNREADABLE, BAD_PLAN, UNSUPPORTED, BAD_REQUEST = range(6)
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))
SANITIZERS = os.environ.get("BALLOC_SANITIZE")
LIBRARY = Path(balloc.get_library())
LINKING = [f"-L{LIBRARY.parent}", f"-Wl,-rpath,{LIBRARY.parent}"]
EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.timezone.utc)
ROWS = requests(60)
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
unsanitized = pytest.mark.skipif(bool(SANITIZERS), reason="the program would lack the sanitizer")


def run(*command, env=None, **options):
    own = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"} | (env or {})
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=own, **options
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout.splitlines()


class Failed(Exception):
    """Has a status and a message."""


class Request:
    """A request of the library, through ctypes."""

    def __init__(self, path):
        self.library, self.handle = ctypes.CDLL(LIBRARY), ctypes.c_void_p()
        self.library.balloc_request_error.restype = ctypes.c_char_p
        plan, error = ctypes.c_void_p(), ctypes.create_string_buffer(512)
        if status := self.library.balloc_plan_open(os.fsencode(path), ctypes.byref(plan), error):
            raise Failed(status, error.value.decode())
        assert self.library.balloc_request_new(plan, ctypes.byref(self.handle), None) == OK
        self.library.balloc_plan_close(plan)

    def call(self, name, *arguments):
        return getattr(self.library, f"balloc_{name}")(self.handle, *arguments)

    def describe(self, row):
        self.call("request_clear")
        for name, cell in row.items():
            if isinstance(cell, list):
                self.call("set_list", name.encode())
            for value in cell if isinstance(cell, list) else [cell] * (cell is not None):
                self._put("add" if isinstance(cell, list) else "set", name.encode(), value)

    def _put(self, verb, name, value):
        if isinstance(value, dt.datetime):
            self.call(
                "set_time", name, ctypes.c_int64((value - EPOCH) // dt.timedelta(microseconds=1))
            )
        elif isinstance(value, int):
            self.call(f"{verb}_integer", name, ctypes.c_int64(value))
        elif isinstance(value, float):
            self.call("set_number", name, ctypes.c_double(value))
        else:
            text = value.encode() if isinstance(value, str) else value
            self.call(f"{verb}_text", name, text, ctypes.c_size_t(len(text)))

    def _answer(self, name, *places):
        if status := self.call(name, *map(ctypes.byref, places)):
            raise Failed(status, self.call("request_error").decode())

    def shares(self):
        contracts, shares = ctypes.POINTER(ctypes.c_int32)(), ctypes.POINTER(ctypes.c_double)()
        self._answer("shares", contracts, shares, count := ctypes.c_int32())
        return contracts[: count.value], shares[: count.value]

    def serve(self):
        self._answer("serve", chosen := ctypes.c_int32())
        return chosen.value


@pytest.fixture
def opened(tmp_path):
    made = []

    def open_plan(plan):
        plan.save(tmp_path / "plan")
        made.append(Request(tmp_path / "plan"))
        return made[-1]

    yield open_plan
    for request in made:
        request.call("request_free")


@contextmanager
def failing(status, message):
    with pytest.raises(Failed, match=message) as failure:
        yield
    assert failure.value.args[0] == status


QUARTIC, BAND = balloc.Convex(lambda r: (r - 1) ** 4), balloc.PiecewiseLinear.band(0.1)


@pytest.mark.parametrize("penalty", ["l1", "l2", "chi2", "kl", QUARTIC, BAND, None], ids=str)
def test_shares_and_draws_are_those_of_python_bit_for_bit(penalty, opened):
    plan = plan_of(penalty) if penalty else line_items()
    request, chosen = opened(plan), []
    request.call("request_seed", ctypes.c_uint64(7))
    for row in ROWS:
        request.describe(row)
        request.call("exclude", IDS.index("weekend"))
        contracts = [c for c in plan.match(row).tolist() if IDS[c] != "weekend"]
        assert request.shares() == (contracts, plan.shares(contracts).tolist())
        chosen.append(request.serve())
    assert chosen == plan.serve(ROWS, 7, exclude=["weekend"]).tolist()


def test_spot_prices_and_values_are_honoured(opened):
    plan, value = plan_of(spot_price=0.0001), np.linspace(0, 0.001, len(IDS))
    request = opened(plan)
    for row in ROWS:
        request.describe(row | {"spot_price": 0.0003})
        for contract, own in enumerate(value):
            request.call("set_value", contract, ctypes.c_double(own))
        contracts = plan.match(row).tolist()
        shares = plan.shares(contracts, value=value[contracts], spot_price=0.0003)
        assert request.shares() == (contracts, shares.tolist())


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/plan/formats").iterdir()), ids=lambda p: p.stem
)
def test_a_stored_plan_is_served_as_in_python_or_is_refused(path):
    plan = balloc.load_plan(path)
    if plan.targeting is None or plan._FILE_KIND != "prices":
        with failing(UNSUPPORTED, "no targeting rules|only plans of prices"):
            Request(path)
        return
    request = Request(path)
    for cell in "sport", "10.10", "7", "[a, b]":
        row = dict.fromkeys(plan._labels.columns, cell) | {"time": "2027-03-02"}
        request.describe(row)
        assert request.shares()[0] == plan.match(row).tolist()
    request.call("request_free")


def test_a_file_that_is_no_sound_plan_gets_a_code_and_a_message(tmp_path):
    content = bytes(plan_of()._encoded())
    with failing(UNREADABLE, "absent: No such file"):
        Request(tmp_path / "absent")
    with failing(UNREADABLE, "directory"):
        Request(tmp_path)
    for damaged, message in [
        (b"", "no npz archive"),
        (content[:-40], "damaged: it is cut short"),
        (content.replace(b"golf", b"gold"), "damaged: the checksum of 'targeting'"),
    ]:
        (tmp_path / "plan").write_bytes(damaged)
        with failing(BAD_PLAN, f"plan: .*{message}"):
            Request(tmp_path / "plan")
    (tmp_path / "plan").write_bytes(packed({"plan": np.frombuffer(b'{"balloc":99}', np.uint8)}))
    with failing(UNSUPPORTED, "format version 99.*upgrade"):
        Request(tmp_path / "plan")


@pytest.mark.parametrize(
    ("row", "status", "message"),
    [
        ({"age": 31}, BAD_REQUEST, "needs a 'time'"),
        ({"time": "soon"}, BAD_REQUEST, "time is 'soon', which is no date"),
        ({"time": "03/04/2027"}, BAD_REQUEST, "ambiguous"),
        (
            {"section": b"caf\xe9", "time": "2027-07-03"},
            BAD_ARGUMENT,
            "'section' is not valid UTF-8",
        ),
    ],
)
def test_a_malformed_request_fails_until_it_is_cleared(row, status, message, opened):
    request = opened(plan_of())
    request.describe(row)
    with failing(status, message):
        request.serve()
    request.describe(ROWS[0])
    assert request.shares()[0] == plan_of().match(ROWS[0]).tolist()


def test_what_a_plan_cannot_do_is_refused(opened):
    request = opened(with_terms(plan_of(), user_cap=np.full((len(IDS), 4), 3.0)))
    request.describe(ROWS[0])
    with failing(UNSUPPORTED, "'all' has a user_cap, which needs counts"):
        request.serve()
    assert request.call("exclude", len(IDS)) == BAD_ARGUMENT
    assert opened(plan_of("l1")).call("set_value", 0, ctypes.c_double(1)) == UNSUPPORTED
    assert (
        opened(plan_of()).call("set_time", b"time", ctypes.c_int64(1814641200 * 10**9))
        == BAD_ARGUMENT
    )
    with failing(UNSUPPORTED, "kind 'high_water_mark'"):
        opened(balloc.solve(balloc.Problem.from_tables(*tables()), method="hwm").plan)


@pytest.fixture(scope="module")
def exercise(tmp_path_factory):
    program = tmp_path_factory.mktemp("c") / "exercise"
    flags = ["-O1", "-g", "-std=c11", "-Wall", "-Wextra", "-Werror", "-pthread"]
    if SANITIZERS:
        flags += [f"-fsanitize={SANITIZERS}", "-fno-sanitize-recover=all"]
    elif platform.libc_ver()[0] == "glibc":
        flags += ["-DCOUNT_ALLOCATIONS"]
    source = Path(__file__).with_name("exercise.c")
    run(
        "cc", *flags, f"-I{balloc.get_include()}", source, *LINKING, "-lballoc_serve", "-o", program
    )
    return program


@needs_compiler
@pytest.mark.parametrize("penalty", ["l1", "chi2"])
def test_threads_share_a_plan_and_its_pages_and_allocate_nothing(penalty, exercise, tmp_path):
    rivals = tuple(("cars",) if name in ("sport", "either") else () for name in IDS)
    with_terms(plan_of(penalty), category=rivals).save(tmp_path / "plan")
    chosen = np.array([line.split() for line in run(exercise, "threads", tmp_path / "plan")], int)
    assert np.isin(chosen, [1, 3]).sum(axis=0).max() == 1
    assert {1, 4} <= set(chosen.flat) <= {-1, 0, 1, 3, 4}


def damaged_member(member, rng):
    if member.dtype != np.uint8:
        changed = member.copy()
        changed.flat[rng.randrange(member.size)] = rng.choice(
            [0, -1, 1e-320, 1e308, -1e200, np.nan]
        )
        return changed if rng.random() < 0.9 else changed[1:]
    text = bytearray(member.tobytes())
    words = [
        b"",
        b"9",
        b"-",
        b"e308",
        b"null",
        b"[",
        b"]",
        b'"',
        b"\\ud800",
        b" not ",
        b"(",
        b"*",
        b"\xff",
    ]
    for _ in range(rng.choice([1, 1, 3])):
        at = rng.randrange(len(text))
        text[at : at + rng.randrange(3)] = rng.choice([*words, text[at // 2 : at // 2 + 9]])
    return np.frombuffer(text, np.uint8)


@needs_compiler
def test_damaged_plans_and_random_calls_never_crash(exercise, tmp_path):
    """Members are damaged under sound checksums, so that the damage reaches their readers."""
    supply = {"id": ["a"], "supply": [9], "v": [None]}
    rules = [
        "v > 70% or v = $5",
        "v <= 10.3.1",
        "v like '*1*e'",
        "v = 2027-03 or v < 9:00",
        "v < x",
    ]
    contracts = {"id": rules, "demand": [0] * len(rules), "targeting": rules}
    with pytest.warns(balloc.BallocWarning, match="no node"):
        every_scale = balloc.solve(balloc.Problem.from_tables(supply, contracts)).plan
    plans = [
        line_items(),
        every_scale,
        plan_of("l1"),
        plan_of(QUARTIC),
        plan_of("kl", spot_price=0.0001),
    ]
    sound, damaged, rng = [], [], random.Random(0)
    for plan in plans:
        sound.append(tmp_path / f"sound-{len(sound)}.npz")
        plan.compact().save(sound[-1])
        with np.load(sound[-1]) as file:
            members = dict(file)
        for _ in range(ROUNDS):
            name = rng.choice(list(members))
            damaged.append(tmp_path / str(len(damaged)))
            damaged[-1].write_bytes(packed(members | {name: damaged_member(members[name], rng)}))
    assert run(exercise, "fuzz", 2 * ROUNDS, *sound) == [str(OK)] * len(plans)
    statuses = run(exercise, "fuzz", 0, *(path.name for path in damaged), cwd=tmp_path)
    assert {str(OK), str(BAD_PLAN)} <= set(statuses)
    for path, status in zip(damaged, statuses, strict=True):
        try:
            plan = balloc.load_plan(path)
            plan.serve(ROWS[0], spot_price=0.0 if plan._yields else None)
        except balloc.InputError:
            continue
        assert status == str(OK), "what Python serves, C must serve"


def shares_by_id(plan, row):
    contracts = plan.match(row)
    return dict(zip((IDS[c] for c in contracts), plan.shares(contracts).tolist(), strict=True))


@needs_compiler
@unsanitized
@pytest.mark.skipif(not shutil.which("cmake"), reason="needs CMake")
def test_the_c_example(tmp_path):
    run(
        "cmake",
        "-S",
        ROOT / "examples/c",
        "-B",
        tmp_path,
        f"-DCMAKE_PREFIX_PATH={LIBRARY.parents[1]}",
    )
    run("cmake", "--build", tmp_path)
    (plan := line_items()).save(tmp_path / "plan")
    lines = (
        "\t".join(f"{name}={cell}" for name, cell in row.items() if cell is not None)
        for row in ROWS
    )
    answers = run(tmp_path / "serve", tmp_path / "plan", input="\n".join(lines))
    for row, answer in zip(ROWS, answers, strict=True):
        *pairs, chosen = answer.split("\t")
        shares = {name: float(share) for name, share in (pair.split("=") for pair in pairs)}
        assert shares == shares_by_id(plan, row)
        assert shares[chosen] > 0


@needs_compiler
@unsanitized
@pytest.mark.skipif(not shutil.which("go"), reason="needs Go")
def test_the_go_example(tmp_path):
    flags = {"CGO_CFLAGS": f"-I{balloc.get_include()}", "CGO_LDFLAGS": " ".join(LINKING)}
    env = flags | {"CGO_ENABLED": "1", "CC": "cc", "GOFLAGS": "-buildvcs=false"}
    # Go compiles its standard library on first use, which is far quicker without optimising.
    run(
        "go",
        "build",
        "-gcflags=all=-N -l",
        "-o",
        tmp_path / "serve",
        cwd=ROOT / "examples/go",
        env=env,
    )
    (plan := line_items()).save(tmp_path / "plan")
    lines = "\n".join(json.dumps(row, default=str) for row in ROWS)
    answers = map(json.loads, run(tmp_path / "serve", tmp_path / "plan", input=lines))
    for row, answer in zip(ROWS, answers, strict=True):
        assert answer["shares"] == shares_by_id(plan, row)
        assert answer["shares"][answer["chosen"]] > 0
