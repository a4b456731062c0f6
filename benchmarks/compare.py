"""Time balloc beside its peers, checking every answer, and print the tables of docs/performance.md.

python -m benchmarks.compare [SECTION ...] [--scale 1] [--seed 0] [--time-limit 60]
"""

import argparse

from benchmarks import allocation, flows, jobs

SECTIONS = {
    "l1": allocation.l1,
    "smooth": allocation.smooth,
    "quadratic": allocation.quadratic,
    "scaling": allocation.scaling,
    "replan": allocation.replan,
    "serving": allocation.serving,
    "cluster": allocation.cluster,
    "flow": flows.min_cost,
    "emd": flows.optimal_transport,
    "maxflow": flows.maximum,
    "networkx": flows.backend,
    "budget": jobs.budget,
    "booking": jobs.booking,
    "verdicts": jobs.verdicts,
    "balance": jobs.balance,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"default: {', '.join(SECTIONS)}"
    )
    parser.add_argument("--scale", type=float, default=1.0, help="1 is about a million edges")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--shape", nargs="+", default=[], help="only these markets")
    parser.add_argument("--graph", metavar="FILE", help="a real graph; see markets.real_graph")
    parser.add_argument("--time-limit", type=float, default=60.0, help="for each peer, in seconds")
    parser.add_argument("--huge", action="store_true", help="also run 100 times the scale")
    parser.add_argument(
        "--problem", default="examples/publisher", help="a folder with targeting rules"
    )
    parser.add_argument(
        "--dimacs", nargs="+", default=[], metavar="FILE", help="more networks for the flow section"
    )
    parser.add_argument("--plots", metavar="FOLDER", help="save the plots here")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()!r}")
    for name in args.sections or SECTIONS:
        print(f"\n## {name}")
        SECTIONS[name](args)


if __name__ == "__main__":
    main()
