"""The markets that the comparisons run on: those of balloc.datasets, four more, and real graphs."""

import gzip
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree

from balloc.datasets import SHAPES, Market, market
from balloc.datasets._shapes import _audiences, _pattern, _sell


def _towns(count, rng):
    centres, size = rng.random((300, 2)), rng.pareto(1.2, 300) + 0.2
    town = rng.choice(300, count, p=size / size.sum())
    return centres[town] + rng.normal(0, 0.03, (count, 2))


def geofences(scale, rng):
    """Shops that buy the postcodes nearest to them."""
    nodes, contracts = round(40_000 * scale), round(6_000 * scale)
    tree, shops = cKDTree(_towns(nodes, rng)), _towns(contracts, rng)
    reach = np.clip(rng.lognormal(4.7, 1, contracts), 2, nodes).astype(int)
    rows = [np.sort(tree.query(shop, k)[1]) for shop, k in zip(shops, reach, strict=True)]
    return _sell(_pattern(rows, nodes), rng.lognormal(6, 1, nodes), 0.95, rng, "negotiated")


def keywords(scale, rng):
    """Advertisers pick popular words in a few topics."""
    nodes, contracts, topics = round(100_000 * scale), round(10_000 * scale), round(200 * scale)
    size, rows = nodes // topics, []
    for _ in range(contracts):
        count = int(np.clip(rng.lognormal(4.6, 1), 3, 5000))
        topic = rng.choice(rng.zipf(1.3, 3) % topics, count)
        rows.append(np.unique(topic * size + (size * rng.random(count) ** 2).astype(int)))
    supply = 2e4 / (1 + np.arange(nodes) % size)
    return _sell(_pattern(rows, nodes), supply, 0.9, rng, "negotiated")


def soldout(scale, rng):
    """Every impression that any contract accepts is sold."""
    return _sell(*_audiences(400, round(25_000 * scale), rng), 1 - 1e-9, rng, "negotiated")


def tiers(scale, rng):
    """Oversold, with sponsors a million times as important as house ads."""
    made = _sell(*_audiences(600, round(17_000 * scale), rng), 0.9, rng, "negotiated")
    tier = rng.choice([1e-3, 1, 1e3], len(made.demand), p=[0.2, 0.6, 0.2])
    demand = made.demand * rng.lognormal(0.2, 0.4, len(tier)) * np.where(tier < 1, 3, 1)
    weight = made.weight / made.demand * demand * tier
    return Market(made.supply, demand, weight, made.eligible, 20 * weight / demand)


def real_graph(path, prices, _scale, rng):
    """Each item is a contract, and each user a node. A line has a user and then their items."""
    data = Path(path).read_bytes()
    text = (gzip.decompress(data) if path.endswith(".gz") else data).decode()
    lines = [items for line in text.splitlines() if (items := line.split()[1:])]
    users = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    items = np.unique(np.concatenate(lines).astype(int), return_inverse=True)[1]
    eligible = sp.csr_array((np.ones(len(users)), (items, users))) > 0
    return _sell(eligible, rng.geometric(0.05, eligible.shape[1]) * 1.0, 0.9, rng, prices)


def chosen(args, scalable=False):
    """By name, a function from a multiple of the scale to a market. A real graph has one size."""
    more = {make.__name__: make for make in (geofences, keywords, soldout, tiers)}
    if args.graph and not scalable:
        more["readers"] = partial(real_graph, args.graph, "rate card")
        more["readers, negotiated"] = partial(real_graph, args.graph, "negotiated")

    def make(name, factor=1):
        if name in SHAPES:
            return market(name, args.scale * factor, args.seed)
        return more[name](args.scale * factor, np.random.default_rng(args.seed))

    names = [name for name in (*SHAPES, *more) if not args.shape or name in args.shape]
    return {name: partial(make, name) for name in names}
