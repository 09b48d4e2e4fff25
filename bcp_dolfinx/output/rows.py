"""Rows in files are whole, and in the mesh's own order, so that any layout can read them."""

import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.output.folder import unfinished, writing
from bcp_dolfinx.runtime.grid import Ranks
from bcp_dolfinx.runtime.series import blocks, write_at

_PAGE = 1 << 16  # the largest in common use
_PIECE = 1 << 18


def whole_row(local: Floats, unknowns: Unknowns, size: int) -> Floats:
    """Join the parts of one step's row on the ranks of its time group."""
    row = np.zeros(size)
    row[unknowns.keys[unknowns.owned]] = local[unknowns.owned]
    for piece in blocks(size, _PIECE):  # at once, MPI would need two more copies
        row[piece] = unknowns.grid.sum_in_space(row[piece])
    return row


@contextmanager
def shared_file(path: Path, ranks: Ranks) -> Iterator[Callable[[np.ndarray, int], None]]:
    """A way to write values at an offset of the unfinished `path`, which must exist."""
    with writing(path):
        descriptor = os.open(unfinished(path), os.O_WRONLY)
        try:
            yield partial(write_at if ranks.comm.size == 1 else _write_locked, descriptor)
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _write_locked(descriptor: int, values: np.ndarray, offset: int) -> None:
    """An NFS client writes back whole pages, over a neighbour's rows unless it holds a lock."""
    first = offset // _PAGE * _PAGE
    length = (offset + values.nbytes) // _PAGE * _PAGE + _PAGE - first
    with suppress(OSError):  # some cluster file systems have no locks, and keep order themselves
        fcntl.lockf(descriptor, fcntl.LOCK_EX, length, first)
    try:
        write_at(descriptor, values, offset)
    finally:
        with suppress(OSError):
            fcntl.lockf(descriptor, fcntl.LOCK_UN, length, first)
