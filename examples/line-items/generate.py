"""Writes this example's logs: three weeks of generated page views, each with two slots.

`past.csv.gz` has the two weeks before 1 March 2027, and `log.csv.gz` the week from that day.

    python examples/line-items/generate.py
    balloc forecast examples/line-items/past.csv.gz --start 2027-03-01 --end 2027-03-07 \\
        -o examples/line-items/supply.csv
"""

import gzip
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

import numpy as np

MARCH = datetime(2027, 3, 1)
READERS, VIEWS_A_DAY = 400, 600
SECTIONS = {"news": 0.5, "sport": 0.3, "travel": 0.2}
HEADER = "time,user_id,page_view_id,section,device,slot\n"


def rows(days, random, loyalty, pages):
    for day in days:
        for minute in np.sort(1439 * random.beta(2.5, 1.8, random.poisson(VIEWS_A_DAY))):
            time = MARCH + timedelta(days=day, minutes=int(minute))
            reader = random.choice(READERS, p=loyalty)
            section = random.choice(list(SECTIONS), p=list(SECTIONS.values()))
            device = "mobile" if reader % 5 < 3 else "desktop"
            view = f"{time:%Y-%m-%d %H:%M},u{reader},{next(pages)},{section},{device}"
            yield f"{view},top\n{view},side\n"


if __name__ == "__main__":
    random, pages = np.random.default_rng(0), count(1)
    loyalty = random.dirichlet(np.ones(READERS))
    for name, days in ("past", range(-14, 0)), ("log", range(7)):
        text = HEADER + "".join(rows(days, random, loyalty, pages))
        path = Path(__file__).with_name(f"{name}.csv.gz")
        path.write_bytes(gzip.compress(text.encode(), mtime=0))
