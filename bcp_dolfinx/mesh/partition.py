"""A rank's part of the mesh, numbered the same way in every time group."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.mesh.levels import Levels, chunks
from bcp_dolfinx.mesh.mapping import Simplices
from bcp_dolfinx.mesh.refine import split


class MeshPart:
    """Some coarse cells and their nodes, in an order that suits caches."""

    def __init__(self, levels: Levels, part_of_cell: Indices, part: int) -> None:
        self.levels, self.dimension = levels, levels.dimension
        cells = np.flatnonzero(part_of_cell == part)
        vertices = levels.families(cells)
        keys = levels.twins.original_of(vertices)
        self.keys: Indices = _banded_order(split(keys))
        self.local_index = np.full(levels.numbering.count, -1, dtype=np.int32)
        """By key: the node, or -1."""
        self.local_index[self.keys] = np.arange(len(self.keys))
        self.points: Floats = levels.numbering.points_of(self.keys)

        order = np.argsort(self.local_index[keys].min(axis=1), kind="stable")
        self.coarse_cells: Indices = cells[order]
        self.vertices: Indices = vertices[order]
        """The fine vertices of each coarse cell, which on periodic sides differ from the keys."""
        self.families: Indices = self.local_index[keys[order]]
        """The nodes of each coarse cell: its corners, then the midpoints of its edges."""

        self.owned: Mask = np.ones(len(self), dtype=bool)
        self.shared: Mask = ~self.owned
        if len(cells) < len(part_of_cell):
            others = np.where(part_of_cell == part, 0, part_of_cell.max() + 1 - part_of_cell)
            precedence = levels.highest_at_nodes(others, 0)[self.keys]
            self.shared = precedence > 0
            self.owned = precedence < part_of_cell.max() + 1 - part

        is_coarse = self.keys < len(levels.coarse.points)
        self.coarse_vertices = np.flatnonzero(is_coarse)
        self.midpoints = np.flatnonzero(~is_coarse)
        self.midpoint_ends = self.nodes_of(levels.numbering.ends_of(self.keys[self.midpoints]))

    def __len__(self) -> int:
        return len(self.keys)

    def nodes_of(self, vertices: Indices) -> Indices:
        """-1 for a fine vertex that this part lacks."""
        return self.local_index[self.levels.twins.original_of(vertices)]

    def marked(self, simplices: Indices) -> Mask:
        """Which nodes lie on these coarse facets or cells of the whole mesh."""
        marks = np.zeros(len(self) + 1, dtype=bool)  # the last takes the nodes of other ranks
        for rows in chunks(len(simplices)):
            marks[self.local_index[self.levels.keys_of(simplices[rows])]] = True
        return marks[:-1]

    def at_nodes(self, of_coarse_vertices: Indices) -> Indices:
        """Labels of the coarse vertices, such as their pieces, extended to the midpoints."""
        return of_coarse_vertices[self.levels.numbering.ends_of(self.keys)[:, 0]]

    @property
    def cells(self) -> Indices:
        """The nodes of each fine cell."""
        return split(self.families)

    @property
    def corners(self) -> Floats:
        """The (m, d + 1, d) coordinates of the coarse cells."""
        return self.levels.coarse.points[self.vertices[:, : self.dimension + 1]]

    @property
    def simplices(self) -> Simplices:
        """The true geometry of the coarse cells."""
        return self.levels.coarse.simplices(self.vertices[:, : self.dimension + 1])

    @cached_property
    def prolongation(self) -> sp.csr_array:
        """Takes a coarse P1 function to its values at the nodes."""
        ends = np.repeat(np.arange(len(self))[:, None], 2, axis=1)
        ends[self.midpoints] = self.midpoint_ends
        rows = np.repeat(np.arange(len(self)), 2)
        columns = np.searchsorted(self.coarse_vertices, ends.ravel())
        shape = len(self), len(self.coarse_vertices)
        return sp.csr_array((np.full(len(rows), 0.5), (rows, columns)), shape)


def geometry(corners: Floats) -> tuple[Floats, Floats]:
    """Each simplex's measure, and the gradients of the hat functions of its corners 1..d."""
    sides = corners[:, 1:] - corners[:, :1]
    measures = np.abs(np.linalg.det(sides)) / (2 if corners.shape[2] == 2 else 6)
    return measures, np.linalg.inv(sides).transpose(0, 2, 1)


def _banded_order(cells: Indices) -> Indices:
    vertices, local = np.unique(cells, return_inverse=True)
    if not len(vertices):
        return vertices
    starts = np.arange(0, cells.size + 1, cells.shape[1])
    incidence = sp.csr_array((np.ones(cells.size, dtype=bool), local.ravel(), starts))
    graph = sp.csr_array(incidence.T @ incidence)
    order: Indices = vertices[reverse_cuthill_mckee(graph, symmetric_mode=True)]
    return order
