"""Meshes that DOLFINx partitions and distributes."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.refine import Numbering

SHAPES = {2: "triangle", 3: "tetrahedron"}
_KINDS = {3: (2, 1), 4: (3, 1), 6: (2, 2), 10: (3, 2)}  # dimension and degree, by count of nodes


def partition(cells: Indices, parts: int) -> Indices:
    """The part of each cell, by DOLFINx's graph partitioner. Compute it once, and share it."""
    if parts == 1 or len(cells) < 8 * parts:  # a graph partitioner fails on a handful of cells
        return (np.arange(len(cells)) * parts // len(cells)).astype(np.int32)
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.none, 2)
    shape = dolfinx.mesh.to_type(SHAPES[cells.shape[1] - 1])
    found = partitioner(MPI.COMM_SELF, parts, [shape], [cells.astype(np.int64).ravel()])
    return np.array(found.array)


def dolfinx_mesh(comm: MPI.Intracomm, points: Floats, my_cells: Indices) -> Any:
    """A mesh in which each rank keeps the cells it brings. All ranks pass all the points."""
    return distribute(comm, len(points), points.__getitem__, my_cells)


def distribute(
    comm: MPI.Intracomm,
    count: int,
    points_of: Callable[[Indices], Floats],
    my_cells: Indices,
    domain: type[ufl.Mesh] = ufl.Mesh,
) -> Any:
    """The same, where each rank computes only its share of the `count` points.

    Cells that list the midpoints of their edges 01, 02, ..., 12, ... too are of second order.
    """
    dimension, degree = _KINDS[my_cells.shape[1]]
    element = basix.ufl.element("Lagrange", SHAPES[dimension], degree, shape=(dimension,))
    if degree == 2:  # Basix lists the edges backwards
        my_cells = np.hstack([my_cells[:, : dimension + 1], my_cells[:, :dimension:-1]])

    def stay(*arguments: object, **keywords: object) -> Any:
        destinations = np.full((len(my_cells), 1), comm.rank, dtype=np.int32)
        return dolfinx.graph.adjacencylist(destinations)._cpp_object

    share = np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
    cells, partitioner = my_cells.astype(np.int64), stay if comm.size > 1 else None
    return dolfinx.mesh.create_mesh(comm, cells, domain(element), points_of(share), partitioner)


def cell_vertices(mesh: Any) -> Indices:
    """The corners of this rank's cells, in DOLFINx's order but by their numbers in its input."""
    corners = mesh.geometry.dofmaps[0][:, : mesh.topology.dim + 1]
    return np.asarray(mesh.geometry.input_global_indices)[corners]


def vertex_of_dof(space: Any, numbering: Numbering) -> Indices:
    """The fine vertex at each node of P1 on the fine mesh, or of P2 on the coarse one."""
    at_cells, index_map = cell_vertices(space.mesh), space.dofmap.index_map
    if space.ufl_element().degree == 2:
        first, second = np.transpose(basix.topology(space.mesh.basix_cell())[1])
        midpoints = numbering.midpoint_of(at_cells[:, first], at_cells[:, second])
        at_cells = np.hstack([at_cells, midpoints])
    vertices = np.empty(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
    vertices[space.dofmap.list] = at_cells
    return vertices
