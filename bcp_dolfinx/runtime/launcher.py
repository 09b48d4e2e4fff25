"""Notice a launcher that belongs to another MPI.

Such a launcher starts P copies that never meet: each is rank 0 of 1, and all would solve the whole
problem into the same folder. The only trace is what the launcher leaves in the environment.
Recent MPICH aborts under some such launchers instead, without saying what to do.
"""

import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, NoReturn

from bcp_dolfinx.errors import InputError


class _Launcher(NamedTuple):
    name: str
    size_variable: str
    rank_variable: str


_PMI = _Launcher("a PMI launcher (MPICH, Intel MPI or srun)", "PMI_SIZE", "PMI_RANK")
# Slurm is last because an mpirun inside a job step inherits the step's variables.
# SLURM_NTASKS would not do: it is also set for a lone process in a batch script.
_LAUNCHERS = (
    _Launcher("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    _Launcher("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    _PMI,
    _Launcher("Slurm's srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def start_mpi() -> None:
    """Import mpi4py.MPI, and keep MPICH from aborting for want of PMIx."""
    import mpi4py

    if sys.platform == "darwin":  # MPICH's default provider there can abort in MPI_Finalize
        os.environ.setdefault("FI_PROVIDER", "tcp")
    hints_at_pmix = "PMIX_NAMESPACE" in os.environ and "MPIR_CVAR_PMI_VERSION" not in os.environ
    look_first = hints_at_pmix and "mpi4py.MPI" not in sys.modules and mpi4py.rc.initialize
    if look_first:
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    if not look_first:
        return
    build = MPI.Get_library_version().lower()  # MPICH lists its configure options here
    if build.startswith("mpich") and MPI.get_vendor()[1] >= (4, 2) and "pmix" not in build:
        if _is_one_of_several_under_pmix():
            raise InputError(
                "this program was started through PMIx (by Open MPI's mpirun or `srun "
                f"--mpi=pmix`), which its MPI library, MPICH, does not support. {_remedy()}"
            )
        # The variable belongs to the shell, such as one that `srun --pty` opened.
        os.environ["MPIR_CVAR_PMI_VERSION"] = "1"
        os.environ.pop("PMIX_RANK", None)  # or a lone process would look for its launcher
    if not MPI.Is_initialized():
        MPI.Init_thread()


def _is_one_of_several_under_pmix() -> bool:
    if "PMI_FD" in os.environ or "PMI_PORT" in os.environ:  # MPICH's own launcher came after it
        return False
    return is_launched_with_others() if _find_launcher() else _number("PMIX_RANK") > 0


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


def end_job(status: int) -> NoReturn:
    """For a copy that could not start MPI. MPICH's launcher would let the others wait for ever."""
    with suppress(KeyError, ValueError, OSError):
        if stat.S_ISSOCK(os.fstat(channel := int(os.environ["PMI_FD"])).st_mode):
            os.write(channel, b"cmd=abort exitcode=%d\n" % status)
    sys.exit(status)


def is_launched_with_others() -> bool:
    launcher = _find_launcher()
    return launcher is not None and _number(launcher.size_variable) > 1


def _remedy() -> str:
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent)
    return (
        f"Start the run with {mpirun or 'the mpirun of that library'}, or under Slurm choose the "
        "matching plug-in, such as `srun --mpi=pmi2` for MPICH."
    )


def _find_launcher() -> _Launcher | None:
    if "PMI_FD" in os.environ and _PMI.size_variable in os.environ:
        return _PMI  # an open channel is not left over from an outer launcher
    for launcher in _LAUNCHERS:
        if launcher.size_variable in os.environ:
            # `srun --pty` opens one shell, however many tasks its step has.
            in_shell = "srun" in launcher.name and "SLURM_PTY_PORT" in os.environ
            return None if in_shell else launcher
    return None


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0
