"""The comparisons for budgets, booking and load balancing."""

import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import balloc
from balloc._model.problem import model_of
from balloc.datasets import auction, market
from benchmarks import peers
from benchmarks.allocation import beside, problem_of
from benchmarks.timing import apart, extra_memory, figure, header, row, timed, versus


def budget(args):
    header(
        "Bids",
        "eps 0.01, s",
        "PDLP at 0.01",
        "eps 0.001, s",
        "Pure auction, s",
        "10 times the size, s",
        "Bytes per edge",
    )
    for kind in "adwords", "general":
        made, large = (
            auction(kind, args.scale, args.seed),
            auction(kind, 10 * args.scale, args.seed),
        )

        def sell(own, **options):
            result = balloc.budgeted_transport(
                own.supply, own.budget, own.profit, own.price, **options
            )
            assert result.status == "optimal"

        seconds, pdlp = (
            timed(partial(sell, made))[0],
            apart(partial(peers.auction_pdlp, made, 1e-2), args.time_limit),
        )
        others = (
            timed(partial(sell, made, **options), 1)[0]
            for options in ({"eps": 1e-3}, {"method": "auction"})
        )
        peak, longer, _ = extra_memory(partial(sell, large))
        row(
            kind,
            seconds,
            beside(pdlp and pdlp[0], seconds, args.time_limit),
            *others,
            versus(longer, seconds),
            peak / large.profit.nnz,
        )


TRILLION = """
import numpy as np, balloc
from benchmarks.timing import memory
names, step = [f"x{k}" for k in range(12)], np.full((10, 10), 0.05) + 0.5 * np.eye(10)
tables = {name: step if k else np.full(10, 0.1) for k, name in enumerate(names)}
parents = dict(zip(names[1:], names))
network = balloc.BayesianNetwork(dict.fromkeys(names, range(10)), tables, parents)
traffic = balloc.Traffic.from_network(network, [f"x{k % 12} = {k // 12}" for k in range(100)], 1e9)
assert balloc.can_deliver(traffic, np.full(100, 5e6), eps=0.1, seed=0)
print(round(memory() / 1e6))
"""


def booking(args):
    problem = balloc.read_problem(args.problem)
    traffic, size = balloc.Traffic(problem.supply, problem.eligible[:100]), 3_000_000
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", balloc.BallocWarning)
        seconds, verdict = timed(
            partial(balloc.can_deliver, traffic, problem.demand[:100], max_samples=size, seed=0)
        )
    draw = timed(
        partial(
            np.random.default_rng(0).choice,
            len(problem.supply),
            size,
            p=problem.supply / traffic.total,
        )
    )[0]
    header("Work", "Result")
    row(
        f"One sample, {traffic.contracts} contracts, over one draw of `Generator.choice`",
        seconds / verdict.samples / (draw / size),
    )
    row(
        "A network of 10^12 combinations, MB for the process",
        int(subprocess.check_output([sys.executable, "-c", TRILLION])),
    )
    seconds, mix = timed(
        partial(balloc.priority_orders, balloc.Traffic.from_problem(problem), problem.demand)
    )
    row(
        f"`priority_orders`, {len(problem.demand)} contracts",
        f"{figure(seconds)} s, {len(mix.orders)} orders",
    )
    made = market("paper", args.scale, args.seed)
    problem, asked = (
        problem_of(made),
        [made.eligible[[c]].indices for c in range(min(101, len(made.demand)))],
    )
    times, answers = zip(
        *(timed(partial(balloc.max_bookable, problem, nodes), 1) for nodes in asked), strict=True
    )
    fresh = [peers.bookable_ortools(made, nodes) for nodes in asked[:3]]
    np.testing.assert_allclose([own[1] for own in fresh], answers[:3], atol=1)
    seconds = float(np.median(times))
    row(
        "Repeated `max_bookable` on paper, median",
        f"{figure(seconds)} s; OR-Tools {versus(np.median([own[0] for own in fresh]), seconds)}",
    )


def _instance(traffic, yes, eps, rng):
    """Demands from dealing out a sample, a third of the contracts first (Charles et al.)."""
    (indptr, members), contracts = traffic.draw(size := 20_000, rng), traffic.contracts
    bottleneck, got = rng.permutation(contracts) < contracts // 3, np.zeros(contracts)
    for own in np.split(members, indptr[1:-1]):
        if len(own):
            got[own[np.argmin(got[own] - size * bottleneck[own])]] += 1
    got *= traffic.total / size
    # The sample's own error must not decide the truth, so the exact headroom sets the scale.
    kinds = traffic._source.exact()
    eligible = kinds.sets.matrix(np.ones(kinds.sets.edges, bool)).T
    demand = np.where(bottleneck, got, got * (1 - 3 * eps)) * (got > traffic.total / contracts / 4)
    room = balloc.headroom(balloc.Problem(kinds.weight, demand, eligible)).factor
    return demand * room * (1 - eps if yes else 1.001 / (1 - eps))


def verdicts(args):
    problem, rng, eps = balloc.read_problem(args.problem), np.random.default_rng(args.seed), 0.03
    names = [name for name in model_of(problem).attributes if name not in ("id", "supply")]
    network = balloc.BayesianNetwork.fit(model_of(problem).attributes, names, weight=problem.supply)
    traffic = balloc.Traffic.from_network(
        network, model_of(problem).targeting[:30], problem.supply.sum()
    )
    instances = [
        (yes, _instance(traffic, yes, eps, rng))
        for yes in (True, False)
        for _ in range(round(50 * args.scale))
    ]
    header("Samples allowed", "Wrong on yes", "Wrong on no", "Median samples drawn")
    caps, errors = [3_000, 10_000, 30_000, 100_000, 300_000, 1_000_000, None], []
    for cap in caps:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", balloc.BallocWarning)
            found = [
                (yes, balloc.can_deliver(traffic, demand, eps=eps, max_samples=cap, seed=rng))
                for yes, demand in instances
            ]
        errors.append(
            [
                sum(own.feasible != yes for yes, own in found if yes == side)
                for side in (True, False)
            ]
        )
        required = int(np.median([own.required_samples for _, own in found]))
        row(
            cap or f"the guarantee's, about {required:,}",
            *errors[-1],
            int(np.median([own.samples for _, own in found])),
        )
    if args.plots:
        from matplotlib.figure import Figure

        axes = Figure(figsize=(6, 3), layout="constrained").subplots()
        axes.semilogx([*caps[:-1], required], errors, "o-", label=["yes instances", "no instances"])
        axes.set(xlabel="samples allowed", ylabel="wrong verdicts")
        axes.legend(frameon=False)
        axes.figure.savefig(Path(args.plots, "verdicts.png"), dpi=110)


def _popular_edges(servers, clients, degree, seed):
    """Batches in which each client picks servers by a power law."""
    for k in range(degree):
        rng = np.random.default_rng([seed, k])
        yield (
            (servers * rng.random(clients) ** 4).astype(np.int32),
            np.arange(clients, dtype=np.int32),
        )


def balance(args):
    from scipy.sparse import csr_array

    servers, clients = round(20_000 * args.scale), round(200_000 * args.scale)
    pairs = np.hstack(list(_popular_edges(servers, clients, 5, args.seed)))
    eligible = csr_array((np.ones(pairs.shape[1], bool), pairs), (servers, clients))
    seconds, result = timed(partial(balloc.balance_loads, eligible))
    peer = apart(partial(peers.balance_ortools, eligible, int(result.load.max())), args.time_limit)
    assert peer is None or peer[1] == (result.load**2).sum()
    theirs = beside(peer and peer[0], seconds, args.time_limit)
    print(f"\nIn memory, on {eligible.nnz:,} edges: {figure(seconds)} s; OR-Tools {theirs}.")
    header("Streamed edges", "Seconds", "Passes", "Proven ratio", "Peak MB")
    for degree in 5, 50:
        source = partial(_popular_edges, servers, clients, degree, args.seed)
        peak, seconds, result = apart(partial(extra_memory, partial(balloc.balance_loads, source)))
        row(degree * clients, seconds, result.passes, result.ratio, peak / 1e6)
