"""Small problems, and ways to run the product on them."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from bcp_dolfinx import load_problem
from bcp_dolfinx.model.planned import plan_problem
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.runtime.grid import guarded

HELPERS = Path(__file__).parent
TESTS = HELPERS.parent
CHANNEL = TESTS / "problems" / "channel.toml"
DRIFT = TESTS / "problems" / "drift.toml"
SMALL = {"mesh.cells": [6, 3], "time.steps": 8}


def small_channel(overrides=None):
    """Both cost terms, a source, a reaction and moving boundary values, on 91 vertices."""
    return load_problem(CHANNEL, SMALL | (overrides or {}))


@contextmanager
def discretised(problem, comm=MPI.COMM_SELF, time_groups=None, optimise=True):
    with guarded(comm) as ranks:
        yield DiscreteProblem(plan_problem(problem, ranks, time_groups, optimise=optimise), ranks)


def python_command(*arguments, ranks=1):
    command = [sys.executable, *map(str, arguments)]
    if ranks == 1:
        return command
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    return [mpirun, "-n", str(ranks), *command]


def child_environment(**variables):
    """Lets a child import the tests' modules, and Open MPI start more ranks than cores."""
    path = os.pathsep.join(filter(None, [str(HELPERS), os.environ.get("PYTHONPATH")]))
    crowding = {"PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    return os.environ | crowding | {"PYTHONPATH": path} | variables


def run_python(*arguments, ranks=1, cwd=None, timeout=300, **variables):
    return subprocess.run(
        python_command(*arguments, ranks=ranks),
        cwd=cwd,
        env=child_environment(**variables),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )


def run_cli(*arguments, **options):
    return run_python("-m", "bcp_dolfinx.run", *arguments, **options)
