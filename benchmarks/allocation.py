"""The comparisons for the main problem. Our times run from raw arrays to allocation and plan."""

import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np

import balloc
from balloc.datasets import market
from benchmarks import markets, peers
from benchmarks.timing import apart, extra_memory, figure, header, memory, row, timed, versus
from tests import oracles


def problem_of(made):
    arrays = made.supply, made.demand, made.eligible
    return balloc.Problem(*arrays, weight=made.weight, shortfall_cost=made.shortfall_cost)


def from_arrays(made, penalty):
    return balloc.solve(problem_of(made), penalty)


def ours(made, penalty, repeats=5):
    seconds, result = timed(partial(from_arrays, made, penalty), repeats)
    oracles.certify(result.problem, penalty, result)
    return seconds, result


def theirs(peer, result, limit):
    """Seconds, or None past the limit. The answer must be feasible and as good, to four digits."""
    if (found := apart(peer, limit)) is None:
        return None
    edges, demand = oracles.Edges(result.problem), result.problem.demand
    assert (edges.by_node @ found[1] <= result.problem.supply * (1 + 1e-4)).all()
    delivered = edges.by_contract @ found[1]
    met = np.where(edges.soft, np.minimum(delivered, demand), demand)
    np.testing.assert_allclose(delivered, met, rtol=1e-4)
    np.testing.assert_allclose(
        edges.objective(result.penalty, found[1]), result.objective, rtol=1e-4
    )
    return found[0]


def fastest_peer(made, result, limit):
    """The seconds and the name. Each peer is ended once it is behind the best so far."""
    runs = {
        "LEMON simplex": partial(peers.l1_lemon, made, "deviation", "simplex"),
        "LEMON scaling": partial(peers.l1_lemon, made, "deviation", "cost-scaling"),
        "OR-Tools": partial(peers.l1_ortools, made, "deviation"),
    }
    best, building = (limit, "none finished"), 2e-6 * made.eligible.nnz
    for name, run in runs.items():
        if (seconds := theirs(run, result, best[0] + building)) is not None:
            best = min(best, (seconds, name))
    return best


def beside(peer, seconds, limit):
    return f"over {limit:g} ({figure(limit / seconds)}x)" if peer is None else versus(peer, seconds)


def l1(args):
    header("Market", "Contracts x nodes", "balloc, s", "Fastest peer, s", "Which")
    ratios = []
    for kind, make in markets.chosen(args).items():
        made = make()
        seconds, result = ours(made, "l1", 3)
        peer, name = fastest_peer(made, result, args.time_limit)
        ratios.append(peer / seconds)
        row(kind, "{:,} x {:,}".format(*made.eligible.shape), seconds, versus(peer, seconds), name)
    row("geometric mean", "", "", f"{figure(geometric_mean(ratios))}x", "")


def smooth(args):
    penalties = "l2", "chi2", "kl"
    header("Market", *(f"{penalty}, s (edge passes)" for penalty in penalties))
    passes = []
    for kind, make in markets.chosen(args).items():
        made = make()
        times, one = [ours(made, penalty, 3)[0] for penalty in penalties], peers.edge_pass(made)
        passes.append([own / one for own in times])
        row(kind, *(f"{figure(own)} ({own / one:,.0f})" for own in times))
    row("geometric mean", *(f"({geometric_mean(own):,.0f})" for own in zip(*passes, strict=True)))


def quadratic(args):
    header("Market", "balloc l2, s", "PDLP", "Clarabel")
    seconds, result = ours(made := market("paper", args.scale, args.seed), "l2")
    runs = partial(peers.l2_pdlp, made), partial(peers.l2_clarabel, made)
    row(
        "paper",
        seconds,
        *(beside(theirs(run, result, args.time_limit), seconds, args.time_limit) for run in runs),
    )


def scaling(args):
    columns = "s", "times scale 1", "bytes per edge"
    header("Market", *(f"{penalty}, {name}" for penalty in ("l1", "chi2") for name in columns))
    makers = markets.chosen(args, scalable=True)
    for kind, factor in [(kind, 10) for kind in makers] + [("paper", 100)] * args.huge:
        small, large = makers[kind](), makers[kind](factor)
        cells = []
        for penalty in "l1", "chi2":
            base = timed(partial(from_arrays, small, penalty), 2)[0]
            peak, seconds, result = extra_memory(partial(from_arrays, large, penalty))
            assert result.status == "optimal"
            del result
            cells += [seconds, seconds / base, peak / large.eligible.nnz]
        row(kind if factor == 10 else f"{kind}, {factor} times", *cells)


def replan(args):
    header("Market", "l1 cold, s", "l1 warm", "chi2 cold, s", "chi2 warm")
    gains = {"l1": [], "chi2": []}
    for kind, make in markets.chosen(args).items():
        old, rng = problem_of(make()), np.random.default_rng(1)
        supply = old.supply * rng.uniform(1, 1.01, len(old.supply))
        demand = old.demand * rng.uniform(0.99, 1, len(old.demand))
        new = old.replace(supply=supply, demand=demand, weight=old.weight * demand / old.demand)
        cells = []
        for penalty, own in gains.items():
            cold = timed(partial(balloc.solve, new, penalty), 2)[0]
            start = balloc.solve(old, penalty)
            warm, result = timed(partial(balloc.solve, new, penalty, warm_start=start), 2)
            oracles.certify(new, penalty, result)
            own.append(cold / warm)
            cells += [cold, f"{figure(warm)} ({cold / warm:.1f}x)"]
        row(kind, *cells)
    l1_gain, chi2_gain = (f"{geometric_mean(own):.1f}x" for own in gains.values())
    row("geometric mean", "", l1_gain, "", chi2_gain)


def serving(args):
    header(
        "Plan",
        "All edges, over NumPy's time",
        "One edge, ns",
        "CSR look-up over that",
        "choose, in edge passes",
    )
    for kind, penalty in ("paper", "l1"), ("paper", "chi2"), ("tight", "l1"), ("tight", "chi2"):
        made = market(kind, args.scale, args.seed)
        result, rows, columns, sets = (
            balloc.solve(problem_of(made), penalty),
            made.rows,
            made.eligible.indices,
            made.eligible.T.tocsr(),
        )
        names = {
            "plan": result.plan,
            "matrix": result.allocation,
            "a": made.demand,
            "b": made.supply,
            "c": rows,
            "n": columns,
            "sets": sets,
        }

        def best(code, number=1, names=names):
            return min(timeit.repeat(code, number=number, repeat=9, globals=names)) / number

        one = best("plan.amount(5, 7)", 10_000)
        choose = best("plan.choose(sets.indptr, sets.indices, 0)") / peers.edge_pass(made)
        row(
            f"{kind}, {penalty}",
            best("plan.amount(c, n)") / best("a[c] * b[n]"),
            one * 1e9,
            best("matrix[5, 7]", 100) / one,
            choose,
        )
    with tempfile.TemporaryDirectory() as folder:
        result.plan.save(path := Path(folder, "plan.npz"))
        codes = "import numpy", "import balloc, sys; balloc.load_plan(sys.argv[1])"
        numpy, loaded = (
            timed(partial(subprocess.run, [sys.executable, "-c", code, path], check=True), 9)[0]
            for code in codes
        )
    print(
        f"\nImporting balloc and loading a plan takes {loaded / numpy:.2f} times importing NumPy."
    )
    problem, rng = balloc.read_problem(args.problem), np.random.default_rng(args.seed)
    half = rng.random(len(problem.supply)) < 0.5
    sample = problem.replace(
        supply=problem.supply * half * (problem.supply.sum() / problem.supply[half].sum())
    )
    sample = sample.replace(shortfall_cost=10 * sample.weight / sample.demand)
    for penalty in "l1", "chi2":
        played = balloc.evaluate(problem, balloc.solve(sample, penalty).plan.compact(), penalty)
        missed = abs(played.delivered - problem.demand).sum() / problem.demand.sum()
        print(f"The {penalty} plan from half of the nodes misdelivers {missed:.1%} of all demand.")


def _sharded_solve(folder):
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as own, Client(own) as client:
        result = balloc.solve_shards(folder, "chi2", client=client)
        assert result.status == "optimal"
        stats, peak = result.stats, max(memory(), *client.run(memory).values())
    seconds = stats["seconds"] - stats["loading_seconds"]
    print(
        stats["edges"],
        seconds,
        result.rounds,
        stats["bytes_sent"] / result.rounds / 1e6,
        peak / 1e6,
    )


def cluster(args):
    made = market("tight", args.scale, args.seed)
    rounds = balloc.proportional_allocation(
        made.supply, made.demand, made.eligible, method="paper", eps=0.002
    )
    each = rounds.stats["seconds"] / rounds.rounds / peers.edge_pass(made)
    print(f"\nA proportional round takes {each:.2f} edge passes, over {rounds.rounds:,} rounds.")
    header(
        "Edges",
        "In memory, one thread, s",
        "Two workers, s",
        "Rounds",
        "MB per round",
        "Largest process, MB",
    )
    for factor in (10, 100) if args.huge else (10,):
        with tempfile.TemporaryDirectory() as folder:
            problem = problem_of(market("paper", args.scale * factor, args.seed))
            alone = (
                balloc.solve(problem, "chi2", threads=1).stats["seconds"] if factor == 10 else ""
            )
            balloc.write_shards(problem, folder, edges_per_shard=round(3e6 * args.scale))
            del problem
            code = "import sys, benchmarks.allocation as own; own._sharded_solve(sys.argv[1])"
            edges, seconds, count, *sizes = subprocess.check_output(
                [sys.executable, "-c", code, folder]
            ).split()
            row(int(edges), alone, float(seconds), int(count), *map(float, sizes))
