"""Numba kernels that are compiled once, however many ranks, jobs and installations want them.

Left alone, every rank would compile each kernel for itself on a first run, Numba's cache is not
safe against two writers, and it overlooks a change to code that a kernel takes from another file.
"""

import functools
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching
from numba.core.runtime import rtsys

from bcp_dolfinx.runtime.cache import exclusive, kernel_folder

FAST_MATH = ("contract", "reassoc", "nsz")
"""NaN and infinity keep their meaning, so that a blow-up is noticed."""

inlined = numba.njit(inline="always", error_model="numpy", fastmath=set(FAST_MATH))


def kernel(function: Callable[..., Any], fast_math: Collection[str] = FAST_MATH) -> Any:
    compiled = numba.njit(error_model="numpy", fastmath=set(fast_math))(function)
    if not hasattr(compiled, "compile"):  # NUMBA_DISABLE_JIT
        return compiled
    compiled._cache = cache = _Cache(function)
    load_or_compile = compiled.compile

    def compile_alone(signature: Any) -> Any:
        with cache.lock:
            return load_or_compile(signature)

    compiled.compile = compile_alone
    return compiled


def ordered_kernel(function: Callable[..., Any]) -> Any:
    """For short sums through indices, which AVX-512's gathers would make four times slower."""
    return kernel(function, set(FAST_MATH) - {"reassoc"})


@functools.cache
def _fingerprint(module_name: str) -> str:
    """Changes with a module's source, and with the constants and compiled code that it imports."""
    module = sys.modules[module_name]
    parts: list[object] = [numba.__version__, Path(__file__).read_bytes()]
    with suppress(OSError, TypeError):
        parts.append(Path(inspect.getfile(module)).read_bytes())
    for name, value in vars(module).items():
        if isinstance(value, int | float):
            parts.append((name, value))
        elif isinstance(value, np.ndarray):
            parts.append((name, value.tobytes()))
        elif inspect.ismodule(value) and value.__name__.startswith("bcp_dolfinx."):
            parts.append(_fingerprint(value.__name__))
        elif type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__"):
            home = value.__wrapped__.__module__
            parts.append(name if home == module_name else _fingerprint(home))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


class _Locator(caching._CacheLocator):
    """Files are named by content, so an edited or older copy of the package displaces nothing."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._py_file = function.__code__.co_filename
        self._line, self._stamp = (
            function.__code__.co_firstlineno,
            _fingerprint(function.__module__),
        )

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return str(kernel_folder() / self._stamp)

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Cache(caching.FunctionCache):
    """A miss takes a lock, so it is Numba's own key that decides who must wait.

    That key covers the signature, the processor and the version of Python.
    """

    class _impl_class(caching.CompileResultCacheImpl):
        _locator_classes = (_Locator,)

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.lock = ExitStack()

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would import all that compiling needs. Finished code needs only its runtime.
        rtsys.initialize(context)
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            if (found := self._load_overload(signature, context)) is not None:
                return found
        with suppress(OSError):
            path = Path(self.cache_path, f"{self._impl.filename_base}.lock")
            self.lock.enter_context(exclusive(path))
            try:
                return super().load_overload(signature, context)  # the last holder's work
            except (EOFError, pickle.UnpicklingError):  # cut short by a crash
                self.flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk only costs the next run its time
            super().save_overload(signature, compiled)
