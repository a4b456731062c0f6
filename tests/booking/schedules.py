"""Small books with flights, and linear programs for both bounds of `available`."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

START = np.datetime64("2027-03-01")


def day(number):
    return str(START + np.timedelta64(int(number), "D"))


def rule(accepted):
    return f"kind in ({', '.join(f'k{a}' for a in np.flatnonzero(accepted))})"


@dataclass(frozen=True)
class Book:
    traffic: np.ndarray  # days x audiences
    accepts: np.ndarray  # contracts x audiences
    first: np.ndarray
    last: np.ndarray
    demand: np.ndarray
    share: np.ndarray  # above 0 for a sponsor
    daily_cap: np.ndarray
    front_loaded: np.ndarray
    priority: np.ndarray

    @classmethod
    def random(cls, seed, terms=True):
        """The demands fit, and in about half of all books they also fit evenly."""
        rng = np.random.default_rng(seed)
        days, audiences, count = rng.integers(2, 7), rng.integers(2, 7), rng.integers(1, 8)
        traffic = np.ceil(100 * rng.lognormal(0, 0.5, (days, audiences)))
        traffic[1:] *= rng.random((days - 1, audiences)) < 0.9
        accepts = rng.random((count, audiences)) < 0.5
        accepts[np.arange(count), rng.integers(audiences, size=count)] = True
        first, last = np.sort(rng.integers(days, size=(2, count)), axis=0)
        share = terms * (rng.random(count) < 0.2) * rng.choice([0.1, 0.25, 0.6], count)
        front_loaded = terms & (rng.random(count) < 0.3) & (share == 0)
        priority = rng.choice([6, 8, 10], count)
        book = cls(traffic, accepts, first, last, 0, share, np.inf, front_loaded, priority)
        pull = book.edges * (rng.lognormal(0, 1, count) * (share == 0))[:, None, None]
        hidden = pull / np.maximum(pull.sum(axis=0), 1e-300) * book.unsponsored
        by_day = hidden.sum(axis=2) * rng.choice([0.5, 0.8, 0.9, 0.97])
        is_capped = terms & (rng.random(count) < 0.3) & (share == 0)
        daily_cap = np.where(is_capped, np.ceil(by_day.max(axis=1)) + 1, np.inf)
        return replace(book, demand=np.floor(by_day.sum(axis=1)), daily_cap=daily_cap)

    @property
    def edges(self):
        """Contracts x days x audiences."""
        days = np.arange(len(self.traffic))
        running = (self.first[:, None] <= days) & (days <= self.last[:, None])
        return running[:, :, None] & self.accepts[:, None, :]

    @property
    def unsponsored(self):
        return self.traffic * np.maximum(1 - np.tensordot(self.share, self.edges, 1), 0)

    def only(self, kept):
        return replace(self, demand=self.demand * kept, share=self.share * kept)

    def tables(self):
        days, audiences = np.nonzero(self.traffic)
        supply = {
            "id": [f"n{k}" for k in range(len(days))],
            "time": [day(d) for d in days],
            "kind": [f"k{a}" for a in audiences],
            "supply": self.traffic[days, audiences],
        }
        contracts = {
            "id": [f"c{c}" for c in range(len(self.demand))],
            "demand": np.where(self.share > 0, None, self.demand).tolist(),
            "share": [share or None for share in self.share.tolist()],
            "targeting": [rule(row) for row in self.accepts],
            "start": [day(d) for d in self.first],
            "end": [day(d) for d in self.last],
            "daily_cap": np.where(self.daily_cap < np.inf, self.daily_cap, None).tolist(),
            "pacing": np.where(self.front_loaded, "front_loaded", "even").tolist(),
            "priority": self.priority,
        }
        return supply, contracts

    def most(self, wanted, band):
        """The most of the cells `wanted` while all stay so near their schedules, or None."""
        contract, days, audience = np.nonzero(np.concatenate([self.edges, wanted[None]]))
        if not len(contract):
            return 0.0
        cell = np.ravel_multi_index((days, audience), self.traffic.shape)
        rows, limits = [np.arange(self.traffic.size)[:, None] == cell], [self.unsponsored.ravel()]
        each_day = np.arange(len(self.traffic))[:, None]
        for c, demand in enumerate(self.demand):
            came = np.cumsum((self.edges[c] * self.traffic).sum(axis=1))
            x = came / (came[-1] or 1)
            due = demand * (x + 0.4 * self.front_loaded[c] * x * (1 - x))
            slack = np.append(np.full(len(due) - 1, band * demand), 0) + 1e-9
            so_far = 1.0 * ((contract == c) & (days <= each_day))
            rows += [so_far, -so_far, (contract == c) & (days == each_day)]
            limits += [due + slack, slack - due, np.full(len(due), min(self.daily_cap[c], 1e9))]
        gain = -1.0 * (contract == len(self.demand))
        found = linprog(gain, sp.csr_array(np.vstack(rows) * 1.0), np.concatenate(limits))
        return -found.fun if found.success else None
