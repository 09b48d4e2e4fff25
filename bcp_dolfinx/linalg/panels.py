"""Triangular solves with L D Lᵀ, stored in panels of four columns.

Neighbouring columns of a nested-dissection factor have nearly the same rows, so a panel keeps
one row index for four values. That suits SIMD both for one right-hand side (across the panel)
and for a tile of them (across time).
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.linalg.lanes import axpy, dot, lane, load4, load16, store, zeros_like
from bcp_dolfinx.linalg.tiles import aligned_zeros
from bcp_dolfinx.runtime.kernels import kernel

WIDTH = 4


class Panels(NamedTuple):
    starts: Indices
    rows: Indices
    values: Floats
    """The entries of -L below each panel's diagonal block."""
    corners: Floats
    """The inverse of each diagonal block of L."""
    inverse_pivots: Floats


def to_panels(lower: sp.csc_array, pivots: Floats) -> Panels:
    """The first `len(pivots)` columns of a unit lower triangle; that is a multiple of four."""
    count = len(pivots) // WIDTH
    starts, rows = _panel_rows(lower.indptr, lower.indices, count, lower.shape[0])
    values = aligned_zeros(len(rows), WIDTH)
    corners = np.zeros((count, WIDTH, WIDTH))
    _fill(lower.indptr, lower.indices, lower.data, starts, rows, values, corners, lower.shape[0])
    return Panels(starts, rows, values, np.linalg.inv(corners).reshape(-1, WIDTH), 1 / pivots)


@kernel
def _panel_rows(
    column_starts: Indices, indices: Indices, count: int, size: int
) -> tuple[Indices, Indices]:
    starts = np.zeros(count + 1, dtype=np.uint32)
    rows = np.empty(len(indices), dtype=np.uint32)
    last_panel = np.full(size, -1)
    used = 0
    for panel in range(count):
        for k in range(column_starts[WIDTH * panel], column_starts[WIDTH * (panel + 1)]):
            row = indices[k]
            if row >= WIDTH * (panel + 1) and last_panel[row] != panel:
                last_panel[row] = panel
                rows[used] = row
                used += 1
        starts[panel + 1] = used
    return starts, rows[:used].copy()


@kernel
def _fill(
    column_starts: Indices,
    indices: Indices,
    data: Floats,
    starts: Indices,
    rows: Indices,
    values: Floats,
    corners: Floats,
    size: int,
) -> None:
    slot = np.empty(size, dtype=np.int64)
    for panel in range(len(corners)):
        for k in range(starts[panel], starts[panel + 1]):
            slot[rows[k]] = k
        for j in range(WIDTH):
            for k in range(column_starts[WIDTH * panel + j], column_starts[WIDTH * panel + j + 1]):
                if indices[k] < WIDTH * (panel + 1):
                    corners[panel, indices[k] - WIDTH * panel, j] = data[k]
                else:
                    values[slot[indices[k]], j] = -data[k]


@kernel
def forward(
    starts: Indices, rows: Indices, values: Floats, corners: Floats, inverse: Floats, x: Floats
) -> None:
    """x ← D⁻¹ L⁻¹ x on the factored columns; the remaining rows receive their updates."""
    for panel in range(len(starts) - 1):
        first = WIDTH * panel
        given = load4(x, panel)
        x1 = dot(load4(corners, first + 1), given)
        x2 = dot(load4(corners, first + 2), given)
        x3 = dot(load4(corners, first + 3), given)
        x0 = lane(given, 0)
        for k in range(starts[panel], starts[panel + 1]):
            entries = load4(values, k)
            x[rows[k]] += (lane(entries, 0) * x0 + lane(entries, 1) * x1) + (
                lane(entries, 2) * x2 + lane(entries, 3) * x3
            )
        x[first] = x0 * inverse[first]
        x[first + 1] = x1 * inverse[first + 1]
        x[first + 2] = x2 * inverse[first + 2]
        x[first + 3] = x3 * inverse[first + 3]


@kernel
def backward(
    starts: Indices, rows: Indices, values: Floats, corners: Floats, inverse: Floats, x: Floats
) -> None:
    """x ← L⁻ᵀ x, with the rows beyond the factored columns already solved."""
    for panel in range(len(starts) - 2, -1, -1):
        # Two sums hide the latency of the additions.
        even = load4(x, panel)
        odd = zeros_like(even)
        k, first = np.uint64(starts[panel + 1]), np.uint64(starts[panel])
        one, two = np.uint64(1), np.uint64(2)
        while k >= first + two:
            k -= two
            odd = axpy(x[rows[k + one]], load4(values, k + one), odd)
            even = axpy(x[rows[k]], load4(values, k), even)
        if k > first:
            odd = axpy(x[rows[first]], load4(values, first), odd)
        total = axpy(1.0, even, odd)
        solved = zeros_like(total)
        for j in range(WIDTH):
            solved = axpy(lane(total, j), load4(corners, WIDTH * panel + j), solved)
        store(x, panel, solved)


@kernel
def forward_tile(
    starts: Indices, rows: Indices, values: Floats, corners: Floats, inverse: Floats, x: Floats
) -> None:
    for panel in range(len(starts) - 1):
        first = WIDTH * panel
        x0, x1 = load16(x, first), load16(x, first + 1)
        x2, x3 = load16(x, first + 2), load16(x, first + 3)
        c1, c2, c3 = load4(corners, first + 1), load4(corners, first + 2), load4(corners, first + 3)
        x3 = axpy(lane(c3, 0), x0, axpy(lane(c3, 1), x1, axpy(lane(c3, 2), x2, x3)))
        x2 = axpy(lane(c2, 0), x0, axpy(lane(c2, 1), x1, x2))
        x1 = axpy(lane(c1, 0), x0, x1)
        for k in range(starts[panel], starts[panel + 1]):
            row, entries = rows[k], load4(values, k)
            total = axpy(lane(entries, 0), x0, axpy(lane(entries, 1), x1, load16(x, row)))
            store(x, row, axpy(lane(entries, 2), x2, axpy(lane(entries, 3), x3, total)))
        zero = zeros_like(x0)
        store(x, first, axpy(inverse[first], x0, zero))
        store(x, first + 1, axpy(inverse[first + 1], x1, zero))
        store(x, first + 2, axpy(inverse[first + 2], x2, zero))
        store(x, first + 3, axpy(inverse[first + 3], x3, zero))


@kernel
def backward_tile(
    starts: Indices, rows: Indices, values: Floats, corners: Floats, inverse: Floats, x: Floats
) -> None:
    flat = values.ravel()
    for panel in range(len(starts) - 2, -1, -1):
        first = WIDTH * panel
        x0, x1 = load16(x, first), load16(x, first + 1)
        x2, x3 = load16(x, first + 2), load16(x, first + 3)
        for k in range(starts[panel], starts[panel + 1]):
            known = load16(x, rows[k])
            x0 = axpy(flat[WIDTH * k], known, x0)
            x1 = axpy(flat[WIDTH * k + 1], known, x1)
            x2 = axpy(flat[WIDTH * k + 2], known, x2)
            x3 = axpy(flat[WIDTH * k + 3], known, x3)
        c1, c2, c3 = load4(corners, first + 1), load4(corners, first + 2), load4(corners, first + 3)
        store(x, first, axpy(lane(c1, 0), x1, axpy(lane(c2, 0), x2, axpy(lane(c3, 0), x3, x0))))
        store(x, first + 1, axpy(lane(c2, 1), x2, axpy(lane(c3, 1), x3, x1)))
        store(x, first + 2, axpy(lane(c3, 2), x3, x2))
        store(x, first + 3, x3)
