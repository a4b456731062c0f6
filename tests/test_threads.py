"""Every threaded solver gives the same bits on any number of threads.

The inputs are just large enough to be split, so that the thread sanitizer can run these.
"""

import numpy as np
import pytest

import balloc
from balloc.datasets import auction
from tests.shapes import from_market

MARKET, BIDS = from_market("tight", 0.08), auction("general", 0.08)
ARRAYS = MARKET.supply, MARKET.demand, MARKET.eligible
SERVERS = MARKET.eligible[np.diff(MARKET.eligible.indptr) > 0].T
JOBS = {
    **{
        name: lambda name=name, **t: balloc.solve(MARKET, name, **t).allocation.data
        for name in ("l1", "l2", "kl")
    },
    "budget": lambda **t: (
        balloc.budgeted_transport(
            BIDS.supply, BIDS.budget, BIDS.profit, BIDS.price, **t
        ).allocation.data
    ),
    "proportional": lambda **t: (
        balloc.proportional_allocation(*ARRAYS, entropy=0.1, eps=1e-7, **t).allocation.data
    ),
    "orders": lambda **t: (
        balloc.priority_orders(
            balloc.Traffic(MARKET.supply, MARKET.eligible[:60]), MARKET.demand[:60], **t
        ).weights
    ),
    "balance": lambda **t: balloc.balance_loads(SERVERS, weight=MARKET.weight, **t).server,
    "stream": lambda **t: balloc.balance_loads(SERVERS, method="stream", **t).server,
}


@pytest.mark.parametrize("job", JOBS)
def test_the_number_of_threads_does_not_matter(job):
    np.testing.assert_array_equal(JOBS[job](threads=4), JOBS[job](threads=1))


def test_a_long_query_gives_what_short_ones_do():
    """`amount` takes threads by itself for a long query, and one thread for a short one."""
    plan, pairs = balloc.solve(MARKET).plan, np.array(MARKET.eligible.nonzero())
    short = [plan.amount(*part) for part in np.array_split(pairs, 100, axis=1)]
    np.testing.assert_array_equal(
        plan.amount(*np.tile(pairs, 8)), np.tile(np.concatenate(short), 8)
    )
