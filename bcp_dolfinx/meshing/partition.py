"""A rank's part of the mesh, numbered the same way in every time group."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.meshing.levels import Levels


def bisect(points: Floats, cells: Indices, parts: int) -> Indices:
    """The part of each cell, by recursive coordinate bisection.

    Unlike a graph partitioner's, the result is certain to be the same wherever it is computed.
    """
    centres = points[cells].mean(axis=1)
    part_of_cell = np.zeros(len(centres), dtype=np.int64)

    def split(cells: Indices, first: int, count: int) -> None:
        part_of_cell[cells] = first
        if count > 1 and len(cells) > 1:
            axis = np.ptp(centres[cells], axis=0).argmax()
            cells = cells[np.argsort(centres[cells, axis], kind="stable")]
            half = count // 2
            cut = len(cells) * half // count
            split(cells[:cut], first, half)
            split(cells[cut:], first + half, count - half)

    split(np.arange(len(centres)), 0, parts)
    return part_of_cell


class MeshPart:
    """The fine cells of some coarse cells, with their vertices in an order that suits caches."""

    def __init__(self, levels: Levels, part: int, parts: int) -> None:
        self.levels = levels
        fine = levels.fine
        self.dimension = fine.dimension
        coarse_parts = bisect(levels.coarse.points, levels.coarse.cells, parts)
        part_of_cell = np.repeat(coarse_parts, 2**self.dimension)
        cells = fine.cells[part_of_cell == part]

        self.vertices: Indices = _banded_order(cells)
        """Each local vertex's number in the whole fine mesh."""
        self.local_index = np.full(len(fine.points), -1)
        self.local_index[self.vertices] = np.arange(len(self.vertices))
        self.points: Floats = fine.points[self.vertices]
        self.families = self.local_index[cells].reshape(-1, 2**self.dimension, cells.shape[1])
        """The children of each coarse cell, as `refine` orders them and their corners."""
        cells = np.sort(self.local_index[cells], axis=1)
        self.cells: Indices = cells[np.argsort(cells[:, 0], kind="stable")]

        lowest, highest = np.full(len(fine.points), parts), np.zeros(len(fine.points), dtype=int)
        for corner in fine.cells.T:
            np.minimum.at(lowest, corner, part_of_cell)
            np.maximum.at(highest, corner, part_of_cell)
        self.owned = lowest[self.vertices] == part
        self.shared = (lowest != highest)[self.vertices]

        is_coarse = self.vertices < len(levels.coarse.points)
        self.coarse_vertices = np.flatnonzero(is_coarse)
        self.midpoints = np.flatnonzero(~is_coarse)
        edges = levels.edges[self.vertices[self.midpoints] - len(levels.coarse.points)]
        self.midpoint_ends: Indices = self.local_index[edges]

    def __len__(self) -> int:
        return len(self.vertices)

    @cached_property
    def prolongation(self) -> sp.csr_array:
        """Takes a coarse P1 function to its values at the fine vertices."""
        ends = np.repeat(np.arange(len(self))[:, None], 2, axis=1)
        ends[self.midpoints] = self.midpoint_ends
        rows = np.repeat(np.arange(len(self)), 2)
        columns = np.searchsorted(self.coarse_vertices, ends.ravel())
        shape = len(self), len(self.coarse_vertices)
        return sp.csr_array((np.full(len(rows), 0.5), (rows, columns)), shape)

    @cached_property
    def geometry(self) -> tuple[Floats, Floats]:
        """Each cell's measure, and the gradients of the hat functions of its corners 1..d."""
        sides = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        measures = np.abs(np.linalg.det(sides)) / (2 if self.dimension == 2 else 6)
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
