"""An ad server: FastAPI under uvicorn with two workers, and the planner that paces them.

    pip install "balloc[example]"
    python examples/backend.py site

The folder `site` has the tables `supply` and `contracts`, and gets a small book if it is new. Edit
them while the server runs. The planner's state is kept there too, and by default the store.

    curl 'http://127.0.0.1:8000/ads?section=sport&device=phone&user_id=ann&slots=2'
    curl -X POST 'http://127.0.0.1:8000/events?contract=games&event=click'
    curl http://127.0.0.1:8000/metrics

It trusts its callers. In front of browsers, sign the links that report events.
"""

import argparse
import asyncio
import functools
import itertools
import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import asynccontextmanager
from datetime import datetime, timedelta, timezone
from pathlib import Path
from urllib.parse import unquote_plus

import prometheus_client as prometheus
import uvicorn
from fastapi import FastAPI, HTTPException, Request, Response
from prometheus_client import multiprocess

import balloc

SLOTS = {str(count): count for count in range(1, 11)}
EVENTS = "click", "viewable"
FIRST_BOOK = """\
id,demand,targeting,share,daily_cap,user_cap,category,goal
bank,900000,,,50000,,finance,
insurer,400000,section = news,,,,finance,
shoes,300000,section = sport,,,3/day,,
games,2000,device = phone,,,,,click
brewery,,section = sport,10%,,,,
subscribe,unlimited,,,,,,
"""

worker: balloc.Worker  # one in each process
pages = itertools.count()


@asynccontextmanager
async def lifespan(app):
    global worker
    with balloc.Worker(os.environ["BALLOC_STORE"]) as worker:
        exporter = asyncio.create_task(export_stats())
        yield
        exporter.cancel()


app = FastAPI(lifespan=lifespan)


async def ads(request: Request):
    """A contract, or null, for each of a page's `slots`. Other parameters are its attributes."""
    page = parameters(request.scope["query_string"].decode(errors="replace"))
    if (slots := SLOTS.get(page.pop("slots", "1"))) is None:
        raise HTTPException(400, f"slots must be from 1 to {len(SLOTS)}")
    page["time"], page["page_view_id"] = datetime.now(timezone.utc), next(pages)
    try:
        chosen = [await worker.decide_async(page) for _ in range(slots)]
    except balloc.InputError as error:
        raise HTTPException(400, str(error)) from None
    return Response(json.dumps({"ads": chosen}), media_type="application/json")


# As a plain route it skips FastAPI's solving of parameters, which costs more than the decision.
app.add_route("/ads", ads)


def parameters(query):
    """As `dict(parse_qsl(query))`, but quicker, since the same few pairs keep coming."""
    return dict(map(decoded_pair, query.split("&")))


@functools.lru_cache(maxsize=10_000)
def decoded_pair(pair):
    name, _, value = pair.partition("=")
    return unquote_plus(name), unquote_plus(value) or None


@app.post("/events", status_code=204)
async def events(contract: str, event: str):
    if contract not in worker.contract_ids or event not in EVENTS:
        raise HTTPException(404, "there is no such contract or event")
    worker.event(contract, event)


@app.get("/metrics")
def metrics():
    """The figures of all processes, whichever one is asked."""
    registry = prometheus.CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)
    return Response(prometheus.generate_latest(registry), media_type=prometheus.CONTENT_TYPE_LATEST)


async def export_stats():
    """Copy the worker's figures to where every process can read them, off the requests' path."""
    counters = {
        "requests": prometheus.Counter("balloc_requests", "Slots that were asked for"),
        "unsold": prometheus.Counter("balloc_unsold", "Slots that stayed empty"),
        "errors": prometheus.Counter("balloc_errors", "Failures of the store, and bad plans"),
    }
    gauges = {
        key: prometheus.Gauge(name, text, multiprocess_mode="liveall")
        for key, name, text in [
            ("plan_age", "balloc_plan_age_seconds", "Since the plan in use was published"),
            ("last_sync", "balloc_last_sync_timestamp_seconds", "When the store last answered"),
        ]
    }
    before = dict.fromkeys(counters, 0)
    while True:
        stats = worker.stats()
        for key, counter in counters.items():
            counter.inc(stats[key] - before[key])
        for key, gauge in gauges.items():
            gauge.set(float("nan") if stats[key] is None else stats[key])
        before = stats
        await asyncio.sleep(1)


def write_first_tables(folder):
    today, rows = datetime.now(timezone.utc).date(), ["id,time,section,device,supply"]
    for day, section, device in itertools.product(range(28), ["news", "sport"], ["phone", "pc"]):
        rows.append(f"{len(rows)},{today + timedelta(day)},{section},{device},25000")
    folder.mkdir(parents=True)
    (folder / "supply.csv").write_text("\n".join(rows) + "\n")
    (folder / "contracts.csv").write_text(FIRST_BOOK)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--store", help="a folder or a redis:// URL; default: FOLDER/store")
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument("--every", default="1min", help="between two plans")
    args = parser.parse_args()
    if not args.folder.exists():
        write_first_tables(args.folder)
    store = args.store or str(args.folder / "store")
    step = [sys.executable, "-m", "balloc", "pace", args.folder, "--store", store]
    step += ["--state", args.folder / "pacer.npz"]
    if subprocess.run(step).returncode:
        sys.exit("there is no first plan")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that the planner is stopped too
    with (
        tempfile.TemporaryDirectory() as shared,
        subprocess.Popen([*step, "--every", args.every]) as planner,
    ):
        os.environ.update(BALLOC_STORE=store, PROMETHEUS_MULTIPROC_DIR=shared)
        try:
            uvicorn.run(
                "backend:app",
                app_dir=str(Path(__file__).parent),
                port=args.port,
                workers=2,
                access_log=False,
                timeout_worker_healthcheck=60,  # a busy machine takes longer than 5 s to start one
            )
        finally:
            planner.terminate()


if __name__ == "__main__":
    main()
