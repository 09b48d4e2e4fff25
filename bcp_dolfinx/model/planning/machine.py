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
    """Bytes on this node: all that it has, or the tightest limit of our job or control groups."""
    limits = [psutil.virtual_memory().total, *_granted_by_slurm()]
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


def _granted_by_slurm() -> list[int]:
    """Some sites enforce this by polling, with no control group. Zero stands for the whole node."""

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    grants = number("MEM_PER_NODE"), number("MEM_PER_CPU") * number("CPUS_ON_NODE")
    return [MEGABYTE * grant for grant in grants if grant]


def memory_of_a_rank(ranks_on_node: int) -> float:
    """Bytes that this process may hold: its share of the node, within its own `ulimit`s."""
    held, limits = psutil.Process().memory_info(), [usable_memory() / ranks_on_node]
    mapped = {resource.RLIMIT_AS: held.vms, resource.RLIMIT_DATA: getattr(held, "data", 0)}
    for kind, size in mapped.items():
        # These also count what libraries have mapped and never touched. macOS enforces neither.
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY and sys.platform != "darwin":
            limits.append(limit - max(size - held.rss, 0))
    return float(min(limits))


def peak_memory() -> int:
    """The most bytes that this process has held."""
    try:
        # Unlike getrusage, this does not inherit the peak of the process that started us.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    except (OSError, IndexError):
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak if sys.platform == "darwin" else 1024 * peak
