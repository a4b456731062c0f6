"""Draws the pictures of the README and the manual. It needs Chromium.

python docs/site/pictures.py
"""

from __future__ import annotations

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image, ImageChops, ImageOps

import balloc
from balloc._cli import main

ROOT = Path(__file__).parents[2]
IMAGES, EXAMPLES = ROOT / "docs" / "images", ROOT / "examples"
COLOURS = {"trainers": "#d9822b", "bank": "#1f5fa8"}


def three_nodes() -> None:
    problem = balloc.read_problem(EXAMPLES / "three-nodes")
    audience = problem.eligible.toarray() * problem.supply
    ideal = audience * (problem.demand / audience.sum(axis=1))[:, None]
    panels = {
        "The ideals: together they need more sport than there is": ideal,
        "The allocation: the bank gives way": balloc.solve(problem).allocation.toarray(),
    }
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, (title, amounts) in zip(figure.subplots(2), panels.items(), strict=True):
        left = np.zeros(len(problem.supply))
        for name, row in zip(COLOURS, amounts, strict=True):
            bars = axes.barh(problem.node_ids, row, 0.6, left, color=COLOURS[name], label=name)
            labels = [f"{amount:,.0f}" if amount else "" for amount in row]
            axes.bar_label(bars, labels, label_type="center", color="white", fontsize=8)
            left += row
        axes.barh(problem.node_ids, problem.supply, 0.9, color="#d5d9df", label="supply", zorder=0)
        axes.set_title(title, loc="left", fontsize=11)
        axes.set_xticks([])
        axes.invert_yaxis()
        axes.spines[:].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), frameon=False, loc="outside right center")
    figure.savefig(IMAGES / "three-nodes.png", dpi=150, metadata={"Software": None})


def photograph(page: Path, name: str, hidden: str) -> None:
    """Save a report without the elements that the CSS selector `hidden` names."""
    copy, shot = page.with_name("shown.html"), page.with_name("shot.png")
    html = page.read_text(encoding="utf-8").replace("</style>", f"{hidden}{{display:none}}</style>")
    copy.write_text(html, encoding="utf-8")
    flags = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1150,1600"]
    flags += [f"--user-data-dir={page.parent}", f"--screenshot={shot}"]
    subprocess.run(["chromium", *flags, copy.as_uri()], check=True, capture_output=True)
    with Image.open(shot) as whole:
        picture = whole.convert("RGB")
    picture = ImageOps.expand(picture.crop(ImageChops.invert(picture).getbbox()), 20, "white")
    picture.quantize(dither=Image.Dither.NONE).save(IMAGES / name, optimize=True)


def reports(page: Path) -> None:
    newspaper, heading = str(EXAMPLES / "newspaper"), "h1, body > p"
    main(["report", newspaper, "-o", str(page)])
    photograph(page, "report.png", f"{heading}, section:nth-child(n+3)")
    photograph(page, "who-pays.png", f"{heading}, dl, section:not(.losses)")
    main(["simulate", newspaper, f"{newspaper}/log.csv.gz", "--every=6h", f"--report={page}"])
    photograph(
        page, "schedule.png", f"{heading}, dl, section:not(:nth-child(5)), figure:nth-of-type(n+9)"
    )
    month = str(EXAMPLES / "month")
    main(["simulate", month, f"{month}/log.csv.gz", "--every=6h", f"--report={page}"])
    photograph(page, "delivery.png", "section:nth-child(n+6), figure:nth-of-type(n+5)")


def status(page: Path) -> None:
    """Four days into the example of line items, of whose readers of travel few came."""
    folder = EXAMPLES / "line-items"
    supply, contracts, log = (
        pd.read_csv(folder / name) for name in ("supply.csv", "contracts.csv", "log.csv.gz")
    )
    contracts = contracts.drop(columns="goal")
    log = log[(log["section"] != "travel") | (log.index % 5 == 0)]
    pacer, step = (
        balloc.Pacer(supply, contracts, seed=0),
        pd.to_datetime(log["time"]).dt.floor("6h"),
    )
    for now, requests in log[step < "2027-03-05"].groupby(step):
        pacer.replan(now)
        pacer.serve(requests)
    pacer.replan("2027-03-05")
    pacer.report(page)
    photograph(page, "status.png", "h1, body > p, #contracts tr:nth-child(n+5)")


if __name__ == "__main__":
    three_nodes()
    with tempfile.TemporaryDirectory() as folder:
        reports(Path(folder, "report.html"))
        status(Path(folder, "status.html"))
