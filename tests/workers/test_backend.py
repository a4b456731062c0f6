"""The example, started by the one command of the manual."""

import http.client
import json
import re
import subprocess
import sys
from collections import Counter
from contextlib import closing

import pytest

import balloc
from tests.conftest import ROOT
from tests.workers.servers import free_port, wait_for


def test_the_example_serves_pages_events_and_metrics(tmp_path):
    for package in "fastapi", "uvicorn", "prometheus_client":
        pytest.importorskip(package)
    port, site, served = free_port(), tmp_path / "site", Counter()

    def call(path, method="GET"):
        try:
            with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as client:
                client.request(method, path)
                response = client.getresponse()
                return response.status, response.read().decode()
        except ConnectionError:
            return None

    def metric(name):
        return re.findall(rf"^balloc_{name}\S* (\S+)$", (call("/metrics") or "  ")[1], re.M)

    command = [sys.executable, ROOT / "examples" / "backend.py", site, "--port", str(port)]
    with subprocess.Popen(command) as server:
        try:
            wait_for(lambda: server.poll() or len(metric("plan_age")) >= 2, 120)
            for _ in range(40):
                page = json.loads(call("/ads?section=news&device=phone&user_id=a&slots=3")[1])
                assert page["ads"].count("bank") + page["ads"].count("insurer") <= 1
                served.update(page["ads"])
            assert call("/ads?slots=99")[0] == 400
            assert call("/events?contract=games&event=click", "POST")[0] == 204
            assert call("/events?contract=nobody&event=click", "POST")[0] == 404
            wait_for(lambda: metric("requests_total") == ["120.0"])
        finally:
            server.terminate()
    pacer = balloc.load_pacer(site / "pacer.npz")
    pacer.collect(site / "store")
    rows = pacer.to_table().to_pylist()
    served["games"] = 1  # its goal is clicks
    assert +Counter({row["contract"]: row["delivered"] for row in rows}) == served
