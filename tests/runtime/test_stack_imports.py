"""An unfit DOLFINx is refused with the remedy, and the guards themselves load nothing heavy."""

import subprocess
import sys

from mpi4py import MPI
from petsc4py import PETSc

import dolfinx
import numba
import numpy as np
import pytest

from bcp_dolfinx.runtime.imports import require_dolfinx, versions


@pytest.mark.parametrize("module", ["petsc4py.PETSc", "dolfinx"])
def test_missing_module_is_explained(monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"(?s){module}.*make setup"):
        require_dolfinx()


@pytest.mark.parametrize("version", ["0.5.2", "0.9.0", "0.10.0.post5"])
def test_old_dolfinx_is_explained(monkeypatch, version):
    monkeypatch.setattr(dolfinx, "__version__", version)
    with pytest.raises(ImportError, match=rf"0\.11 or later.*this is DOLFINx {version}"):
        require_dolfinx()


@pytest.mark.parametrize("version", ["0.11.0", "0.12.0.dev0", "1.0.0"])
def test_later_dolfinx_is_accepted(monkeypatch, version):
    monkeypatch.setattr(dolfinx, "__version__", version)
    assert versions()["dolfinx"] == version


@pytest.mark.parametrize("scalar", [np.complex128, np.float32])
def test_other_scalars_are_explained(monkeypatch, scalar):
    monkeypatch.setattr(PETSc, "ScalarType", scalar)
    with pytest.raises(ImportError, match=rf"{scalar.__name__}.*dolfinx-solver-real"):
        require_dolfinx()


def test_versions_are_those_in_use():
    found = versions()
    assert set(found) == {"bcp_dolfinx", "python", "dolfinx", "petsc", "mpi", "numpy", "numba"}
    assert found["numba"] == numba.__version__
    assert found["mpi"].startswith(MPI.get_vendor()[0])
    assert sys.version.startswith(found["python"])


def test_guards_load_nothing_heavy():
    # Otherwise BLAS would have started its threads before the command line could limit them.
    code = (
        "import sys; from bcp_dolfinx.runtime import cache, imports, jit, launcher, threads; "
        "print(*{'numpy', 'numba', 'mpi4py', 'dolfinx'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
