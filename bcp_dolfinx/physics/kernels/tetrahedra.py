"""∫ (v·∇y) φ in space, by cells.

On a cell, ∇y is constant and ∫ v φ_i = m (v_i + Σ v_k), with m a twentieth of its volume.
"""

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.partition import MeshPart, geometry
from bcp_dolfinx.runtime.kernels import inlined, kernel

type Triple = tuple[float, float, float]
type Corners = tuple[int, int, int, int]


def tabulate(part: MeshPart) -> tuple[Indices, Floats]:
    """Each cell's corners; and m ∇φ for all but the first, then m."""
    measures, gradients = geometry(part.points[part.cells])
    table = np.column_stack([gradients.reshape(-1, 9), np.ones(len(measures))])
    return part.cells.astype(np.uint32).ravel(), (table * measures[:, None] / 20).ravel()


@inlined
def _vector(values: Floats, first: int) -> Triple:
    return values[first], values[first + 1], values[first + 2]


@inlined
def _plus(a: Triple, factor: float, b: Triple) -> Triple:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _corners(cells: Indices, cell: int) -> Corners:
    return cells[4 * cell], cells[4 * cell + 1], cells[4 * cell + 2], cells[4 * cell + 3]


@inlined
def _moments(a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    """∫ f φ_i / m, for the linear f with these values."""
    total = a + b + c + d
    return a + total, b + total, c + total, d + total


@inlined
def _slope(table: Floats, cell: int, corners: Corners, y: Floats) -> Triple:
    """m ∇y."""
    slope = (0.0, 0.0, 0.0)
    for k in range(3):
        slope = _plus(slope, y[corners[k + 1]] - y[corners[0]], _vector(table, 10 * cell + 3 * k))
    return slope


@kernel
def explicit(cells: Indices, table: Floats, v: Floats, y: Floats, rate: float, out: Floats) -> None:
    for cell in range(len(cells) // 4):
        a, b, c, d = corners = _corners(cells, cell)
        slope, mass = _slope(table, cell, corners, y), rate * table[10 * cell + 9]
        moments = _moments(
            mass * y[a] - _dot(_vector(v, 3 * a), slope),
            mass * y[b] - _dot(_vector(v, 3 * b), slope),
            mass * y[c] - _dot(_vector(v, 3 * c), slope),
            mass * y[d] - _dot(_vector(v, 3 * d), slope),
        )
        for k in range(4):
            out[corners[k]] += moments[k]


@kernel
def explicit_transposed(
    cells: Indices, table: Floats, v: Floats, p: Floats, rate: float, out: Floats
) -> None:
    for cell in range(len(cells) // 4):
        a, b, c, d = corners = _corners(cells, cell)
        moments, flow = _moments(p[a], p[b], p[c], p[d]), (0.0, 0.0, 0.0)
        for k in range(4):
            flow = _plus(flow, moments[k], _vector(v, 3 * corners[k]))
        mass = rate * table[10 * cell + 9]
        at_first = mass * moments[0]
        for k in range(3):
            carried = _dot(flow, _vector(table, 10 * cell + 3 * k))
            out[corners[k + 1]] += mass * moments[k + 1] - carried
            at_first += carried
        out[a] += at_first


@kernel
def add_pairing(
    cells: Indices, table: Floats, y: Floats, p: Floats, factor: float, out: Floats
) -> None:
    for cell in range(len(cells) // 4):
        a, b, c, d = corners = _corners(cells, cell)
        slope, moments = _slope(table, cell, corners, y), _moments(p[a], p[b], p[c], p[d])
        for k in range(4):
            for axis in range(3):
                out[3 * corners[k] + axis] += factor * moments[k] * slope[axis]
