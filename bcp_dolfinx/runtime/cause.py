"""How a failure ends the job. This is needed before MPI has started, so it imports none."""

import traceback

from bcp_dolfinx.errors import BcpError, InputError


def describe(error: Exception) -> str:
    if isinstance(error, BcpError | ImportError):
        return str(error)
    if isinstance(error, MemoryError):
        return 'out of memory. Set solver.memory_mb lower, or solver.linear = "iterative".'
    lines = "".join(traceback.format_exception(error)).rstrip()
    return f"unexpected {type(error).__name__}\n{lines}"


def exit_status(error: Exception) -> int:
    return 2 if isinstance(error, InputError) else 1
