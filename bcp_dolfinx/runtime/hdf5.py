"""HDF5 files, handled by h5py in a short-lived child process.

h5py and DOLFINx may each bring their own HDF5 library, and the two crash in one process. Bulk
data need not pass through the child: it reports byte offsets, where any rank can read or write.
"""

import errno
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bcp_dolfinx.errors import InputError, OutputError
from bcp_dolfinx.runtime.worker import run_worker

type Shape = tuple[int, ...]
type Slab = tuple[Shape, tuple[slice, ...]]  # the shape that the slices assume, and the slices

_WORKER = Path(__file__).with_name("hdf5_worker.py")


def read_datasets(path: str | Path, names: Iterable[str]) -> dict[str, np.ndarray]:
    """The named datasets of any HDF5 file."""
    return _read("read", path, list(names))


def read_slabs(path: str | Path, slabs: Iterable[tuple[str, Slab | None]]) -> list[np.ndarray]:
    """A part of each named dataset, or with None the whole."""
    return _read("read_slabs", path, list(slabs))


def locate_datasets(path: str | Path) -> dict[str, tuple[int, Shape, str]]:
    """The byte offset, shape and dtype of every dataset in a file made by `allocate`."""
    return _read("locate", path)


def allocate(path: str | Path, shapes: Mapping[str, tuple[Shape, str]]) -> dict[str, int]:
    """Create or replace a file of unfilled datasets, and return the byte offset of each.

    `shapes` maps a name such as "state/12" to a shape and a dtype such as "<f8". Each dataset is
    one little-endian block in C order, to be filled with `os.pwrite`.
    """
    try:
        offsets = run_worker(_WORKER, "allocate", os.fspath(path), dict(shapes))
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
        return run_worker(_WORKER, task, os.fspath(path), *arguments)
    except OSError as error:
        raise InputError(f"cannot read the HDF5 file {path}: {error}") from error
