"""glibc keeps freed blocks for later, and they count against a memory limit until it lets go."""

import ctypes

import psutil

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
# UCX, under MPI, keeps a record of every range given back, so needless calls would be a leak.
_WORTH_A_CALL = 8 * 2**20
_least_resident = 0


def return_freed_memory() -> None:
    global _least_resident
    resident = psutil.Process().memory_info().rss
    if _trim is not None and resident > _least_resident + _WORTH_A_CALL:
        _trim(0)
        _least_resident = psutil.Process().memory_info().rss
    else:
        _least_resident = min(_least_resident, resident)
