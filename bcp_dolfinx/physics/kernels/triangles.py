"""∫ (v·∇y) φ in the plane, by coarse triangles.

The four children of a coarse triangle share six vertices and, up to sign, their geometry, so a
loop over coarse cells moves half the data of one over fine cells. On a child, ∇y is constant and
∫ v φ_i = m (v_i + Σ v_k), with m a twelfth of its area.
"""

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.partition import MeshPart
from bcp_dolfinx.runtime.kernels import inlined, kernel

type Pair = tuple[float, float]
type Triple = tuple[float, float, float]
type Shape = tuple[float, float, float, float, float]


def tabulate(part: MeshPart) -> tuple[Indices, Floats]:
    """Vertices a, b, c, ab, ac, bc; and m ∇φ_b, m ∇φ_c and m of the child at a."""
    vertices, corners = part.families, part.corners
    sides = (corners[:, 1:] - corners[:, :1]) / 2
    weights = np.abs(np.linalg.det(sides))[:, None] / 24
    gradients = np.linalg.inv(sides).transpose(0, 2, 1).reshape(-1, 4)
    return vertices.astype(np.uint32).ravel(), np.hstack([weights * gradients, weights]).ravel()


@inlined
def _family(cells: Indices, table: Floats, cell: int) -> tuple[tuple[int, ...], Shape]:
    i, j = 6 * cell, 5 * cell
    vertices = cells[i], cells[i + 1], cells[i + 2], cells[i + 3], cells[i + 4], cells[i + 5]
    return vertices, (table[j], table[j + 1], table[j + 2], table[j + 3], table[j + 4])


@inlined
def _slopes(g: Shape, y: Floats, vertices: tuple[int, ...]) -> tuple[Pair, Pair, Pair, Pair]:
    """m ∇y on the children at a, b and c, and on the middle one."""
    a, b, c, ab, ac, bc = vertices
    return (
        _slope(g, y[ab] - y[a], y[ac] - y[a]),
        _slope(g, y[b] - y[ab], y[bc] - y[ab]),
        _slope(g, y[bc] - y[ac], y[c] - y[ac]),
        _slope(g, y[bc] - y[ac], y[bc] - y[ab]),
    )


@inlined
def _slope(g: Shape, towards_b: float, towards_c: float) -> Pair:
    return towards_b * g[0] + towards_c * g[2], towards_b * g[1] + towards_c * g[3]


@inlined
def _moments(first: float, second: float, third: float) -> Triple:
    """∫ f φ_i / m on a child, for the linear f with these values."""
    total = first + second + third
    return first + total, second + total, third + total


@inlined
def _rates(v: Floats, y: Floats, mass: float, slope: Pair, i: int, j: int, k: int) -> Triple:
    return _moments(
        mass * y[i] - v[2 * i] * slope[0] - v[2 * i + 1] * slope[1],
        mass * y[j] - v[2 * j] * slope[0] - v[2 * j + 1] * slope[1],
        mass * y[k] - v[2 * k] * slope[0] - v[2 * k + 1] * slope[1],
    )


@inlined
def _returns(v: Floats, p: Floats, mass: float, g: Shape, i: int, j: int, k: int) -> Triple:
    at_i, at_j, at_k = _moments(p[i], p[j], p[k])
    flow_x = at_i * v[2 * i] + at_j * v[2 * j] + at_k * v[2 * k]
    flow_y = at_i * v[2 * i + 1] + at_j * v[2 * j + 1] + at_k * v[2 * k + 1]
    from_j, from_k = flow_x * g[0] + flow_y * g[1], flow_x * g[2] + flow_y * g[3]
    return mass * at_i + from_j + from_k, mass * at_j - from_j, mass * at_k - from_k


@inlined
def _add(
    out: Floats, vertices: tuple[int, ...], on_a: Triple, on_b: Triple, on_c: Triple, middle: Triple
) -> None:
    """The children's corners are (a, ab, ac), (ab, b, bc), (ac, bc, c) and (bc, ac, ab)."""
    a, b, c, ab, ac, bc = vertices
    out[a] += on_a[0]
    out[b] += on_b[1]
    out[c] += on_c[2]
    out[ab] += on_a[1] + on_b[0] + middle[2]
    out[ac] += on_a[2] + on_c[0] + middle[1]
    out[bc] += on_b[2] + on_c[1] + middle[0]


@kernel
def explicit(cells: Indices, table: Floats, v: Floats, y: Floats, rate: float, out: Floats) -> None:
    for cell in range(len(cells) // 6):
        vertices, g = _family(cells, table, cell)
        a, b, c, ab, ac, bc = vertices
        slopes, mass = _slopes(g, y, vertices), rate * g[4]
        on_a = _rates(v, y, mass, slopes[0], a, ab, ac)
        on_b = _rates(v, y, mass, slopes[1], ab, b, bc)
        on_c = _rates(v, y, mass, slopes[2], ac, bc, c)
        _add(out, vertices, on_a, on_b, on_c, _rates(v, y, mass, slopes[3], bc, ac, ab))


@kernel
def explicit_transposed(
    cells: Indices, table: Floats, v: Floats, p: Floats, rate: float, out: Floats
) -> None:
    for cell in range(len(cells) // 6):
        vertices, g = _family(cells, table, cell)
        a, b, c, ab, ac, bc = vertices
        mass, upside_down = rate * g[4], (-g[0], -g[1], -g[2], -g[3], g[4])
        on_a = _returns(v, p, mass, g, a, ab, ac)
        on_b = _returns(v, p, mass, g, ab, b, bc)
        on_c = _returns(v, p, mass, g, ac, bc, c)
        _add(out, vertices, on_a, on_b, on_c, _returns(v, p, mass, upside_down, bc, ac, ab))


@kernel
def add_pairing(
    cells: Indices, table: Floats, y: Floats, p: Floats, factor: float, out: Floats
) -> None:
    for cell in range(len(cells) // 6):
        vertices, g = _family(cells, table, cell)
        a, b, c, ab, ac, bc = vertices
        scaled = factor * g[0], factor * g[1], factor * g[2], factor * g[3], g[4]
        at_a, at_b, at_c, at_middle = _slopes(scaled, y, vertices)
        on_a, on_b = _moments(p[a], p[ab], p[ac]), _moments(p[ab], p[b], p[bc])
        on_c, middle = _moments(p[ac], p[bc], p[c]), _moments(p[bc], p[ac], p[ab])
        for k in range(2):
            out[2 * a + k] += on_a[0] * at_a[k]
            out[2 * b + k] += on_b[1] * at_b[k]
            out[2 * c + k] += on_c[2] * at_c[k]
            out[2 * ab + k] += on_a[1] * at_a[k] + on_b[0] * at_b[k] + middle[2] * at_middle[k]
            out[2 * ac + k] += on_a[2] * at_a[k] + on_c[0] * at_c[k] + middle[1] * at_middle[k]
            out[2 * bc + k] += on_b[2] * at_b[k] + on_c[1] * at_c[k] + middle[0] * at_middle[k]
