"""The default number of threads follows the CPU quota, as the kernel's files state it."""

import math
import sys

import pytest

from balloc._base import cores
from balloc._base.run import Run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")

V1 = "33 25 0:29 {root} {folder} rw,nosuid shared:9 - cgroup cgroup rw,cpu,cpuacct"
V2 = "29 23 0:26 {root} {folder} rw,nosuid - cgroup2 cgroup2 rw,nsdelegate"


def v1(quota, group="."):
    return {f"{group}/cpu.cfs_quota_us": quota, f"{group}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("mount", "root", "membership", "files", "quota"),
    [
        (V2, "/", "0::/", {"cpu.max": "150000 100000"}, 1.5),
        (V2, "/", "0::/", {"cpu.max": "max 100000"}, math.inf),
        (V2, "/", "0::/", {}, math.inf),
        (V2, "/", "0::/pod/a", {"pod/cpu.max": "2000 1000", "pod/a/cpu.max": "max 1000"}, 2),
        (V2, "/", "0::/pod/a", {"pod/cpu.max": "2000 1000", "pod/a/cpu.max": "500 1000"}, 0.5),
        (V2, "/", "0::/pod/a", {"pod/b/cpu.max": "500 1000"}, math.inf),
        (V1, "/docker/f0", "5:cpuset:/\n4:cpu,cpuacct:/docker/f0\n0::/", v1(300000), 3),
        (V1, "/", "4:cpu,cpuacct:/job:7", v1(-1) | v1(250000, "job:7"), 2.5),
        (V1, "/", "4:cpu,cpuacct:/", v1(-1), math.inf),
        (V1, "/another", "4:cpu,cpuacct:/own", v1(100000), math.inf),
    ],
)
def test_the_quota_is_the_tightest_above_the_process(
    mount, root, membership, files, quota, tmp_path
):
    groups = tmp_path / "control groups"
    for name, content in files.items():
        (groups / name).parent.mkdir(parents=True, exist_ok=True)
        (groups / name).write_text(f"{content}\n")
    line = mount.format(root=root, folder=str(groups).replace(" ", r"\040"))
    (tmp_path / "mountinfo").write_text(f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n{line}\n")
    (tmp_path / "cgroup").write_text(f"{membership}\n")
    assert cores.cpu_quota(tmp_path) == quota


def test_a_system_without_control_groups_has_no_quota(tmp_path):
    assert cores.cpu_quota(tmp_path) == math.inf


@pytest.mark.parametrize(("quota", "threads"), [(0.2, 1), (2.5, 3), (99, 64), (math.inf, 64)])
def test_the_threads_fit_both_quota_and_affinity(quota, threads, monkeypatch):
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setattr(cores, "_recent_quota", lambda _: quota)
    assert (Run().threads, Run(8).threads) == (threads, 8)
