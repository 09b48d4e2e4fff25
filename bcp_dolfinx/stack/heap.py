"""glibc keeps freed blocks for later, and they count against a memory limit until it lets go."""

import ctypes

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)


def return_freed_memory() -> None:
    if _trim is not None:
        _trim(0)
