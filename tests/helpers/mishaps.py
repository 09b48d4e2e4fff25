"""The command line, with a mishap on its last rank: mishaps.py KIND COUNT ARGUMENTS..."""

import errno
import itertools
import os
import signal
import sys

from mpi4py import MPI
from petsc4py import PETSc  # noqa: F401  (its start is collective)

from bcp_dolfinx.run import main


def after_calls(count, targets, mishap):
    """Let `count` calls to any of the (owner, name) targets pass, then strike before the next."""
    calls = itertools.count()

    def wrap(function):
        def wrapped(*arguments, **options):
            if next(calls) == count:
                mishap()
            return function(*arguments, **options)

        return wrapped

    for owner, name in targets:
        setattr(owner, name, wrap(getattr(owner, name)))


def kill(count):
    """The moments are the steps of saving, and the evaluations of the cost between them."""
    from bcp_dolfinx.optimize.objective import ReducedObjective

    targets = [(os, "pwrite"), (os, "fsync"), (os, "replace"), (ReducedObjective, "evaluate")]
    after_calls(count, targets, lambda: os.kill(os.getpid(), signal.SIGKILL))


def kill_between_renames(count):
    """The old restart file has stepped aside, and the new one has not taken its name."""
    calls, replace = itertools.count(), os.replace

    def replace_and_die(source, target):
        replace(source, target)
        if "previous" in str(target) and next(calls) == count:
            os.kill(os.getpid(), signal.SIGKILL)

    os.replace = replace_and_die


def raising(error):
    def mishap():
        raise error

    return mishap


def exception(count):
    from bcp_dolfinx.engine.sweeps import Sweeps

    after_calls(count, [(Sweeps, "forward")], raising(ZeroDivisionError("injected fault")))


def set_up_exception(count):
    from bcp_dolfinx.control.field import FieldFlows

    after_calls(count, [(FieldFlows, "__init__")], raising(MemoryError()))


def divergence(count):
    """From some solve on, PETSc reports to this rank that it did not converge."""
    from bcp_dolfinx.linalg.krylov import Krylov

    calls, solve = itertools.count(), Krylov.try_solve
    Krylov.try_solve = lambda *arguments: solve(*arguments) and next(calls) < count


def full_disk(count):
    after_calls(count, [(os, "pwrite")], raising(OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))))


if __name__ == "__main__":
    from bcp_dolfinx.runtime import watch
    from bcp_dolfinx.runtime.imports import require_dolfinx

    require_dolfinx()  # on all ranks, since PETSc's start is collective
    watch._PATIENCE_SECONDS = 2.0  # ranks that are stuck use the processor all that time
    kind, count, *arguments = sys.argv[1:]
    if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        globals()[kind](int(count))
    sys.exit(main(arguments))
