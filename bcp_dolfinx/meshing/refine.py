"""Uniform refinement by joining edge midpoints.

Saved results depend on the numbering defined here, so it must not change.
"""

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.meshing.simplex import SimplexMesh
from bcp_dolfinx.meshing.topology import faces

# Children of a simplex with 2, 3 or 4 vertices. Its vertices are numbered first, then the
# midpoints of its edges 01, 02, ..., 12, ... Tetrahedra are cut from midpoint 02 to midpoint 13,
# in Bey's vertex order, under which the children of a Kuhn simplex are Kuhn simplices.
_CHILDREN = {
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 4, 5]],
    4: [
        *([0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]),
        *([4, 5, 6, 8], [4, 5, 7, 8], [5, 6, 8, 9], [5, 7, 8, 9]),
    ],
}

# Vertex orders that move each of the inner octahedron's three diagonals to the place 02-13.
_DIAGONAL_ORDERS = np.array([[0, 1, 2, 3], [0, 1, 3, 2], [0, 2, 1, 3]])

# Squared lengths this close count as equal: far above rounding, too little to affect shape.
_TIE = 1 + 1e-4


def refine(mesh: SimplexMesh) -> tuple[SimplexMesh, Indices]:
    """The mesh with every edge halved, and the (e, 2) edges of `mesh`.

    Edges are sorted within and across rows. The fine vertices are the coarse ones, followed by
    the midpoints of these edges. With k = 2^d, cell c has the children k c, ..., k c + k - 1;
    boundary facets are numbered likewise, with k = 2^(d-1).
    """
    count = len(mesh.points)
    cells = mesh.cells if mesh.dimension == 2 else _order_for_cutting(mesh.points, mesh.cells)
    cell_keys = _edge_keys(cells, count)
    keys, cell_edges = np.unique(cell_keys, return_inverse=True)
    facet_edges = np.searchsorted(keys, _edge_keys(mesh.boundary, count))
    edges = np.column_stack(np.divmod(keys, count))

    per_facet = len(_CHILDREN[mesh.dimension])
    fine = SimplexMesh(
        points=np.concatenate([mesh.points, mesh.points[edges].mean(axis=1)]),
        cells=_split(cells, count + cell_edges.reshape(cell_keys.shape)),
        boundary=_split(mesh.boundary, count + facet_edges),
        parts={
            name: (per_facet * rows[:, None] + np.arange(per_facet)).ravel()
            for name, rows in mesh.parts.items()
        },
        notices=mesh.notices,
    )
    return fine, edges


def _edge_keys(simplices: Indices, vertex_count: int) -> Indices:
    ends = faces(simplices, 2)
    first, second = ends[..., 0], ends[..., 1]
    return np.minimum(first, second) * vertex_count + np.maximum(first, second)


def _split(simplices: Indices, midpoints: Indices) -> Indices:
    size = simplices.shape[1]
    return np.hstack([simplices, midpoints])[:, _CHILDREN[size]].reshape(-1, size)


def _order_for_cutting(points: Floats, cells: Indices) -> Indices:
    """Reorder each tetrahedron's vertices so that its shortest inner diagonal is 02-13.

    A tie goes to the diagonal whose longer parent edge is shortest, which keeps a Kuhn mesh one
    whatever its vertex order, and after that to the first.
    """
    diagonals, parents = np.empty((2, len(_DIAGONAL_ORDERS), len(cells)))
    for choice, order in enumerate(_DIAGONAL_ORDERS):
        a, b, c, d = points[cells.T[order]]
        diagonals[choice] = _squared_lengths((a - b) + (c - d))
        parents[choice] = np.maximum(_squared_lengths(a - c), _squared_lengths(b - d))
    parents[diagonals > _TIE * diagonals.min(axis=0)] = np.inf
    best = np.argmax(parents <= _TIE * parents.min(axis=0), axis=0)
    return np.take_along_axis(cells, _DIAGONAL_ORDERS[best], axis=1)


def _squared_lengths(vectors: Floats) -> Floats:
    return np.einsum("ij,ij->i", vectors, vectors)
