"""A small site for the tests, and workers in processes of their own."""

import json
import subprocess
import sys
from collections import Counter

import balloc

DAY = "2027-03-01"
NOON = {"time": f"{DAY} 12:00"}
SUPPLY = {
    "id": list("abc"),
    "time": [DAY, "2027-03-02", "2027-03-03"],
    "supply": [10_000] * 3,
}

# It evaluates each line of its input, and prints the result.
PUPPET = """
import json, sys
from collections import Counter
sys.modules.update(dict.fromkeys(["scipy", "pyarrow", "pandas", "tqdm"]))  # it needs only NumPy
import balloc
worker = balloc.Worker(sys.argv[1], **json.loads(sys.argv[2]))
def serve(count, **request):
    return Counter(worker.decide({"time": "2027-03-01 12:00", **request}) for _ in range(count))
for line in sys.stdin:
    print(json.dumps(eval(line)), flush=True)
"""


def book(demand=1000, name="shoes", **terms):
    """A contract that takes all it may, as soon as it may, and a house ad."""
    columns = {"id": [name, "house"], "demand": [demand, "unlimited"], "pacing": ["asap", None]}
    return columns | {name: [cell, None] for name, cell in ({"targeting": ""} | terms).items()}


def published(store, contracts=None, **options):
    pacer = balloc.Pacer(SUPPLY, contracts or book(), seed=0, **options)
    pacer.replan(DAY)
    pacer.publish(store)
    return pacer


def step(pacer, store, now):
    pacer.collect(store)
    pacer.replan(now)
    pacer.publish(store)


def delivered(pacer):
    table = pacer.to_table().to_pydict()
    return +Counter(dict(zip(table["contract"], table["delivered"], strict=True)))


def serve(worker, count, **request):
    return Counter(worker.decide(NOON | request) for _ in range(count))


def write_tables(folder, demand=1000):
    folder.mkdir(exist_ok=True)
    rows = map("{},{},{}\n".format, *SUPPLY.values())
    (folder / "supply.csv").write_text("id,time,supply\n" + "".join(rows))
    (folder / "draft").write_text(
        f"id,demand,pacing,targeting\nshoes,{demand},asap,\nhouse,unlimited,,\n"
    )
    (folder / "draft").replace(folder / "contracts.csv")


def pace_words(tmp_path, store):
    write_tables(tables := tmp_path / "tables")
    words = ["pace", tables, "--state", tmp_path / "state", "--store", store, "--now", DAY]
    return list(map(str, words))


class Puppet:
    def __init__(self, store, **options):
        command = [sys.executable, "-c", PUPPET, store, json.dumps(options)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, text=True, **pipes)

    def send(self, expression):
        print(expression, file=self.process.stdin, flush=True)

    def answer(self):
        return json.loads(self.process.stdout.readline())

    def __call__(self, expression):
        self.send(expression)
        return self.answer()

    def serve(self, count):
        return Counter(self(f"serve({count})"))

    def finish(self):
        """A normal exit, which closes the worker."""
        self.process.communicate()
        assert self.process.returncode == 0

    def kill(self):
        if self.process.returncode is None:
            self.process.kill()
            self.process.communicate()
