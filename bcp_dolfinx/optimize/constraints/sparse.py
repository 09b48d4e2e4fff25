"""Multipliers at nodes, of which few are positive, as one array that suits any rank layout."""

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.runtime.series import Series


def packed(series: Series, first_row: int, unknowns: Unknowns) -> Floats:
    """The row, the key and the value of each entry that is not zero, on all ranks. Collective."""
    found = [np.zeros((0, 3))]
    for rows in series.blocks():
        block = series.read(rows) * unknowns.owned
        row, column = np.nonzero(block)
        found.append(np.c_[first_row + rows.start + row, unknowns.keys[column], block[row, column]])
    ranks = unknowns.grid.ranks
    ranks.sum(0)  # a rank that has failed is heard of here, before the wait that blocks
    return np.concatenate(ranks.comm.allgather(np.concatenate(found))).ravel()


def unpack(entries: Floats, series: Series, first_row: int, unknowns: Unknowns) -> None:
    """Write this rank's share of what `packed` gave."""
    rows, keys, values = entries.reshape(-1, 3).T
    _, places = np.unique(np.r_[unknowns.keys, keys], return_inverse=True)
    column = np.full(len(places), -1)
    column[places[: len(unknowns)]] = np.arange(len(unknowns))
    columns, rows = column[places[len(unknowns) :]], rows.astype(int) - first_row
    for block in series.blocks():
        mine = (columns >= 0) & (rows >= block.start) & (rows < block.stop)
        with series.edit(block, keep=False) as out:
            out[:] = 0
            out[rows[mine] - block.start, columns[mine]] = values[mine]
