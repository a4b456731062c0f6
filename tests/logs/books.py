"""A ledger with the counts that it lets through, and logs to feed it."""

import numpy as np
import pandas as pd

from balloc._base.archive import Archive, as_json, packed
from balloc._delivery.logs import Ledger, read_log
from balloc._io.values.clock import ZONELESS

START = pd.Timestamp("2027-03-01")


class Books:
    def __init__(self, ids="ab", ledger=None):
        self.ids, self.ledger = list(ids), ledger or Ledger()
        self.delivered = np.zeros(len(ids), int)

    def record(self, log, **options):
        entry = self.ledger.enter(read_log(log, ZONELESS, contracts=self.ids, **options))
        got = np.zeros(len(self.ids) + 1, int)
        for batch in entry:
            got += np.bincount(batch.contract + 1, batch.count, len(got)).astype(int)
        self.ledger, self.delivered = entry.ledger, self.delivered + got[1:]
        return got.sum()

    def reopen(self):
        """Through the stored form, whose size is returned."""
        content = bytes(packed({"pacer": as_json({"balloc": 1}), **self.ledger.members("log_")}))
        self.ledger = Ledger.from_members(Archive("state", content, "pacer", 1), "log_")
        return len(content)


def served(rows=2000, seed=0, unit="s", hours=24):
    """One server's log, in order of time."""
    random = np.random.default_rng(seed)
    time = START + pd.to_timedelta(np.sort(random.integers(0, hours * 3600_000, rows)), "ms")
    return pd.DataFrame(
        {
            "time": time.floor(unit),
            "section": random.choice(["news", "sport"], rows),
            "contract": random.choice(["a", "b", ""], rows),
        }
    )


def totals(log):
    counts = log.get("count", pd.Series(1, log.index))
    return [counts[log.contract == name].sum() for name in "ab"]
