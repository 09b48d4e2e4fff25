"""Blocks of time steps, transposed so that one SIMD operation serves all of them."""

import threading

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.linalg.lanes import axpy, load16, store, zeros_like
from bcp_dolfinx.runtime.kernels import kernel, ordered_kernel
from bcp_dolfinx.runtime.series import BLOCK, blocks


def aligned_zeros(rows: int, columns: int) -> Floats:
    """An array that starts on a cache line; a SIMD load across two lines costs double."""
    raw = np.zeros(rows * columns + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + rows * columns].reshape(rows, columns)


_scratch = threading.local()


def scratch_tile(which: int, rows: int) -> Floats:
    """Work space with undefined content. All operators share it, so it tends to be in cache."""
    tiles = vars(_scratch)
    if len(tiles.get(f"tile{which}", ())) <= rows:
        tiles[f"tile{which}"] = aligned_zeros(rows + 1, BLOCK)
    tile: Floats = tiles[f"tile{which}"]
    return tile[:rows]


@kernel
def gather(values: Floats, entries: Indices, scale: float, out: Floats) -> None:
    for i in range(len(entries)):
        out[i] = scale * values[entries[i]]


@kernel
def add_at(entries: Indices, scale: float, values: Floats, out: Floats) -> None:
    for i in range(len(entries)):
        out[entries[i]] += scale * values[i]


@kernel
def pack(rows: Floats, places: Indices, tile: Floats) -> None:
    """Put entry i of every row into row `places[i]` of the tile."""
    if len(rows) == BLOCK:
        for i in range(len(places)):
            for step in range(BLOCK):
                tile[places[i], step] = rows[step, i]
    else:
        for i in range(len(places)):
            store(tile, places[i], zeros_like(load16(tile, 0)))
            for step in range(len(rows)):
                tile[places[i], step] = rows[step, i]


@kernel
def unpack(tile: Floats, places: Indices, rows: Floats) -> None:
    # Strips keep the part of the tile being read in the first-level cache.
    for first in range(0, len(places), 128):
        strip = places[first : first + 128]
        for step in range(len(rows)):
            row = rows[step, first : first + 128]
            for i in range(len(strip)):
                row[i] = tile[strip[i], step]


@kernel
def multiply_tile(starts: Indices, columns: Indices, values: Floats, x: Floats, y: Floats) -> None:
    for row in range(len(starts) - 1):
        total = zeros_like(load16(x, 0))
        for k in range(starts[row], starts[row + 1]):
            total = axpy(values[k], load16(x, columns[k]), total)
        store(y, row, total)


@ordered_kernel
def _multiply(starts: Indices, columns: Indices, values: Floats, x: Floats, y: Floats) -> None:
    for row in range(len(starts) - 1):
        total = 0.0
        for k in range(starts[row], starts[row + 1]):
            total += values[k] * x[columns[k]]
        y[row] = total


class RowProduct:
    """A sparse matrix that multiplies each row of an array."""

    def __init__(self, matrix: sp.sparray) -> None:
        self.matrix = csr = sp.csr_array(matrix)
        self.csr = (csr.indptr.astype(np.uint32), csr.indices.astype(np.uint32), csr.data)
        self._places = np.arange(max(csr.shape), dtype=np.uint32)

    def __call__(self, rows: Floats, out: Floats | None = None) -> Floats:
        if out is None:
            out = np.empty((len(rows), self.matrix.shape[0]))
        for block in blocks(len(rows)):
            if block.stop - block.start > BLOCK // 2:
                self._multiply_block(rows[block], out[block])
            else:
                for row in range(block.start, block.stop):
                    self.single(rows[row], out[row])
        return out

    def single(self, x: Floats, out: Floats) -> None:
        _multiply(*self.csr, x, out)

    def _multiply_block(self, rows: Floats, out: Floats) -> None:
        height, width = self.matrix.shape
        x, y = scratch_tile(0, width + 1), scratch_tile(1, height + 1)
        pack(rows, self._places[:width], x)
        multiply_tile(*self.csr, x, y)
        unpack(y, self._places[:height], out)
