"""Numba kernels that ranks and jobs compile one at a time.

Left alone, every rank would compile each kernel for itself on a first run, and Numba's cache is
not safe against two writers.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import numba

from bcp_dolfinx.stack.cache import cache_folder, exclusive

FAST_MATH = ("contract", "reassoc", "nsz")
"""NaN and infinity keep their meaning, so that a blow-up is noticed."""

inlined = numba.njit(inline="always", error_model="numpy", fastmath=set(FAST_MATH))


def kernel(function: Callable[..., Any]) -> Any:
    compiled = numba.njit(cache=True, error_model="numpy", fastmath=set(FAST_MATH))(function)
    if not hasattr(compiled, "compile"):  # NUMBA_DISABLE_JIT
        return compiled
    load_or_compile, source = compiled.compile, function.__code__.co_filename

    def compile_alone(signature: Any) -> Any:
        version = source, os.path.getmtime(source), function.__name__, signature, numba.__version__
        done = cache_folder() / "compiled" / hashlib.sha256(repr(version).encode()).hexdigest()[:32]
        if done.exists():
            return load_or_compile(signature)
        with ExitStack() as stack:
            with suppress(OSError):
                stack.enter_context(exclusive(done.with_name(f"{function.__name__}.lock")))
            entry_point = load_or_compile(signature)
            with suppress(OSError):
                done.touch()
        return entry_point

    compiled.compile = compile_alone
    return compiled
