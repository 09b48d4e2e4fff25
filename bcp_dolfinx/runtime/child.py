"""The environment of a child process that must stay out of its parent's MPI job."""

import os

# With these, a child that loads a library built on MPI would try to join the job.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "SLURM_")
_SETTINGS = {
    "HDF5_USE_FILE_LOCKING": "FALSE",  # many cluster file systems have no locks
    "MPI4PY_RC_INITIALIZE": "false",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def child_environment() -> dict[str, str]:
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_PREFIXES)}
    return inherited | _SETTINGS
