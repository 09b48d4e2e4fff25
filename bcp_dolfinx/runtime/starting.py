"""Loading the software on all ranks, although it may be missing or broken on some nodes.

NumPy may be what is broken, so this needs only MPI.
"""

import os
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from bcp_dolfinx.runtime.cause import describe, exit_status
from bcp_dolfinx.runtime.imports import require_mpi
from bcp_dolfinx.runtime.launcher import (
    check_launcher,
    end_job,
    is_launched_with_others,
    launcher_rank,
)

if TYPE_CHECKING:
    from mpi4py import MPI

_PATIENCE_SECONDS = 5.0


@contextmanager
def starting_together() -> Iterator[None]:
    """Start MPI and run the block. If that fails anywhere, every rank raises or the job ends."""
    try:
        require_mpi()
    except ImportError as error:
        if not is_launched_with_others():
            raise
        if rank := launcher_rank():
            time.sleep(_PATIENCE_SECONDS)  # if rank 0 has failed too, its message is enough
        _report(error, rank)
        end_job(exit_status(error))
    from mpi4py import MPI

    check_launcher(MPI.COMM_WORLD.size)
    comm = MPI.COMM_WORLD.Dup()  # PETSc's own start is collective on the original
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    _wait_for_all(comm, failure)
    reports = comm.allgather(failure and _placed(failure, comm.rank))
    comm.Free()
    if failure is not None and all(reports):
        raise failure
    if any(reports):
        raise ImportError(next(filter(None, reports)))


def _wait_for_all(comm: "MPI.Intracomm", failure: Exception | None) -> None:
    everyone, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not everyone.Test():
        if failure is not None and time.monotonic() > deadline:  # the rest are held inside PETSc
            _report(failure, comm.rank)
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            comm.Abort(exit_status(failure))
        time.sleep(1e-3)


def _placed(error: Exception, rank: int) -> str:
    return f"rank {rank}, on {socket.gethostname()}, could not start: {describe(error)}"


def _report(error: Exception, rank: int) -> None:
    sys.stderr.write(f"error: {_placed(error, rank)}\n")
    sys.stderr.flush()
    time.sleep(0.2)  # launchers drop output that is still in their pipes
