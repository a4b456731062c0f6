"""Mutates our own seeds. Every parser must answer, or refuse with an InputError.

FUZZ_ROUNDS and FUZZ_SEED set the length and the seed of a run.
"""

import json
import os
import random
import re
import warnings
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest

import balloc
from balloc._model.rules import RuleIndex, parse
from tests.conftest import ROOT

ROUNDS, SEED = int(os.environ.get("FUZZ_ROUNDS", "150")), int(os.environ.get("FUZZ_SEED", "0"))
WORDS = [
    *b"( ) , ; ' \" = != < not and or in - -1 0 1e999 1e-999 nan inf 9223372036854775807 0x1 a n p"
    b" # . 1.5 1,5 like is missing * [ ] % $ k / : T Z 31 9999 Total".split(),
    *(mark.encode() for mark in "\u201c\u201d\u2018\u2019\u20ac"),
    *(b" ", b"\t", b"\n", b"\r", b"\0", b"\xff", b"\xef\xbb\xbf", "\u0663\u00a0\u2028".encode()),
]
NUMBERS = [0, -1, 1, 2, 1e-320, 1e-200, 1e200, 1.7e308, -1.7e308, -1e200, np.inf, -np.inf, np.nan]


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 0, 1, 1, 3, 12])
        data = (
            data[:start]
            + rng.choice(
                [b"", rng.choice(WORDS), rng.choice(WORDS), data[start:end] * 3, rng.randbytes(1)]
            )
            + data[end:]
        )
    return data


def fuzz(attempt):
    """Also asserts that the mutations are neither all harmless nor all fatal."""
    answered = 0
    for round_ in range(ROUNDS):
        with (
            warnings.catch_warnings(),
            suppress(balloc.InputError, balloc.InfeasibleError, balloc.UnboundedError),
        ):
            warnings.simplefilter("ignore", balloc.BallocWarning)
            attempt(random.Random(f"{SEED} {round_}"))
            answered += 1
    assert 0 < answered < ROUNDS


@pytest.mark.parametrize(
    "seed",
    [
        b"age >= 25 and (city in (CA, 'New York') or not age = 20) or city < \"Z\"",
        "city not like \u201cNew*\u201d or city is not missing and seg != 'a, b'".encode(),
        b"day <= 3/14/2027 and day > 2027-03-01T05:00Z or day < 9:30pm or os >= 10.3.1",
    ],
)
def test_rules(seed):
    supply = {
        "id": ["a", "b"],
        "supply": [1, 2],
        "age": [20, 30],
        "city": ["New York", None],
        "seg": [["a, b"], []],
        "day": ["03/04/2027", "2027-03-09 10:00+01:00"],
        "os": ["10.10", "9.3.5"],
    }

    def attempt(rng):
        rule = mutated(seed, rng).decode(errors="replace")
        balloc.Problem.from_tables(supply, {"id": ["k"], "demand": [0], "targeting": [rule]})

    fuzz(attempt)


def test_values():
    """An impression's value may be any text, whichever kind its rules compare it with."""
    seeds = [b"03/04/2027 9:30 PM", b"2027-03-09T05:00:00.5+05:30", b"-$1,200.5k", b"[a, '1,2']"]
    rules = ["v >= 2027-03-01", "v < 9:00", "v > 70%", "v <= 10.3.1", "v = a", "v like '*1*'"]
    index = RuleIndex(list(map(parse, rules)))

    def attempt(rng):
        cell = mutated(rng.choice(seeds), rng).decode(errors="replace")
        assert index.matches({"v": cell}).tolist() == index.sets({"v": [cell]})[1].tolist()

    fuzz(attempt)


def test_workbooks(tmp_path):
    """The XML is mutated inside a sound archive, so that the mutations reach its readers."""
    book = openpyxl.Workbook()
    for row in ["server", "client", "note"], ["x", 1, "=A1"], [None, 2, "#N/A"]:
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "seed")
    with zipfile.ZipFile(tmp_path / "seed") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}

    def attempt(rng):
        victim = rng.choice(["xl/worksheets/sheet1.xml"] * 3 + ["xl/workbook.xml"])
        pieces = re.split(rb'((?<==")[^"]*|(?<=>)[^<]+)', parts[victim])
        at = rng.randrange(1, len(pieces), 2)  # a value, between the pieces of markup
        pieces[at] = rng.choice([mutated(pieces[at], rng), b"A1:XFD1048576", b"e", b"C9", b"0"])
        with zipfile.ZipFile(tmp_path / "book", "w") as archive:
            for name, content in (parts | {victim: b"".join(pieces)}).items():
                archive.writestr(name, content)
        balloc.balance_loads(tmp_path / "book")

    fuzz(attempt)


def test_dimacs_of_other_kinds(tmp_path):
    seeds = (
        b"p asn 4 3\nn 1\nn 2\na 1 3 4\na 1 4 1\na 2 3 -2\n",
        b"p max 3 3\nn 1 s\nn 3 t\na 1 2 5.5\na 1 3 1\na 2 3 inf\n",
    )

    def attempt(rng):
        (tmp_path / "net").write_bytes(mutated(rng.choice(seeds), rng))
        network = balloc.read_dimacs(tmp_path / "net")
        (balloc.min_cost_flow if network.source is None else balloc.max_flow)(network)

    fuzz(attempt)


def test_dimacs(tmp_path):
    seed = (
        b"c a comment\np min 3 4\nn 1 5\nn 3 -5\na 1 2 0 9 3\na 2 3 1 -1 4\na 1 3 0 2 9\na 3 1 0 4"
        b" -8\n"
    )

    def attempt(rng):
        (tmp_path / "net").write_bytes(mutated(seed, rng))
        balloc.min_cost_flow(
            balloc.read_dimacs(tmp_path / "net"),
            method=rng.choice(["cost_scaling", "network_simplex"]),
        )

    fuzz(attempt)


@pytest.mark.parametrize(
    "seeds",
    [
        {
            "supply.txt": b"#id\tinventory\n0\t400\n1\t300\n",
            "demand.txt": b"a\t500\t1.5\t0,1\nb\t350\t2\t1\n",
        },
        {
            "supply.csv": b'Title\nid;supply;age\n"a;1";1.234,5;20\nb;70;30\n',
            "contracts.csv": b"id,demand,targeting\nk,5,age > 25\nm,9.5,\n",
        },
        {
            "supply.csv": b'id,supply,"s\neg",day\na,$5k,"[x, y]",13/3/27\nb,7,[],4/3/27\n',
            "contracts.csv": b"id,demand,targeting\nk,5,seg = x and day > 2027-03-05\n",
        },
    ],
    ids=["shale", "tables", "values"],
)
def test_folders(seeds, tmp_path):
    def attempt(rng):
        victim = rng.choice(list(seeds))
        for name, seed in seeds.items():
            (tmp_path / name).write_bytes(mutated(seed, rng) if name == victim else seed)
        balloc.solve(balloc.read_problem(tmp_path), rng.choice(["l1", "chi2"]))

    fuzz(attempt)


def test_matrix_market(tmp_path):
    def attempt(rng):
        (tmp_path / "m").write_bytes(
            b"%%MatrixMarket matrix coordinate real general\n"
            + mutated(b"% note\n2 2 3\n1 1 1.5\n2 1 0\n2 2 3\n", rng)
        )
        balloc.balance_loads(tmp_path / "m", method=rng.choice(["memory", "stream"]))

    fuzz(attempt)


def test_plan_files(tmp_path):
    """The checksums are made right again, so that the mutations reach the checks behind them."""
    seeds = []
    for path in sorted((ROOT / "tests" / "plan" / "formats").glob("*.npz")):
        with np.load(path) as file:
            seeds.append(dict(file))

    def attempt(rng):
        members = {name: array.copy() for name, array in rng.choice(seeds).items()}
        for name in rng.choices(list(members), k=rng.choice([1, 3])):
            array = members[name]
            if array.dtype == np.uint8 and (name != "plan" or rng.random() < 0.5):
                members[name] = np.frombuffer(mutated(array.tobytes(), rng), np.uint8)
            elif name == "plan":
                with suppress(ValueError, TypeError, KeyError):
                    header = json.loads(array.tobytes())
                    header[rng.choice(list(header))] = rng.choice(
                        [*NUMBERS, [], [1, 2], "kl", "table", None]
                    )
                    members[name] = np.frombuffer(json.dumps(header).encode(), np.uint8)
            elif rng.random() < 0.2 or array.size == 0:
                members[name] = rng.choice([array[:-1], array.ravel(), array.T])
            else:
                array.flat[rng.randrange(array.size)] = rng.choice(
                    NUMBERS if array.dtype.kind == "f" else [-1, 0, 9]
                )
        np.savez(tmp_path / "plan.npz", **members)
        plan = balloc.load_plan(tmp_path / "plan.npz")
        shares = plan.shares([0, 1])
        assert (shares >= 0).all()
        assert shares.sum() <= 1
        assert -1 <= plan.server().choose([0, 2], [1, 0])[0] <= 1
        plan.amount([0, 1], [1, 1])

    fuzz(attempt)
