"""Rows in files are whole, and in the mesh's own order, so that any layout can read them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.output.folder import unfinished, writing


def whole_row(local: Floats, unknowns: Unknowns, size: int) -> Floats:
    """Join the parts of one step's row on the ranks of its time group."""
    row = np.zeros(size)
    row[unknowns.keys[unknowns.owned]] = local[unknowns.owned]
    return unknowns.grid.sum_in_space(row)


@contextmanager
def shared_file(path: Path) -> Iterator[int]:
    """A descriptor for this rank's share of the unfinished `path`, which must exist."""
    with writing(path):
        descriptor = os.open(unfinished(path), os.O_WRONLY)
        try:
            yield descriptor
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
