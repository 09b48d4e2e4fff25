"""DOLFINx's spaces on a rank's part, and their forms as arrays in the part's numbering.

Nothing here sums over ranks: vectors and matrices are dual, as `linalg` explains. Periodic sides
need no more than two degrees of freedom that map to one node.
"""

import gc
import weakref
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.algorithms.replace import Replacer

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.linalg.tiles import add_at, gather
from bcp_dolfinx.mesh.distributed import cell_vertices, distribute, vertex_of_dof
from bcp_dolfinx.mesh.mapping import Simplices
from bcp_dolfinx.mesh.partition import MeshPart
from bcp_dolfinx.mesh.refine import split
from bcp_dolfinx.mesh.topology import faces, find_rows
from bcp_dolfinx.runtime.jit import compile_form
from bcp_dolfinx.space.forms import Meridian

# A mesh holds a dozen of MPI's few communicators. UFL and FFCx leave cycles that refer to it, which
# the collector may not come to for a hundred problems.
_LINGERING, _MOST_LINGERING = weakref.WeakSet[Any](), 3


class Assembler:
    """Linear elements on the fine mesh, or quadratic ones on the coarse: the same nodes.

    Making a space, a matrix or a boundary measure is collective in space.
    """

    def __init__(self, comm: MPI.Intracomm, part: MeshPart, degree: int) -> None:
        self.part, self.degree = part, degree
        coarse, numbering, d = part.levels.coarse, part.levels.numbering, part.dimension
        if degree == 1:
            cells, count = split(part.vertices), numbering.count
        elif coarse.is_curved:
            cells, count = part.vertices, numbering.count
        else:
            cells, count = part.vertices[:, : d + 1], len(coarse.points)
        if len(_LINGERING) > _MOST_LINGERING:
            gc.collect()
        domain = Meridian if coarse.axisymmetric else ufl.Mesh
        self.mesh = distribute(comm, count, numbering.points_of, cells, domain)
        _LINGERING.add(self.mesh.ufl_domain())
        given = np.asarray(self.mesh.topology.original_cell_index) - (comm.exscan(len(cells)) or 0)
        self.parent: Indices = part.coarse_cells[given // (2**d if degree == 1 else 1)]
        """The coarse cell of each of DOLFINx's."""
        self.space = fem.functionspace(self.mesh, ("Lagrange", degree))
        self.trial, self.test = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        self._entries: dict[int, Indices] = {}

    @cached_property
    def vector_space(self) -> Any:
        return fem.functionspace(self.mesh, ("Lagrange", self.degree, (self.part.dimension,)))

    def entries(self, space: Any) -> Indices:
        """Where each of a space's degrees of freedom is in our arrays."""
        if (size := space.dofmap.bs) not in self._entries:
            nodes = self.part.nodes_of(vertex_of_dof(space, self.part.levels.numbering))
            self._entries[size] = (size * nodes[:, None] + np.arange(size)).ravel()
        return self._entries[size]

    def constant(self, value: float | Floats) -> Any:
        return fem.Constant(self.mesh, np.asarray(value, dtype=float))

    @property
    def corners(self) -> Floats:
        """The (m, d + 1, d) coordinates of DOLFINx's cells."""
        return self.part.levels.numbering.points_of(cell_vertices(self.mesh))

    @property
    def simplices(self) -> Simplices:
        """The true geometry of DOLFINx's cells."""
        coarse = self.part.levels.coarse
        if self.degree == 2:
            return coarse.simplices(cell_vertices(self.mesh))
        return Simplices(self.corners, None, coarse.axisymmetric)

    def function(self, values: Floats) -> Any:
        self.load(function := fem.Function(self.space), values)
        return function

    def by_cell(self, cells: Indices, vectors: Floats) -> Any:
        """A Function that has one vector on each of some of DOLFINx's cells."""
        space = fem.functionspace(self.mesh, ("DG", 0, (self.part.dimension,)))
        function = fem.Function(space)
        function.x.array.reshape(-1, self.part.dimension)[space.dofmap.list[cells, 0]] = vectors
        return function

    def load(self, function: Any, values: Floats) -> None:
        entries = self.entries(function.function_space)
        gather(np.ascontiguousarray(values, float).ravel(), entries, 1.0, function.x.array)

    def matrix(self, form: ufl.Form) -> sp.csr_array:
        """Of a form on the scalar space."""
        if form.empty():
            return sp.csr_array((len(self.part),) * 2)
        assembled = fem.assemble_matrix(compile_form(form))
        # DOLFINx leaves room for the entries of other ranks' cells.
        mine = assembled.data != 0
        rows, columns = self.positions(assembled)
        entries = assembled.data[mine], (rows[mine], columns[mine])
        return sp.csr_array(entries, (len(self.part),) * 2)

    def positions(self, assembled: Any) -> tuple[Indices, Indices]:
        """The nodes of each entry of DOLFINx's matrix; -1 for a column of another rank."""
        nodes = np.append(self.entries(self.space), -1).astype(np.int32)
        rows = np.repeat(nodes[:-1], np.diff(assembled.indptr))
        return rows, nodes.take(assembled.indices, mode="clip")

    def matrix_on_flows(self, form: ufl.Form, velocity: Any) -> sp.csr_array:
        """The derivative of a linear form by a vector Function, whose components interleave."""
        d, blocks = self.part.dimension, []
        for axis in np.eye(d):  # DOLFINx's own matrices need square blocks
            by_component = derivative(form, velocity, self.trial * self.constant(axis))
            blocks.append(sp.kron(self.matrix(by_component), axis[None], format="csr"))
        matrix = sp.csr_array(sum(blocks[1:], blocks[0]))
        matrix.eliminate_zeros()
        return matrix

    def dx(self, cells: Indices | None = None) -> ufl.Measure:
        """Integration over some coarse cells of the whole mesh; by default, over all."""
        if cells is None or len(cells) == len(self.part.levels.coarse.cells):
            return ufl.Measure("dx", domain=self.mesh)
        return self.measure("dx", self.cell_entities(cells))

    def ds(self, rows: Indices) -> ufl.Measure:
        """Integration over some rows of the whole coarse mesh's boundary."""
        return self.measure("ds", self.facet_entities(rows))

    def cell_entities(self, cells: Indices) -> Indices:
        return np.flatnonzero(np.isin(self.parent, cells)).astype(np.int32)

    def facet_entities(self, rows: Indices) -> Indices:
        """As DOLFINx lists facets: a cell and the corner opposite, one after another."""
        levels, d = self.part.levels, self.part.dimension
        self.mesh.topology.create_connectivity(d - 1, d)
        wanted = levels.coarse.boundary[rows]
        if self.degree == 1:
            wanted = split(levels.numbering.family_of(wanted))
        near = self.cell_entities(levels.cell_of_boundary[rows])
        sides = faces(cell_vertices(self.mesh)[near], d).reshape(-1, d)
        cell, side = np.divmod(np.flatnonzero(find_rows(sides, wanted) >= 0), d + 1)
        return np.column_stack([near[cell], d - side]).astype(np.int32).ravel()

    def measure(self, kind: str, entities: Indices) -> ufl.Measure:
        return ufl.Measure(kind, domain=self.mesh, subdomain_data=[(1, entities)], subdomain_id=1)


def expanded(form: ufl.Form) -> ufl.Form:
    """With its derivatives carried out, so that what vanishes is gone."""
    return form if form.empty() else ufl.algorithms.expand_derivatives(form)


def replaced(form: ufl.Form, mapping: dict[Any, Any]) -> ufl.Form:
    """As `ufl.replace`, whose leftovers would keep the mesh and its communicators until the
    collector runs."""
    replacer = Replacer(mapping)
    found = map_integrand_dags(replacer, expanded(form))
    vars(replacer).clear()
    return expanded(found)


def derivative(form: ufl.Form, by: Any, direction: Any = None) -> ufl.Form:
    """Carried out, and empty if the form does not depend on the Function `by`."""
    if by not in form.coefficients():
        return ufl.Form([])
    return expanded(ufl.derivative(form, by, direction))


class CompiledForm:
    """A functional or a linear form that is assembled again and again."""

    def __init__(self, assembler: Assembler, form: ufl.Form) -> None:
        self._form = None if form.empty() else compile_form(form)
        if self._form is not None and form.arguments():
            self._entries = assembler.entries(form.arguments()[0].ufl_function_space())
            self._work = np.empty(len(self._entries))

    def value(self) -> float:
        return 0.0 if self._form is None else float(fem.assemble_scalar(self._form))

    def add(self, factor: float, out: Floats) -> None:
        if self._form is not None:
            self._work.fill(0)
            fem.assemble_vector(self._work, self._form)
            add_at(self._entries, factor, self._work, out)
