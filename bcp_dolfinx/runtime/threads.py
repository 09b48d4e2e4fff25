"""Keep each rank to one thread, unless the user has asked for more.

BLAS libraries start a thread per core, so P ranks on P cores would run P² threads.
"""

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# By threadpoolctl's name for each library. All of them fall back on OpenMP's variable.
_VARIABLES = {
    "openmp": "OMP_NUM_THREADS",
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
}


def default_to_one_thread() -> None:
    """Ask for one thread wherever the user has made no choice. Call this before NumPy loads."""
    for library in _left_to_us():
        os.environ[_VARIABLES[library]] = "1"
    # Numba and Apple's BLAS read only their own variables.
    os.environ.setdefault("NUMBA_NUM_THREADS", "1")
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")


@contextmanager
def limited_threads() -> Iterator[None]:
    """The same for libraries that are already loaded, restoring their settings afterwards."""
    libraries = _left_to_us()
    if not libraries:
        yield
        return
    with _thread_pools(len(sys.modules)).select(internal_api=libraries).limit(limits=1):
        yield


def _left_to_us() -> list[str]:
    """The libraries whose number of threads the environment does not settle."""
    if os.environ.get(_VARIABLES["openmp"]):
        return []
    return [library for library, variable in _VARIABLES.items() if not os.environ.get(variable)]


@functools.lru_cache(maxsize=1)
def _thread_pools(module_count: int) -> Any:
    """Search the process for thread pools: slow, so repeated only after new imports."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
