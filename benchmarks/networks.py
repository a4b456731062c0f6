"""Seeded min-cost flow problems in the families of the DIMACS challenge."""

import numpy as np

import balloc


def scattered(nodes, degree, seed=0):
    """Like NETGEN: random arcs, sqrt(n) sources and sinks, and dear chains that ensure a flow."""
    rng = np.random.default_rng(seed)
    ends = round(nodes**0.5)
    middle = np.array_split(rng.permutation(np.arange(ends, nodes - ends)), ends)
    amount = rng.integers(1, 2000, ends)
    paths = [np.r_[k, part, nodes - 1 - k] for k, part in enumerate(middle)]
    wide = np.repeat(amount, [len(path) - 1 for path in paths])
    extra = nodes * degree - len(wide)
    tail = np.concatenate([*(path[:-1] for path in paths), rng.integers(nodes - ends, size=extra)])
    head = np.concatenate([*(path[1:] for path in paths), rng.integers(ends, nodes, size=extra)])
    capacity = np.r_[wide, rng.integers(1, 1000, extra)]
    cost = np.r_[np.full(len(wide), 10_000), rng.integers(1, 10_000, extra)]
    supply = np.r_[amount, np.zeros(nodes - 2 * ends, int), -amount[::-1]]
    return balloc.Network(tail, head, capacity, cost, supply)


def grid(width, height, seed=0):
    """Flow crosses a grid from its first column to its last."""
    rng = np.random.default_rng(seed)
    cell = np.arange(width * height).reshape(height, width)
    pairs = [(cell[:, :-1], cell[:, 1:]), (cell[:-1], cell[1:])]
    tail, head = (
        np.concatenate([p[k].ravel() for p in pairs] + [p[1 - k].ravel() for p in pairs])
        for k in (0, 1)
    )
    supply = np.zeros(cell.size, int)
    supply[cell[:, 0]], supply[cell[:, -1]] = 100, -100
    return balloc.Network(
        tail, head, rng.integers(100, 1000, len(tail)), rng.integers(1, 10_000, len(tail)), supply
    )


def transport(side, seed=0):
    """Every source reaches every sink, at the squared distance between random points."""
    rng = np.random.default_rng(seed)
    points, amount = rng.integers(1000, size=(2 * side, 2)), rng.integers(1, 1000, side)
    tail, head = np.repeat(np.arange(side), side), np.tile(np.arange(side, 2 * side), side)
    cost = ((points[tail] - points[head]) ** 2).sum(axis=1)
    return balloc.Network(tail, head, 1000, cost, np.r_[amount, -rng.permutation(amount)])


def assignment(side, degree, seed=0):
    rng = np.random.default_rng(seed)
    head = side + np.c_[rng.permutation(side), rng.integers(side, size=(side, degree - 1))].ravel()
    cost = rng.integers(1, 10_000, len(head))
    return balloc.Network(
        np.repeat(np.arange(side), degree), head, 1, cost, np.repeat([1, -1], side)
    )


FAMILIES = {
    "scattered, 8 arcs a node": lambda arcs, seed=0: scattered(arcs // 8, 8, seed),
    "scattered, dense": lambda arcs, seed=0: scattered(
        round(arcs ** (2 / 3)), round(arcs ** (1 / 3)), seed
    ),
    "grid": lambda arcs, seed=0: grid(round((arcs / 4) ** 0.5), round((arcs / 4) ** 0.5), seed),
    "transport": lambda arcs, seed=0: transport(round(arcs**0.5), seed),
    "assignment": lambda arcs, seed=0: assignment(arcs // 16, 16, seed),
}
