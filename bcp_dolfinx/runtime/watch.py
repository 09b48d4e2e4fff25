"""Waiting for other ranks without starving them, and without outliving their failures."""

import math
import os
import pickle
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress

from mpi4py import MPI

import numpy as np

from bcp_dolfinx.errors import BcpError, InputError, SolverError
from bcp_dolfinx.runtime.cause import describe, exit_status

_BUSY_SECONDS = 5e-5
_SPIN_SECONDS = 0.2
_NAP_SECONDS, _LONGEST_NAP_SECONDS = 1e-3, 0.02
_PATIENCE_SECONDS = 5.0
# Bad input is found while other ranks are still checking theirs, which may take long.
_PATIENCE_WITH_INPUT = 60.0
_SHARED = "_is_shared_among_ranks"

# MPI may still write into the buffers of operations that a failure left unfinished.
_abandoned: list[object] = []


def has_loose_ends() -> bool:
    """Whether a failure in this process has left communication unfinished."""
    return bool(_abandoned)


class _PeerFailed(Exception):
    """Another rank has raised the alarm."""


class Watch:
    """Turns an exception on one rank into the same exception on all of them."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._alarms = comm.Dup()
        self._votes = comm.Dup()
        self._agreed: Exception | None = None
        self.broken = False
        """Whether a failure cut communication short, so that clean-up must not communicate."""

    def close(self) -> None:
        if not self.broken:
            self._alarms.Free()
            self._votes.Free()

    def wait(self, request: MPI.Request, *buffers: object, limit: float = math.inf) -> None:
        """Wait for `request`, leaving the core to any rank that has work."""
        start = time.perf_counter()
        try:
            while not request.Test():
                if (waited := time.perf_counter() - start) < _BUSY_SECONDS:
                    continue  # within a solve the answer is near, and a yield may cost a time slice
                if waited < _SPIN_SECONDS:
                    os.sched_yield()
                elif self._alarms.Iprobe():
                    raise _PeerFailed
                elif waited > limit:
                    raise TimeoutError
                else:
                    time.sleep(min(waited / 100, _LONGEST_NAP_SECONDS))
        except BaseException:
            _abandoned.append((request, buffers))
            raise

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run a block in which time groups do not wait for each other, then share any failure."""
        error: Exception | None = None
        try:
            yield
        except _PeerFailed:
            raise
        except Exception as caught:
            error = caught
        failures = np.array([error is not None], dtype=np.int32)
        limit = math.inf if error is None else _patience(error)
        # Without a vote, the rest of the group must be waiting for this rank inside the block.
        # Then the error goes on to `guard`.
        with suppress(TimeoutError, _PeerFailed) if error is not None else nullcontext():
            self.wait(self._votes.Iallreduce(MPI.IN_PLACE, failures), failures, limit=limit)
            if not failures[0]:
                return
            self.wait(self._votes.Ibarrier())  # no rank has given up on the vote
            error = self._agreed = _first_error(self._votes, error)
        assert error is not None
        raise error

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Run a block in which any rank may fail at any point.

        Ranks that wait in `wait` hear the alarm. One that is stuck inside a library's
        collective call cannot, and then the job is aborted.
        """
        try:
            yield
            self.wait(self._votes.Ibarrier())
        except _PeerFailed:
            raise self._gather(None) from None
        except Exception as error:
            if error is self._agreed or self._alarms.size == 1:
                raise
            raise self._gather(error)  # noqa: B904  (it may be this very error)

    def _gather(self, error: Exception | None) -> Exception:
        self.broken = True
        comm = self._alarms
        _abandoned.append(comm)
        if error is not None:
            _abandoned.extend(comm.isend(None, rank) for rank in range(comm.size))
        everyone = comm.Ibarrier()
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not everyone.Test():
            if error is not None and time.monotonic() > deadline:
                _abort(comm, error)
            time.sleep(_NAP_SECONDS)
        for rank, raised in enumerate(comm.allgather(error is not None)):
            if raised:
                comm.recv(source=rank)
        return _first_error(comm, error)


def _patience(error: Exception) -> float:
    return _PATIENCE_WITH_INPUT if isinstance(error, InputError) else _PATIENCE_SECONDS


def _first_error(comm: MPI.Intracomm, error: Exception | None) -> Exception:
    """The error of the lowest rank that has one, unless an inner watch has given all ranks one."""
    reports = comm.allgather(None if error is None else _portable(error, comm.rank))
    rank, first = next((rank, report) for rank, report in enumerate(reports) if report)
    if error is not None and (rank == comm.rank or all(map(_is_shared, reports))):
        first = error
    if comm.size > 1:
        vars(first)[_SHARED] = True
    return first


def _is_shared(error: Exception | None) -> bool:
    return getattr(error, _SHARED, False)


def _portable(error: Exception, rank: int) -> Exception:
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = SolverError(f"{type(error).__name__}: {error}")
    vars(copy)[_SHARED] = _is_shared(error)
    if not (isinstance(error, BcpError) or _is_shared(error)):
        copy.add_note(f"Raised on rank {rank}:\n" + "".join(traceback.format_exception(error)))
    return copy


def _abort(comm: MPI.Intracomm, error: Exception) -> None:
    sys.stderr.write(f"error on rank {comm.rank}: {describe(error)}\n")
    sys.stderr.flush()
    time.sleep(0.2)  # launchers drop output that is still in their pipes
    comm.Abort(exit_status(error))
