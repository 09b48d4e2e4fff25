"""Lets a program import DOLFINx or PETSc before bcp_dolfinx. Python runs this as it starts.

The wheel of DOLFINx finds its MPI library only once mpi4py has loaded it. Until one of their
compiled modules is imported, and with any other build of DOLFINx, this does nothing.
"""

import sys


class _MpiFirst:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name in ("petsc4py.lib", "dolfinx.cpp") and "mpi4py.MPI" not in sys.modules:
            import importlib.util

            if importlib.util.find_spec("dolfinx_solver"):
                importlib.import_module("mpi4py.MPI")


sys.meta_path.insert(0, _MpiFirst)
