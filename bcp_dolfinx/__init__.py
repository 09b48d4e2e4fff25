"""Optimal incompressible transport of a diffusing, reacting quantity.

The names in `__all__` are the whole public interface; every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING

from bcp_dolfinx._version import __version__
from bcp_dolfinx.errors import BcpError, InputError, OutputError, SolverError

if TYPE_CHECKING:
    from bcp_dolfinx.optimize.descent import Iteration
    from bcp_dolfinx.problem import Problem, load_problem
    from bcp_dolfinx.running.reduced import ReducedCost
    from bcp_dolfinx.running.result import Result, open_result
    from bcp_dolfinx.running.studies.solve import solve

__all__ = [
    "BcpError",
    "InputError",
    "Iteration",
    "OutputError",
    "Problem",
    "ReducedCost",
    "Result",
    "SolverError",
    "__version__",
    "load_problem",
    "open_result",
    "solve",
]

# Loaded on first use, so that the command line can set up threads and MPI before NumPy starts.
_HOMES = {
    "Iteration": "optimize.descent",
    "Problem": "problem",
    "ReducedCost": "running.reduced",
    "Result": "running.result",
    "load_problem": "problem",
    "open_result": "running.result",
    "solve": "running.studies.solve",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _HOMES[name] != "problem":
        from bcp_dolfinx.runtime.imports import require_dolfinx

        require_dolfinx()
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
