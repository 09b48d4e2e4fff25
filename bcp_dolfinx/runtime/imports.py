"""Load DOLFINx in the order it needs, and explain what to do when it is unfit."""

import importlib.util
import platform
import re
import sys

from bcp_dolfinx._version import __version__
from bcp_dolfinx.runtime.launcher import start_mpi

OLDEST_DOLFINX = (0, 11)

_REMEDY = (
    "In the bcp_dolfinx checkout, run one of:\n"
    "  make setup                            builds .venv with everything in it\n"
    '  pip install ".[wheels]"               in a new environment (Linux on x86-64)\n'
    "  conda env create -f environment.yml   takes DOLFINx from conda-forge"
)


def require_mpi() -> None:
    """Start MPI, or raise an ImportError, or an InputError if the launcher is at fault."""
    try:
        start_mpi()
    except (ImportError, RuntimeError) as error:  # mpi4py's RuntimeError: no MPI library
        raise _unfit(f"loading it failed: {error}") from error


def require_dolfinx() -> None:
    """Import MPI, PETSc and DOLFINx, or raise an error that gives the remedy."""
    require_mpi()  # first, so that the other two bind to the library that mpi4py has loaded
    try:
        importlib.import_module("petsc4py.PETSc")
        importlib.import_module("dolfinx")
    except (ImportError, RuntimeError) as error:
        raise _unfit(f"loading it failed: {error}") from error

    from petsc4py import PETSc

    import dolfinx
    import numpy as np

    if tuple(map(int, re.findall(r"\d+", dolfinx.__version__)[:2])) < OLDEST_DOLFINX:
        raise _unfit(f"this is DOLFINx {dolfinx.__version__}")
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise _unfit(
            f"this PETSc computes in {scalar.name} "
            "(the real build is dolfinx-solver-real on PyPI, and petsc=*=real_* on conda-forge)"
        )


def postpone_unused_parts_of_numpy() -> None:
    """SciPy imports all of NumPy, even its Fortran compiler. These now load on first use."""
    import numpy as np

    for name in ("f2py", "testing", "polynomial", "fft", "ctypeslib"):
        spec = None if f"numpy.{name}" in sys.modules else importlib.util.find_spec(f"numpy.{name}")
        if spec is not None and spec.loader is not None:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(np, name, module)


def versions() -> dict[str, str]:
    """The versions of this package and of the software that its results depend on."""
    require_dolfinx()
    from importlib import metadata

    from mpi4py import MPI
    from petsc4py import PETSc

    import dolfinx
    import numpy as np

    vendor, release = MPI.get_vendor()
    return {
        "bcp_dolfinx": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": _dotted(PETSc.Sys.getVersion()),
        "mpi": f"{vendor} {_dotted(release)}",
        "numpy": np.__version__,
        "numba": metadata.version("numba"),  # importing Numba is slow
    }


def _unfit(reason: str) -> ImportError:
    return ImportError(
        f"bcp_dolfinx needs DOLFINx {_dotted(OLDEST_DOLFINX)} or later with real, "
        f"double-precision PETSc, but {reason}\n{_REMEDY}"
    )


def _dotted(numbers: tuple[int, ...]) -> str:
    return ".".join(map(str, numbers))
