"""The paper's advection term ∫ (v·∇y) φ, as loops over cells with stored gradients.

On a cell K, ∫ v φ_i = m (v_i + Σ v_k) with m = |K| / ((d + 1)(d + 2)), and ∇y is constant. The
kernels take the tuple `axes`, whose length d is known when they are compiled, so their loops
unroll; in the plane the third component is a constant zero that the compiler drops.
"""

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.linalg.lanes import inlined, kernel
from bcp_dolfinx.meshing.partition import MeshPart

type Axes = tuple[int, ...]
type Triple = tuple[float, float, float]


def weighted_gradients(part: MeshPart) -> Floats:
    """m ∇φ_k for each cell and each of its corners."""
    measures, gradients = part.geometry
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    return gradients * measures[:, None, None] / ((part.dimension + 1) * (part.dimension + 2))


class ConvectiveAdvection:
    def __init__(self, part: MeshPart) -> None:
        self._part = part
        d = part.dimension
        gradients = weighted_gradients(part)[:, 1:].reshape(len(part.cells), d * d)
        table = np.column_stack([gradients, part.geometry[0] / ((d + 1) * (d + 2))])
        self._mesh = tuple(range(d)), part.cells.astype(np.uint32).ravel(), table.ravel()

    def explicit(self, v: Floats, y: Floats, rate: float, out: Floats) -> None:
        _explicit(*self._mesh, v, y, rate, out)

    def explicit_transposed(self, v: Floats, p: Floats, rate: float, out: Floats) -> None:
        _explicit_transposed(*self._mesh, v, p, rate, out)

    def add_pairing(self, y: Floats, p: Floats, factor: float, out: Floats) -> None:
        _add_pairing(*self._mesh, y, p, factor, out)

    def velocity_matrix(self, y: Floats) -> sp.csr_array:
        part, d = self._part, self._part.dimension
        slopes = np.einsum("ck,cka->ca", y[part.cells], weighted_gradients(part))
        values = (1 + np.eye(d + 1))[None, :, :, None] * slopes[:, None, None, :]
        rows, columns = np.broadcast_arrays(
            part.cells[:, :, None, None], d * part.cells[:, None, :, None] + np.arange(d)
        )
        shape = len(part), d * len(part)
        return sp.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape)


@inlined
def _vector(d: int, values: Floats, first: int) -> Triple:
    at = np.uint64(first)
    return values[at], values[at + np.uint64(1)], values[at + np.uint64(2)] if d == 3 else 0.0


@inlined
def _plus(a: Triple, factor: float, b: Triple) -> Triple:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def _dot(d: int, a: Triple, b: Triple) -> float:
    planar = a[0] * b[0] + a[1] * b[1]
    return planar + a[2] * b[2] if d == 3 else planar


@inlined
def _corners(d: int, cells: Indices, cell: int) -> tuple[int, int, int, int]:
    at = (d + 1) * cell
    return cells[at], cells[at + 1], cells[at + 2], cells[at + d]


@inlined
def _slope(d: int, table: Floats, at: int, corners: tuple[int, ...], y: Floats) -> Triple:
    """m ∇y on one cell."""
    slope = (0.0, 0.0, 0.0)
    for k in range(d):
        slope = _plus(slope, y[corners[k + 1]] - y[corners[0]], _vector(d, table, at + d * k))
    return slope


@kernel
def _explicit(
    axes: Axes, cells: Indices, table: Floats, v: Floats, y: Floats, rate: float, out: Floats
) -> None:
    d = len(axes)
    for cell in range(len(cells) // (d + 1)):
        corners, at = _corners(d, cells, cell), (d * d + 1) * cell
        slope, mass = _slope(d, table, at, corners, y), rate * table[at + d * d]
        a, b, c, e = corners
        at_a = mass * y[a] - _dot(d, _vector(d, v, d * a), slope)
        at_b = mass * y[b] - _dot(d, _vector(d, v, d * b), slope)
        at_c = mass * y[c] - _dot(d, _vector(d, v, d * c), slope)
        total = at_a + at_b + at_c
        if d == 3:
            at_e = mass * y[e] - _dot(d, _vector(d, v, d * e), slope)
            total += at_e
            out[e] += at_e + total
        out[a] += at_a + total
        out[b] += at_b + total
        out[c] += at_c + total


@kernel
def _explicit_transposed(
    axes: Axes, cells: Indices, table: Floats, v: Floats, p: Floats, rate: float, out: Floats
) -> None:
    d = len(axes)
    for cell in range(len(cells) // (d + 1)):
        (a, b, c, e), at = _corners(d, cells, cell), (d * d + 1) * cell
        total = p[a] + p[b] + p[c] + (p[e] if d == 3 else 0.0)
        at_a, at_b, at_c, at_e = p[a] + total, p[b] + total, p[c] + total, p[e] + total
        flow = _plus((0.0, 0.0, 0.0), at_a, _vector(d, v, d * a))
        flow = _plus(_plus(flow, at_b, _vector(d, v, d * b)), at_c, _vector(d, v, d * c))
        mass, from_e = rate * table[at + d * d], 0.0
        if d == 3:
            flow = _plus(flow, at_e, _vector(d, v, d * e))
            from_e = _dot(d, flow, _vector(d, table, at + 2 * d))
            out[e] += mass * at_e - from_e
        from_b = _dot(d, flow, _vector(d, table, at))
        from_c = _dot(d, flow, _vector(d, table, at + d))
        out[a] += mass * at_a + from_b + from_c + from_e
        out[b] += mass * at_b - from_b
        out[c] += mass * at_c - from_c


@kernel
def _add_pairing(
    axes: Axes, cells: Indices, table: Floats, y: Floats, p: Floats, factor: float, out: Floats
) -> None:
    d = len(axes)
    for cell in range(len(cells) // (d + 1)):
        corners = _corners(d, cells, cell)
        slope = _slope(d, table, (d * d + 1) * cell, corners, y)
        total = 0.0
        for k in range(d + 1):
            total += p[corners[k]]
        for k in range(d + 1):
            weight = factor * (p[corners[k]] + total)
            for axis in range(d):
                out[d * corners[k] + axis] += weight * slope[axis]
