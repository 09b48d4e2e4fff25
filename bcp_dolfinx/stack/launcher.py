"""Notice a launcher that belongs to another MPI.

Such a launcher starts P copies that never meet: each is rank 0 of 1, and all would solve the whole
problem into the same folder. The only trace is what the launcher leaves in the environment.
Recent MPICH aborts under some such launchers instead, without saying what to do.
"""

import os
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

from bcp_dolfinx.errors import InputError


class _Launcher(NamedTuple):
    name: str
    size_variable: str
    rank_variable: str


# Slurm is last because an mpirun inside a job step inherits the step's variables.
# SLURM_NTASKS would not do: it is also set for a lone process in a batch script.
_LAUNCHERS = (
    _Launcher("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    _Launcher("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    _Launcher("a PMI launcher (MPICH, Intel MPI or srun)", "PMI_SIZE", "PMI_RANK"),
    _Launcher("Slurm's srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def start_mpi() -> None:
    """Import mpi4py.MPI, but raise an InputError where MPICH would abort for want of PMIx."""
    import mpi4py

    plain_pmi = any(name in os.environ for name in ("PMI_FD", "PMI_PORT", "MPIR_CVAR_PMI_VERSION"))
    pmix_only = "PMIX_NAMESPACE" in os.environ and not plain_pmi
    look_first = pmix_only and "mpi4py.MPI" not in sys.modules and mpi4py.rc.initialize
    if look_first:
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    if not look_first:
        return
    build = MPI.Get_library_version().lower()  # MPICH lists its configure options here
    if build.startswith("mpich") and MPI.get_vendor()[1] >= (4, 2) and "pmix" not in build:
        raise InputError(
            "this program was started through PMIx (by Open MPI's mpirun or `srun --mpi=pmix`), "
            f"which its MPI library, MPICH, does not support. {_remedy()}"
        )
    if not MPI.Is_initialized():
        MPI.Init_thread()


def check_launcher(world_size: int) -> None:
    """Raise an InputError if several copies were launched, but MPI sees only this one."""
    launcher = _find_launcher()
    if world_size > 1 or launcher is None or (copies := _number(launcher.size_variable)) <= 1:
        return
    raise InputError(
        f"{launcher.name} started {copies} copies of this program, but each is running alone: "
        f"the launcher does not match the MPI library that mpi4py uses. {_remedy()} "
        f"If the copies are meant to be separate runs, set {launcher.size_variable}=1 in each."
    )


def launcher_rank() -> int:
    """Which of the launched copies this is, even where MPI takes each for rank 0."""
    launcher = _find_launcher()
    if launcher is None or _number(launcher.size_variable) <= 1:
        return 0
    return _number(launcher.rank_variable)


def _remedy() -> str:
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent)
    return (
        f"Start the run with {mpirun or 'the mpirun of that library'}, or under Slurm choose the "
        "matching plug-in, such as `srun --mpi=pmi2` for MPICH."
    )


def _find_launcher() -> _Launcher | None:
    for launcher in _LAUNCHERS:
        if launcher.size_variable in os.environ:
            # `srun --pty` opens one shell, however many tasks its step has.
            in_shell = "srun" in launcher.name and "SLURM_PTY_PORT" in os.environ
            return None if in_shell else launcher
    return None


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0
