"""How much memory and how many cores this process may use, under a scheduler or in a container."""

import math
import os
import re
import resource
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from mpi4py import MPI

import psutil

ROOT = Path("/")
"""Where /proc and the mounts of the control groups are found."""

THREAD_BYTES = 3e8
"""Of address space for each thread. Its stack and its heap reserve a quarter of that, unused."""


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _number(word: str) -> float:
    """A limit. The kernel writes "max" or -1 for none."""
    return float(word) if word.strip().isdecimal() else math.inf


def _unescaped(path: str) -> str:
    """In the table of mounts, a space is written in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's groups and of those above them, whose limits all hold."""
    groups = {}
    for line in _text(ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _text(ROOT / "proc/self/mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        kind, options = system.split(" ")[0], system.split(" ")[-1].split(",")
        if kind not in groups or (kind == "cgroup" and controller not in options):
            continue
        top, place = map(_unescaped, mount.split(" ")[3:5])
        # A container's mount starts at its own group.
        inside = groups[kind].is_relative_to(top) and ".." not in groups[kind].parts
        below = groups[kind].relative_to(top) if inside else PurePosixPath()
        yield from (ROOT / place.lstrip("/") / level for level in (below, *below.parents))


def memory_limit() -> float:
    """The bytes that this machine, this container or this job can give to all its ranks."""
    limits = [
        _number(_text(group / name))
        for group in _control_groups("memory")
        for name in ("memory.max", "memory.limit_in_bytes")
    ]
    return float(min([psutil.virtual_memory().total, *limits]))


def address_space_left() -> float:
    """The bytes that this process may still map under `ulimit -v` and `ulimit -d`, or inf."""
    used, left = psutil.Process().memory_info(), math.inf
    data = getattr(used, "data", 0)  # Only Linux counts mapped memory as data.
    for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, data)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left = min(left, max(limit - taken, 0))
    return float(left)


def _quota(group: Path) -> float:
    """The cores' worth of time that a control group gets."""
    words = _text(group / "cpu.max").split() or [
        _text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")
    ]
    time, period = _number(words[0]), _number(words[-1])
    return time / period if math.isfinite(time) and math.isfinite(period) else math.inf


def usable_cores() -> int:
    """The cores that this process may run on, or fewer if a quota would stall them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(math.ceil(min([cores or 1, *map(_quota, _control_groups("cpu"))])), 1)


def usable_threads() -> int:
    """One for each core, unless their reserves would take the address space that the run needs."""
    return max(int(min(usable_cores(), address_space_left() / THREAD_BYTES)), 1)


def on_this_machine(comm: MPI.Comm, mine: float) -> float:
    """The sum over the ranks that share its memory. Collective."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    total = machine.allreduce(mine)
    machine.Free()
    return float(total)
