"""Compile UFL forms so that neither a crowd of jobs nor a killed one can spoil the cache.

FFCx marks a compilation in progress with a file, which outlives a killed job and times out every
later one. Here each form is built in a scratch folder that is renamed into place when complete,
so FFCx only ever finds an empty folder or a finished one.
"""

from __future__ import annotations

import hashlib
import os
import shlex
import shutil
import sysconfig
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from bcp_dolfinx.errors import SolverError
from bcp_dolfinx.runtime.cache import cache_folder, exclusive

if TYPE_CHECKING:
    import ufl
    from dolfinx import fem

_MANIFEST = "manifest"


def compile_form(form: ufl.Form) -> fem.Form:
    """Compile a form, or load it from the cache. Each rank does so without the others.

    DOLFINx still creates a mesh's facets collectively if a boundary integral finds them missing.
    """
    from mpi4py import MPI

    from dolfinx import fem

    if weighted := getattr(form.ufl_domain(), "weighted", None):  # as round an axis of symmetry
        form = weighted(form)
    folder = cache_folder() / "forms" / _fingerprint(form)
    if not _is_intact(folder):
        try:
            with exclusive(folder.with_suffix(".lock")):
                if not _is_intact(folder):  # the previous holder has usually built it
                    _build(form, folder)
        except OSError as error:
            raise SolverError(
                f"cannot store a compiled form in {folder.parent}: {error}. "
                "Set XDG_CACHE_HOME to a writable folder with free space."
            ) from error
    return fem.form(form, jit_options={"cache_dir": folder}, jit_comm=MPI.COMM_SELF)


def _fingerprint(form: ufl.Form) -> str:
    """A name that changes with anything that would make FFCx compile the form anew."""
    import basix
    import ffcx
    from dolfinx import jit

    try:
        options = ffcx.get_options(), jit.get_options({"cache_dir": ""})
    except OSError:
        # Both look for a settings file in the home folder, and fail if they may not enter it.
        os.environ["XDG_CONFIG_HOME"] = str(cache_folder())
        options = ffcx.get_options(), jit.get_options({"cache_dir": ""})
    platform = sysconfig.get_config_vars("SOABI", "CFLAGS")
    recipe = form.signature(), options, platform, ffcx.__version__, basix.__version__
    return hashlib.sha256(repr(recipe).encode()).hexdigest()[:32]


def _build(form: ufl.Form, folder: Path) -> None:
    from mpi4py import MPI

    import cffi
    import dolfinx

    if folder.exists() and not _is_intact(folder):
        shutil.rmtree(folder, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix="building-", dir=folder.parent) as scratch:
        built = Path(scratch, "form")
        try:
            dolfinx.jit.ffcx_jit(
                MPI.COMM_SELF,
                form,
                form_compiler_options={"scalar_type": dolfinx.default_scalar_type},
                jit_options={"cache_dir": built},
            )
        except cffi.VerificationError as error:
            raise SolverError(_explain_failure(error)) from error
        (built / _MANIFEST).write_text(_list_files(built))
        try:
            built.rename(folder)
        except OSError:
            if not _is_intact(folder):  # without locks, another job may have finished first
                raise


def _is_intact(folder: Path) -> bool:
    """False also when a crash has cut a file short, or a clean-up of old files has taken one."""
    try:
        return (folder / _MANIFEST).read_bytes() == _list_files(folder).encode()
    except OSError:
        return False


def _list_files(folder: Path) -> str:
    return "".join(f"{file.name} {file.stat().st_size}\n" for file in sorted(folder.glob("lib*")))


def _explain_failure(error: Exception) -> str:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if shutil.which(compiler) is None:
        return (
            f"DOLFINx needs a C compiler, and {compiler!r} was not found. Install one "
            "(`apt install gcc`, `dnf install gcc` or `conda install c-compiler`), "
            "or name yours in the environment variable CC."
        )
    return (
        f"the C compiler {compiler!r} could not build a form ({error}). Check that Python's "
        f"headers are installed (`apt install python3-dev`) and that {cache_folder()} has space."
    )
