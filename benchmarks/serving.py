"""Serving requests that never repeat, beside two other matchers. Every answer is checked.

python -m benchmarks.serving [--contracts 2000 10000] [--plans FOLDER] [--seed 0]
"""

import argparse
import json
import operator
import re
import subprocess
import tempfile
from collections import defaultdict
from functools import partial, reduce
from pathlib import Path

import numpy as np
import pyarrow as pa

import balloc
from benchmarks.timing import header, row, timed

AUDIENCES, DAYS, DAY = 3000, 91, 45  # the requests come on the middle day, when most contracts run
REQUESTS, PEER_REQUESTS, PART = 50_000, 300, 1000
TEXTS = "ad_unit", "size", "region", "device"
FIRST_DAY = np.datetime64("2027-03-01", "us")


def requests_of(seed):
    """Fresh rows from the forecast's own distribution, through one day."""
    table = balloc.datasets.publisher((REQUESTS, 1, 1), seed + 1).supply
    seconds = np.sort(np.random.default_rng(seed).integers(0, 86_400, REQUESTS))
    time = FIRST_DAY + (86_400 * DAY + seconds) * np.timedelta64(1, "s")
    return table.select([*TEXTS, "age", "segments"]).append_column("time", pa.array(time))


def plan_file(folder, contracts, penalty, seed):
    path = folder / f"{contracts}-{penalty}-{seed}.npz"
    if not path.exists():
        made = balloc.datasets.publisher((AUDIENCES, contracts, DAYS), seed)
        problem = balloc.Problem.from_tables(made.supply, made.contracts)
        balloc.solve(problem, penalty).plan.compact().save(path)
    return path


def each(action, rows):
    """Microseconds a row, and the answers. Each part counts with its best pass, as in serving.c."""
    parts = [rows[first : first + PART] for first in range(0, len(rows), PART)]
    passes = [[timed(partial(list, map(action, part)), 1)[0] for part in parts] for _ in range(3)]
    return 1e6 * float(np.min(passes, axis=0).sum()) / len(rows), list(map(action, rows))


def c_program(folder, table):
    """The command that times the C library, but for the plan's file."""
    library = Path(balloc.get_library()).parent
    source, program = Path(__file__).with_suffix(".c"), folder / "serving"
    linking = f"-L{library}", f"-Wl,-rpath,{library}", "-lballoc_serve"
    subprocess.run(
        ["cc", "-O2", f"-I{balloc.get_include()}", source, *linking, "-o", program], check=True
    )
    ticks = table["time"].cast(pa.int64()).to_pylist()
    lines = (
        " ".join([str(tick), str(own["age"]), *map(own.get, TEXTS), *own["segments"]])
        for tick, own in zip(ticks, table.to_pylist(), strict=True)
    )
    (folder / "requests.txt").write_text("\n".join(lines))
    return lambda path: subprocess.check_output([program, path, folder / "requests.txt"]).split()


def clauses_of(rule):
    """A generated rule as (attribute, kind, values). The kind is in, not in, like, >= or <=."""
    for clause in rule.split(" and "):
        if " like " in clause:
            yield "ad_unit", "like", re.findall(r"'(.*?)\*'", clause)
        else:
            name, kind, values = re.fullmatch(
                r"(\w+) (in|not in|>=|<=) \(?(.*?)\)?", clause
            ).groups()
            yield name, kind, values.split(", ")


def roaring_matcher(rules):
    """A bitmap for each value, written for just these shapes of rule."""
    from pyroaring import BitMap

    wanted, barred = defaultdict(BitMap), defaultdict(BitMap)
    free = {name: BitMap(rules) for name in (*TEXTS, "segments")}
    for contract, rule in rules.items():
        for name, kind, values in clauses_of(rule):
            if name == "age":
                values, kind = (
                    range(int(values[0])) if kind == ">=" else range(int(values[0]) + 1, 100),
                    "not in",
                )
            if kind != "not in":
                free[name].discard(contract)
            for value in values:
                (barred if kind == "not in" else wanted)[name, value].add(contract)

    def match(request):
        keys = {name: [request[name]] for name in TEXTS} | {"segments": request["segments"]}
        keys["ad_unit"] = [request["ad_unit"].partition("/")[0] + "/"]
        met = (
            BitMap.union(free[name], *(wanted[name, v] for v in own)) for name, own in keys.items()
        )
        vetoes = (barred[name, v] for name in ("region", "segments") for v in keys[name])
        return list(
            BitMap.intersection(*met) - BitMap.union(barred["age", request["age"]], *vetoes)
        )

    return match


def mokaccino_matcher(rules):
    from mokaccino import Document, Percolator, Query

    def query(name, kind, values):
        if name == "age":  # its own ranges of integers miss some matches in version 0.9.1
            meets = operator.ge if kind == ">=" else operator.le
            values = [str(age) for age in range(18, 80) if meets(age, int(values[0]))]
        make = Query.from_kprefix if kind == "like" else Query.from_kv
        either = Query.from_or([make(name, value) for value in values])
        return ~either if kind == "not in" else either

    percolator = Percolator()
    for contract, rule in rules.items():
        percolator.add_query_id(
            reduce(operator.and_, (query(*c) for c in clauses_of(rule))), contract
        )
    percolator = percolator.optimized()

    def match(request):
        document = Document()
        for name in (*TEXTS, "age"):
            document.add_value(name, str(request[name]))
        for segment in request["segments"]:
            document.add_value("segments", segment)
        return sorted(percolator.percolate_list(document))

    return match


def serving(paths, table, rows, from_c):
    header(
        "Contracts", "Penalty", "One dict, us", "A row of a table, us", "From C, us", "Loading, ms"
    )
    for (contracts, penalty), path in paths.items():
        loading, _ = timed(lambda path=path: balloc.load_plan(path).serve(rows[0]))
        plan = balloc.load_plan(path)
        batch, chosen = timed(lambda plan=plan: plan.serve(table, seed=0), 5)
        microseconds, total = from_c(path)
        assert int(total) == chosen.sum()
        one = each(plan.serve, rows)[0]
        row(contracts, penalty, one, 1e6 * batch / len(rows), float(microseconds), 1e3 * loading)
    texts = [json.dumps(own, default=str) for own in rows]
    print(f"\njson.loads takes {each(json.loads, texts)[0]:.3g} us")


def matching(paths, rows):
    """The peers are given only the rules that run on the day, so they read no time."""
    header("Contracts", "Accept a request", "`plan.match`, us", "pyroaring, us", "mokaccino, us")
    for contracts, path in {contracts: path for (contracts, _), path in paths.items()}.items():
        plan = balloc.load_plan(path)
        noon = (FIRST_DAY + np.timedelta64(24 * DAY + 12, "h")).astype(np.int64)
        running = np.flatnonzero(plan._labels.flights.accept(np.arange(contracts), noon)).tolist()
        rules = {contract: plan.targeting[contract] for contract in running}
        ours, matches = each(plan.match, rows)
        peers = []
        for make in roaring_matcher, mokaccino_matcher:
            microseconds, answers = each(make(rules), rows[:PEER_REQUESTS])
            assert answers == [own.tolist() for own in matches[:PEER_REQUESTS]], make
            peers.append(microseconds)
        row(contracts, round(np.mean(list(map(len, matches)))), ours, *peers)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, nargs="+", default=[2000, 10_000])
    parser.add_argument("--penalties", nargs="+", default=["chi2", "l1"])
    parser.add_argument("--plans", type=Path, help="a folder that keeps the plans between runs")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    table = requests_of(args.seed)
    rows = table.to_pylist()
    with tempfile.TemporaryDirectory() as scratch:
        paths = {
            (contracts, penalty): plan_file(
                args.plans or Path(scratch), contracts, penalty, args.seed
            )
            for contracts in args.contracts
            for penalty in args.penalties
        }
        serving(paths, table, rows, c_program(Path(scratch), table))
        matching(paths, rows)


if __name__ == "__main__":
    main()
