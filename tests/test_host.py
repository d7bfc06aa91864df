"""The limits of schedulers and containers, on mock trees."""

import math
import os
import resource
from types import SimpleNamespace

import psutil
import pytest

import dolfinx_hmm as hmm
from dolfinx_hmm.system import host

V2 = "30 24 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
V1 = (
    "31 24 0:27 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    "32 24 0:28 {0} /sys/fs/cgroup/cpu\\040time rw - cgroup cgroup rw,cpu,cpuacct\n"
    "33 24 0:29 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw"
)
TREES = {
    "none": ("", "", {}, 64e9, 16),
    "unlimited": ("0::/", V2, {"memory.max": "max", "cpu.max": "max 100000"}, 64e9, 16),
    "container": ("0::/", V2, {"memory.max": 2 * 10**9, "cpu.max": "150000 100000"}, 2e9, 2),
    "slurm_v2": (
        "0::/slurm/job_7/step_0/task_0",
        V2,
        {
            "slurm/job_7/memory.max": 3 * 10**9,
            "slurm/job_7/step_0/memory.max": 5 * 10**9,
            "slurm/job_7/step_0/task_0/memory.max": "max",
            "slurm/job_8/memory.max": 10**9,
            "slurm/cpu.max": "400000 100000",
        },
        3e9,
        4,
    ),
    "slurm_v1": (
        "4:memory:/job/step\n3:cpu,cpuacct:/other\n2:cpuset:/job\n0::/",
        V1.format("/"),
        {
            "memory/memory.limit_in_bytes": 9223372036854771712,
            "memory/job/memory.limit_in_bytes": 4 * 10**9,
            "cpu time/other/cpu.cfs_quota_us": -1,
            "cpu time/other/cpu.cfs_period_us": 100000,
        },
        4e9,
        16,
    ),
    "container_v1": (
        "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a",
        V1.format("/docker/a"),
        {
            "memory/memory.limit_in_bytes": 10**9,
            "cpu time/cpu.cfs_quota_us": 20000,
            "cpu time/cpu.cfs_period_us": 100000,
        },
        1e9,
        1,
    ),
}


@pytest.fixture
def large_machine(tmp_path, monkeypatch):
    monkeypatch.setattr(host, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64e9))
    limits = dict.fromkeys((resource.RLIMIT_AS, resource.RLIMIT_DATA), resource.RLIM_INFINITY)
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits[kind],) * 2)
    return limits


@pytest.mark.parametrize("name", TREES)
def test_control_groups_limit_memory_and_threads(tmp_path, large_machine, name):
    groups, mounts, limits, memory, threads = TREES[name]
    files = {f"sys/fs/cgroup/{file}": limit for file, limit in limits.items()}
    if groups:
        files |= {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    for file, text in files.items():
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / file).write_text(f"{text}\n")
    assert host.memory_limit() == memory
    assert hmm.SolverOptions().thread_count(1) == threads
    assert hmm.SolverOptions(threads=5).thread_count(1) == 5


def test_ulimit_leaves_what_is_not_yet_mapped(large_machine):
    assert host.address_space_left() == math.inf
    large_machine[resource.RLIMIT_AS] = psutil.Process().memory_info().vms + 10**9
    assert host.address_space_left() == pytest.approx(1e9, rel=0.05)
    assert hmm.SolverOptions().thread_count(1) == 3
