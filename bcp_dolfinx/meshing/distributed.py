"""The fine mesh as a DOLFINx mesh, distributed as the ranks' parts are."""

from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.meshing.partition import MeshPart
from bcp_dolfinx.stack.jit import compile_form


def dolfinx_mesh(comm: MPI.Intracomm, points: Floats, my_cells: Indices) -> Any:
    """A mesh in which each rank keeps the cells it brings. All ranks pass all the points."""
    dimension = points.shape[1]
    shape = "triangle" if dimension == 2 else "tetrahedron"
    element = basix.ufl.element("Lagrange", shape, 1, shape=(dimension,))

    def stay(comm: MPI.Intracomm, parts: int, cell_types: Any, cells: Any) -> Any:
        destinations = np.full((len(my_cells), 1), comm.rank, dtype=np.int32)
        return dolfinx.graph.adjacencylist(destinations)._cpp_object

    my_points = np.array_split(points, comm.size)[comm.rank]
    partitioner = stay if comm.size > 1 else None
    return dolfinx.mesh.create_mesh(comm, my_cells, ufl.Mesh(element), my_points, partitioner)


def vertex_of_dof(space: Any) -> Indices:
    """For each node of a P1 space, the number of its point in the input of the mesh."""
    geometry, index_map = space.mesh.geometry, space.dofmap.index_map
    vertices = np.empty(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
    vertices[space.dofmap.list] = np.asarray(geometry.input_global_indices)[geometry.dofmaps[0]]
    return vertices


class Assembler:
    """Turns UFL forms on the P1 space of the fine mesh into matrices in a part's numbering."""

    def __init__(self, comm: MPI.Intracomm, part: MeshPart) -> None:
        self._part = part
        self.mesh = dolfinx_mesh(comm, part.levels.fine.points, part.vertices[part.cells])
        self.space = fem.functionspace(self.mesh, ("Lagrange", 1))
        self.trial, self.test = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        self.vertex_of_dof: Indices = part.local_index[vertex_of_dof(self.space)]

    def constant(self, value: float | Floats) -> Any:
        return fem.Constant(self.mesh, np.asarray(value, dtype=float))

    def matrix(self, form: ufl.Form) -> sp.csr_array:
        """The contribution of this rank's cells."""
        assembled = fem.assemble_matrix(compile_form(form))
        size = len(self._part)
        rows = np.repeat(np.arange(size), np.diff(assembled.indptr))
        # DOLFINx leaves room for the entries of other ranks' cells.
        mine = assembled.data != 0
        positions = self.vertex_of_dof[rows[mine]], self.vertex_of_dof[assembled.indices[mine]]
        return sp.csr_array((assembled.data[mine], positions), (size, size))

    def boundary_measure(self, facets: Indices) -> ufl.Measure:
        """Integration over some rows of the whole fine mesh's boundary."""
        mesh, dimension = self.mesh, self._part.dimension
        mesh.topology.create_connectivity(dimension - 1, dimension)
        mine = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension - 1, mine)
        corners = np.asarray(mesh.geometry.input_global_indices)[nodes]
        wanted = {frozenset(facet) for facet in self._part.levels.fine.boundary[facets].tolist()}
        chosen = mine[np.array([frozenset(facet) in wanted for facet in corners.tolist()], bool)]
        tags = dolfinx.mesh.meshtags(mesh, dimension - 1, chosen, np.ones_like(chosen))
        return ufl.Measure("ds", domain=mesh, subdomain_data=tags, subdomain_id=1)
