"""Solves small problems one after another, and prints what the process holds on to."""

import gc
import json
import sys
from itertools import cycle, islice

from mpi4py import MPI

import psutil
from cases import FLOWS
from support import small_channel

from bcp_dolfinx import InputError, ReducedCost, solve

TINY = {"mesh.cells": [3, 2], "time.steps": 3, "solver.max_iterations": 2}
VARIANTS = [
    {},
    FLOWS["uniform"] | {"solver.method": "gauss-newton"},
    FLOWS["slip"] | {"time.scheme": "crank-nicolson", "boundary.0.flux": 0.1},
    FLOWS["no-slip"] | {"solver.linear": "iterative", "cost.terminal_norm": "mix"},
    {"solver.projection": "pcg", "solver.method": "cg"},
]


def use(count):
    problems = [small_channel(TINY | options) for options in VARIANTS]
    for problem in islice(cycle(problems), count):
        solve(problem).function("state")
    for problem in problems * (count // 50 + 1):
        with ReducedCost(problem) as reduced:
            reduced.gradient(reduced.initial())
        try:
            solve(problem.replace({"cost.target": "1/x"}))
        except InputError:
            continue
        raise AssertionError("an infinite target was accepted")


def holdings():
    gc.collect()
    # MPI hands out the lowest or the last freed handles, so leaked ones push a new batch up.
    batch = [MPI.COMM_WORLD.Dup() for _ in range(100)]
    highest = max(comm.py2f() for comm in batch)
    for comm in batch:
        comm.Free()
    process = psutil.Process()
    return {
        "communicators": highest,
        "files": process.num_fds(),
        "megabytes": process.memory_info().rss / 2**20,
    }


if __name__ == "__main__":
    use(20)
    before = holdings()
    use(int(sys.argv[1]))
    growth = {key: value - before[key] for key, value in holdings().items()}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(growth))
