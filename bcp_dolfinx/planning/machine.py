"""The cores and the memory that this process may use."""

import os
import resource
import sys
from pathlib import Path

import psutil

MEGABYTE = 2**20


def usable_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def usable_memory(root: Path = Path("/")) -> int:
    """Bytes on this node: all that it has, or the tightest limit of our control groups."""
    limits = [psutil.virtual_memory().total]
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        memberships = []
    for line in memberships:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            try:
                limits.append(int((root / "sys/fs/cgroup" / mount / folder / name).read_text()))
            except (OSError, ValueError):  # absent, or "max"
                continue
    return int(min(limits))


def peak_memory() -> int:
    """The most bytes that this process has held."""
    try:
        # Unlike getrusage, this does not inherit the peak of the process that started us.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    except (OSError, IndexError):
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak if sys.platform == "darwin" else 1024 * peak
