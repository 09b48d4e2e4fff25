"""HDF5 files, handled by h5py in a short-lived child process.

h5py and DOLFINx may each bring their own HDF5 library, and the two crash in one process. Bulk
data need not pass through the child: it reports byte offsets, where any rank can read or write.
"""

import errno
import os
import pickle
import subprocess
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bcp_dolfinx.errors import InputError, OutputError
from bcp_dolfinx.stack.child import child_environment

type Shape = tuple[int, ...]

_WORKER = Path(__file__).with_name("hdf5_worker.py")


def read_datasets(path: str | Path, names: Iterable[str]) -> dict[str, np.ndarray]:
    """The named datasets of any HDF5 file."""
    return _read("read", path, list(names))


def locate_datasets(path: str | Path) -> dict[str, tuple[int, Shape, str]]:
    """The byte offset, shape and dtype of every dataset in a file made by `allocate`."""
    return _read("locate", path)


def allocate(path: str | Path, shapes: Mapping[str, tuple[Shape, str]]) -> dict[str, int]:
    """Create or replace a file of unfilled datasets, and return the byte offset of each.

    `shapes` maps a name such as "state/12" to a shape and a dtype such as "<f8". Each dataset is
    one little-endian block in C order, to be filled with `os.pwrite`.
    """
    try:
        offsets = _run_worker("allocate", path, dict(shapes))
        _reserve_space(path)
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from error
    return offsets


def _reserve_space(path: str | Path) -> None:
    """Claim the blocks of a sparse file, so that a full disk shows now and on one rank."""
    if not hasattr(os, "posix_fallocate"):
        return
    with open(path, "r+b") as file:
        try:
            os.posix_fallocate(file.fileno(), 0, os.path.getsize(path))
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS):
                raise


def _read(task: str, path: str | Path, *arguments: object) -> Any:
    try:
        return _run_worker(task, path, *arguments)
    except OSError as error:
        raise InputError(f"cannot read the HDF5 file {path}: {error}") from error


def _run_worker(task: str, path: str | Path, *arguments: object) -> Any:
    """The result of a task of the worker; any failure becomes an OSError."""
    child = subprocess.run(
        [sys.executable, "-P", _WORKER],  # -P: our modules must not shadow what h5py imports
        input=pickle.dumps((task, os.fspath(path), *arguments)),
        capture_output=True,
        env=child_environment(),
        start_new_session=True,  # Ctrl-C asks the parent to save, which needs the child alive
        check=False,
    )
    if child.returncode:
        lines = child.stderr.decode(errors="replace").strip().splitlines()
        raise OSError(lines[-1] if lines else f"h5py ended with status {child.returncode}")
    return pickle.loads(child.stdout)
