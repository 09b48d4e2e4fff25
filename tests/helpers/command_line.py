"""The command line called many times in one process, since starting one costs seconds."""

import csv
import io
import json
import os
import signal
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest import mock

from mpi4py import MPI
from petsc4py import PETSc

from support import CHANNEL, SMALL, run_python

from bcp_dolfinx.run import main

UNDOUBTED = {
    "equation__data": "integrated",
    "time__scheme": "crank-nicolson",
    "solver__check": "off",
    "control__perturbation": 0.01,
}
"""Keys under which the small channel has no warning."""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def settings(values):
    return [word for key, value in values.items() for word in ("--set", f"{key}={value}")]


def channel(folder, *options, **keys):
    """Arguments for a small, stable problem. `a__b=c` stands for `--set a.b=c`."""
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    values = SMALL | {"equation.diffusion": 0.5} | keys
    return [
        str(word) for word in (CHANNEL, "-o", folder, "--no-plots", *settings(values), *options)
    ]


def call(arguments):
    """Run the command line here, and undo what it does to its process."""
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
    handlers = {number: signal.getsignal(number) for number in numbers}
    options, out, err = PETSc.Options().getAll(), io.StringIO(), io.StringIO()
    try:
        with mock.patch.dict(os.environ), redirect_stdout(out), redirect_stderr(err):
            status = main([str(word) for word in arguments])
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for key in PETSc.Options().getAll().keys() - options:
            del PETSc.Options()[key]
    return Outcome(status, out.getvalue(), err.getvalue())


def call_on_ranks(ranks, cases):
    """Each named list of arguments under one mpirun, with the output of all ranks joined."""
    job = run_python(__file__, json.dumps(cases, default=str), ranks=ranks)
    assert (job.returncode, job.stderr) == (0, ""), (job.returncode, job.stderr)
    return {name: Outcome(*row) for name, row in json.loads(job.stdout).items()}


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def history(folder):
    with (folder / "history.csv").open() as file:
        return [{key: float(text) for key, text in row.items()} for row in csv.DictReader(file)]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


if __name__ == "__main__":
    outcomes = {}
    for name, arguments in json.loads(sys.argv[1]).items():
        statuses, outs, errs = zip(*MPI.COMM_WORLD.allgather(call(arguments)), strict=True)
        assert len(set(statuses)) == 1, (name, statuses)
        outcomes[name] = statuses[0], "".join(outs), "".join(errs)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(outcomes))
