"""The two nested meshes: T_H carries the multiplier, T_h the state and the control."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from bcp_dolfinx.arrays import Indices, Mask
from bcp_dolfinx.meshing.refine import refine
from bcp_dolfinx.meshing.simplex import SimplexMesh


@dataclass(frozen=True, eq=False)
class Levels:
    coarse: SimplexMesh
    fine: SimplexMesh
    edges: Indices
    """The coarse edges, whose midpoints follow the coarse vertices in the fine mesh."""

    @classmethod
    def from_coarse(cls, mesh: SimplexMesh, refinements: int = 0) -> "Levels":
        for _ in range(refinements):
            mesh, _ = refine(mesh)
        return cls(mesh, *refine(mesh))

    @cached_property
    def on_boundary(self) -> Mask:
        marked = np.zeros(len(self.fine.points), dtype=bool)
        marked[self.fine.boundary] = True
        return marked

    @cached_property
    def piece_of_vertex(self) -> Indices:
        """Numbers the connected pieces of the domain."""
        count = len(self.coarse.points)
        graph = sp.coo_array((np.ones(len(self.edges)), self.edges.T), (count, count))
        pieces = connected_components(graph, directed=False)[1]
        return np.concatenate([pieces, pieces[self.edges[:, 0]]])

    @cached_property
    def anchors(self) -> Mask:
        """One coarse vertex in each piece, to fix the constant that a Neumann problem leaves."""
        marked = np.zeros(len(self.fine.points), dtype=bool)
        marked[np.unique(self.piece_of_vertex, return_index=True)[1]] = True
        return marked
