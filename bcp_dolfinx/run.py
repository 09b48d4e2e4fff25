"""The command line: arguments in, exit status out."""

import gc
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from bcp_dolfinx._version import __version__
from bcp_dolfinx.cli.arguments import build_parser, parse
from bcp_dolfinx.cli.petsc_options import set_for_start_up
from bcp_dolfinx.cli.signals import StopRequest, stop_at_once
from bcp_dolfinx.cli.templates import template
from bcp_dolfinx.runtime.cause import describe, exit_status
from bcp_dolfinx.runtime.imports import postpone_unused_parts_of_numpy, require_dolfinx
from bcp_dolfinx.runtime.launcher import launcher_rank
from bcp_dolfinx.runtime.starting import starting_together
from bcp_dolfinx.runtime.threads import default_to_one_thread


def main(argv: Sequence[str] | None = None) -> int:
    started = time.perf_counter()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # messages hold Greek letters
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        if (text := _text_to_print(arguments)) is not None:
            if launcher_rank() == 0:
                print(text.rstrip("\n"))
            return 0
        stop = StopRequest()
        if arguments.dry_run or arguments.check_gradient or arguments.report:
            stop_at_once()
        else:
            stop.listen()
        default_to_one_thread()
        with _without_collector(), starting_together():
            set_for_start_up(arguments.petsc)
            postpone_unused_parts_of_numpy()
            require_dolfinx()
            from mpi4py import MPI

            from bcp_dolfinx.cli.commands import execute
    except Exception as error:
        # Every rank has this error. A launcher may kill all when one fails, so only one does.
        return _explain(error) if launcher_rank() == 0 else 0

    try:
        status = execute(arguments, stop, started)
    except Exception as error:
        comm = MPI.COMM_WORLD  # every rank has the same error
        status = comm.bcast(_explain(error) if comm.rank == 0 else None)
    _end_if_entangled(status)
    return status


def _text_to_print(arguments: Namespace) -> str | None:
    """For the options that need neither MPI nor DOLFINx."""
    if arguments.help:
        return build_parser().format_help()
    if arguments.version:
        return f"bcp_dolfinx {__version__}"
    if arguments.new is None:
        return None
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")  # as TOML must be, in any locale
    return template(arguments.new)


@contextmanager
def _without_collector() -> Iterator[None]:
    """Imports make many objects and no garbage, so searching them for some only takes time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _end_if_entangled(status: int) -> None:
    """MPI cannot be finalised with operations pending, as a failed run may leave them."""
    from mpi4py import MPI

    from bcp_dolfinx.runtime.watch import has_loose_ends

    comm = MPI.COMM_WORLD
    if comm.allreduce(has_loose_ends()):
        sys.stdout.flush()
        time.sleep(0.2 if comm.rank == 0 else 5)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        comm.Abort(status)


def _explain(error: Exception) -> int:
    print(f"error: {describe(error)}", file=sys.stderr, flush=True)
    return exit_status(error)


if __name__ == "__main__":
    sys.exit(main())
