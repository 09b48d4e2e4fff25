"""Uniform refinement by joining edge midpoints.

Saved results depend on the numbering defined here, so it must not change.
"""

from dataclasses import replace
from functools import reduce
from itertools import combinations

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.curved import Bulges
from bcp_dolfinx.mesh.mapping import Simplices, nodes
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.mesh.topology import faces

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


def refine(mesh: SimplexMesh, numbering: "Numbering | None" = None) -> tuple[SimplexMesh, Indices]:
    """The mesh with every edge halved, and the (e, 2) edges of `mesh`.

    Edges are sorted within and across rows. The fine vertices are the coarse ones, followed by
    the midpoints of these edges. With k = 2^d, cell c has the children k c, ..., k c + k - 1;
    boundary facets are numbered likewise, with k = 2^(d-1). Midpoints lie on the true shape, or
    where a given `numbering` has them.
    """
    numbering = numbering or Numbering(mesh.points, mesh.cells, mesh.bulges)
    curved, d = mesh.curved, mesh.dimension
    if curved is not None:
        count, corners = len(curved.facets), nodes(d - 1)[_CHILDREN[d]]
        parents, facets = np.arange(count).repeat(len(corners)), numbering.family_of(curved.facets)
        curved = curved.pieces(parents, split(facets), np.tile(corners, (count, 1, 1)))
    fine = replace(
        mesh,
        points=numbering.points_of(np.arange(numbering.count)),
        cells=split(numbering.family_of(order_for_cutting(mesh.points, mesh.cells))),
        boundary=split(numbering.family_of(mesh.boundary)),
        parts={name: _children(rows, 2 ** (d - 1)) for name, rows in mesh.parts.items()},
        regions={name: _children(rows, 2**d) for name, rows in mesh.regions.items()},
        curved=curved,
        listed_bulges=None,
    )
    return fine, numbering.edges


class Numbering:
    """The vertices of the refined mesh, known from the coarse one alone."""

    def __init__(self, points: Floats, cells: Indices, bulges: Bulges | None = None) -> None:
        self._points, self.bulges = points, bulges
        pairs = combinations(cells.T, 2)
        self._keys = reduce(np.union1d, (self._edge_keys(*pair) for pair in pairs))
        self.count = len(points) + len(self._keys)

    @classmethod
    def through(cls, fine: Floats, cells: Indices) -> "Numbering":
        """From the coarse cells and all the fine vertices, of which the midpoints may be bulged."""
        numbering = cls(points := fine[: int(cells.max()) + 1], cells)
        numbering.bulges = Bulges.of(numbering.edges, fine[len(points) :], points) or None
        return numbering

    def simplices(self, vertices: Indices) -> Simplices:
        """The geometry of some coarse cells or facets."""
        return Simplices(self._points[vertices], self.bulges.on(vertices) if self.bulges else None)

    @property
    def edges(self) -> Indices:
        return np.column_stack(np.divmod(self._keys, len(self._points)))

    def midpoint_of(self, first: Indices, second: Indices) -> Indices:
        return len(self._points) + np.searchsorted(self._keys, self._edge_keys(first, second))

    def family_of(self, simplices: Indices) -> Indices:
        """Each coarse simplex's vertices, then the midpoints of its edges 01, 02, ..., 12, ..."""
        ends = faces(simplices, 2)
        return np.hstack([simplices, self.midpoint_of(ends[..., 0], ends[..., 1])])

    def ends_of(self, vertices: Indices) -> Indices:
        """The two ends of each midpoint's coarse edge. A coarse vertex is both its own ends."""
        edges = self._keys[(vertices - len(self._points)).clip(0)]
        ends = np.stack(np.divmod(edges, len(self._points)), axis=-1)
        return np.where((vertices < len(self._points))[..., None], vertices[..., None], ends)

    def points_of(self, vertices: Indices) -> Floats:
        ends = self.ends_of(vertices)
        points = np.asarray(self._points[ends].mean(axis=-2))
        return points if self.bulges is None else points + self.bulges.between(ends)

    def _edge_keys(self, first: Indices, second: Indices) -> Indices:
        lower = np.minimum(first, second).astype(np.int64, copy=False)
        return lower * len(self._points) + np.maximum(first, second)


def split(families: Indices) -> Indices:
    """The children of each simplex, from its family of vertices and midpoints."""
    size = {3: 2, 6: 3, 10: 4}[families.shape[1]]
    return families[:, _CHILDREN[size]].reshape(-1, size)


def _children(rows: Indices, count: int) -> Indices:
    return (count * rows[:, None] + np.arange(count)).ravel()


def order_for_cutting(points: Floats, cells: Indices) -> Indices:
    """Reorder each tetrahedron's vertices so that its shortest inner diagonal is 02-13.

    A tie goes to the diagonal whose longer parent edge is shortest, which keeps a Kuhn mesh one
    whatever its vertex order, and after that to the first.
    """
    if cells.shape[1] < 4:
        return cells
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
