"""The two nested meshes: T_H carries the multiplier, and the vertices of T_h are the nodes.

Every rank has the coarse mesh, from which it can number any part of the fine one.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.mesh.mapping import normals_of
from bcp_dolfinx.mesh.periodic import match_sides
from bcp_dolfinx.mesh.refine import Numbering, order_for_cutting, refine
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.mesh.topology import faces, find_rows

_CHUNK = 1 << 15


def chunks(count: int) -> Iterator[slice]:
    """Runs of rows, for passes over the whole mesh that must take little memory."""
    return (slice(first, min(first + _CHUNK, count)) for first in range(0, count, _CHUNK))


class Levels:
    """A node's *key* is the number of its fine vertex, or on a periodic side of the original."""

    def __init__(
        self, mesh: SimplexMesh, refinements: int = 0, periodic: Sequence[str] = ()
    ) -> None:
        self.given, self.refinements = mesh, refinements
        for _ in range(refinements):
            mesh, _ = refine(mesh)
        self.coarse, self.dimension = mesh, mesh.dimension
        self.numbering = Numbering(mesh.points, mesh.cells, mesh.bulges if mesh.is_curved else None)
        self.twins, self.seams = match_sides(mesh, self.numbering, periodic)

    @cached_property
    def fine(self) -> SimplexMesh:
        """The whole fine mesh, which a run never asks for."""
        return refine(self.coarse, self.numbering)[0]

    def families(self, cells: Indices | slice) -> Indices:
        """The fine vertices of some coarse cells."""
        corners = order_for_cutting(self.coarse.points, self.coarse.cells[cells])
        return self.numbering.family_of(corners)

    def keys_of(self, simplices: Indices) -> Indices:
        """The keys of the nodes on each coarse cell or facet."""
        return self.twins.original_of(self.numbering.family_of(simplices))

    def highest_at_nodes(self, of_cells: Indices, least: int) -> Indices:
        """By key: the highest of some number that the coarse cells have, round each node."""
        highest = np.full(self.numbering.count, least, dtype=np.int32)
        for rows in chunks(len(of_cells)):
            keys = self.keys_of(self.coarse.cells[rows])
            values = np.repeat(of_cells[rows].astype(np.int32), keys.shape[1])
            np.maximum.at(highest, keys.ravel(), values)
        return highest

    def pieces(self, simplices: Indices) -> tuple[Indices, Indices]:
        """Of some coarse cells or facets: the piece of each vertex, or -1; and a key in each."""
        corners = self.twins.original_of(simplices).astype(np.int32)
        count = len(self.coarse.points)
        links = np.repeat(corners[:, 0], corners.shape[1] - 1), corners[:, 1:].ravel()
        graph = sp.coo_array((np.ones(len(links[0]), dtype=bool), links), (count, count))
        used, pieces = np.unique(corners), np.full(count, -1)
        labels = connected_components(graph, directed=False)[1][used]
        _, first, pieces[used] = np.unique(labels, return_index=True, return_inverse=True)
        return pieces[self.twins.original_of(np.arange(count))], used[first]

    @cached_property
    def cell_of_boundary(self) -> Indices:
        cells, d = self.coarse.cells, self.dimension
        outer = np.zeros(len(self.coarse.points), dtype=bool)
        outer[self.coarse.boundary] = True
        near = np.flatnonzero(outer[cells].sum(axis=1) >= d)
        sides = faces(cells[near], d).reshape(-1, d)
        return near[find_rows(self.coarse.boundary, sides) // (d + 1)]

    def interface(self, inside: Mask) -> tuple[Indices, Indices]:
        """The facets between these coarse cells and the others, and the cell inside each."""
        d, corners = self.dimension, self.twins.original_of(self.coarse.cells)
        touched = np.zeros((2, len(self.coarse.points)), dtype=bool)
        touched[0, corners[inside]] = touched[1, corners[~inside]] = True
        near = touched.all(axis=0)[corners].sum(axis=1) >= d
        cells = np.flatnonzero(near & inside)
        ours, theirs = (
            faces(self.coarse.cells[rows], d).reshape(-1, d) for rows in (cells, near & ~inside)
        )
        met = find_rows(self.keys_of(ours), self.keys_of(theirs)) >= 0
        return ours[met], np.repeat(cells, d + 1)[met]

    def normals(self, facets: Indices, cells: Indices) -> Floats:
        """Pointing out of the cells, and as long as the facets would be large if flat."""
        points = self.coarse.points
        normals = normals_of(points[facets[:, 1:]] - points[facets[:, :1]])
        outwards = points[facets[:, 0]] - points[self.coarse.cells[cells]].mean(axis=1)
        return np.asarray(normals * np.sign(np.vecdot(normals, outwards))[:, None])
