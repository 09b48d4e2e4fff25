"""A launcher from another MPI is noticed, and a lone process is left in peace."""

import os
import subprocess
import sys

from mpi4py import MPI

import pytest

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.runtime.launcher import check_launcher, launcher_rank

BATCH_SCRIPT = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}
JOB_STEP = BATCH_SCRIPT | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3"}
OPEN_MPI = {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "3"}

FOURTH_OF_FOUR = {
    "Open MPI": OPEN_MPI,
    "MPICH": {"PMI_SIZE": "4", "PMI_RANK": "3"},
    "MVAPICH": {"MV2_COMM_WORLD_SIZE": "4", "MV2_COMM_WORLD_RANK": "3"},
    "srun": JOB_STEP,
    "mpirun in a job step": JOB_STEP | OPEN_MPI | {"SLURM_PROCID": "0"},
}
ALONE = {
    "no launcher": {},
    "batch script": BATCH_SCRIPT,
    "interactive shell": JOB_STEP | {"SLURM_PROCID": "0", "SLURM_PTY_PORT": "4000"},
    "mpirun -n 1 in a job step": JOB_STEP | {"PMI_SIZE": "1", "PMI_RANK": "0"},
    "declared separate": OPEN_MPI | {"OMPI_COMM_WORLD_SIZE": "1"},
    "empty value": {"PMI_SIZE": ""},
}


@pytest.fixture
def launch(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("OMPI_COMM", "PMI", "MV2_", "SLURM_")):
            monkeypatch.delenv(name)

    def set_variables(variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)

    return set_variables


@pytest.mark.parametrize("launcher", FOURTH_OF_FOUR)
def test_copies_that_never_met_are_refused(launch, launcher):
    launch(FOURTH_OF_FOUR[launcher])
    check_launcher(world_size=4)
    with pytest.raises(InputError, match=r"started 4 copies.*Start the run with"):
        check_launcher(world_size=1)
    assert launcher_rank() == 3


@pytest.mark.parametrize("situation", ALONE)
def test_lone_process_raises_no_alarm(launch, situation):
    launch(ALONE[situation])
    check_launcher(world_size=1)
    assert launcher_rank() == 0


def test_pmix_launcher_is_explained_before_mpich_aborts(launch):
    vendor, release = MPI.get_vendor()
    if vendor != "MPICH" or release < (4, 2) or "pmix" in MPI.Get_library_version().lower():
        pytest.skip("this MPI library does not abort under PMIx")
    launch(OPEN_MPI | {"PMIX_NAMESPACE": "job"})
    code = "from bcp_dolfinx.runtime.imports import require_dolfinx; require_dolfinx()"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "InputError: this program was started through PMIx" in result.stderr
