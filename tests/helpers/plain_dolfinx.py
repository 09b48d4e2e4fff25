"""The forms of the discrete problem as dense arrays, assembled by DOLFINx with no tuning."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
import paper_forms as forms
import ufl
from dolfinx import fem

from bcp_dolfinx.mesh.distributed import dolfinx_mesh
from bcp_dolfinx.runtime.jit import compile_form


class PlainSpace:
    """P1 on a mesh. Arrays follow the order of `points`, with a flow's components interleaved."""

    def __init__(self, points, cells):
        self.points, self.dimension = points, points.shape[1]
        self.mesh = dolfinx_mesh(MPI.COMM_SELF, points, cells.astype(np.int64))
        self.scalars = fem.functionspace(self.mesh, ("Lagrange", 1))
        self.flows = fem.functionspace(self.mesh, ("Lagrange", 1, (self.dimension,)))
        self.y, self.phi = ufl.TrialFunction(self.scalars), ufl.TestFunction(self.scalars)
        self._dofs = {id(space): self._match(space) for space in (self.scalars, self.flows)}

    def _match(self, space):
        nodes = space.tabulate_dof_coordinates()[:, : self.dimension]
        nearest = np.linalg.norm(self.points[:, None] - nodes, axis=2).argmin(axis=1)
        return (space.dofmap.bs * nearest[:, None] + np.arange(space.dofmap.bs)).ravel()

    def function(self, values):
        space = self.scalars if len(values) == len(self.points) else self.flows
        function = fem.Function(space)
        function.x.array[self._dofs[id(space)]] = values
        return function

    def constant(self, value):
        return fem.Constant(self.mesh, float(value))

    def assemble(self, form):
        dofs = [self._dofs[id(argument.ufl_function_space())] for argument in form.arguments()]
        if len(dofs) == 1:
            return fem.assemble_vector(compile_form(form)).array[dofs[0]]
        return fem.assemble_matrix(compile_form(form)).to_dense()[np.ix_(*dofs)]

    @cached_property
    def mass(self):
        return self.assemble(forms.mass(self.y, self.phi))

    @cached_property
    def stiffness(self):
        return self.assemble(forms.stiffness(self.y, self.phi))

    @cached_property
    def constraint(self):
        form = forms.constraint(ufl.TestFunction(self.flows), self.function(self.points[:, 0]))
        [q] = form.coefficients()
        compiled, rows = compile_form(form), []
        for dof in self._dofs[id(self.scalars)]:  # DOLFINx's own matrices need square blocks
            q.x.array[:] = np.arange(len(self.points)) == dof
            rows.append(fem.assemble_vector(compiled).array[self._dofs[id(self.flows)]])
        return np.array(rows)

    def convective(self, v):
        return self.assemble(forms.advection(self.function(v), self.y, self.phi))

    def conservative(self, v, levels, closed):
        """Skew fluxes, with each midpoint's net flux sent on to the ends of its coarse edge."""
        fluxes = self.assemble(forms.skew_advection(self.function(v), self.y, self.phi))
        net = fluxes.sum(axis=1)
        on_boundary = self._is_among(levels.fine.points[np.unique(levels.fine.boundary)])
        for midpoint, ends in self._midpoints(levels):
            if closed or not on_boundary[midpoint]:
                fluxes[midpoint, ends] -= net[midpoint] / 2
                fluxes[ends, midpoint] += net[midpoint] / 2
        return fluxes - np.diag(fluxes.sum(axis=1))

    def coarse_divergence(self, levels, closed):
        """A row ∫ v·∇q for each coarse hat function q; with open walls, for the inner ones."""
        coarse = levels.coarse
        hats = np.eye(len(self.points))
        for midpoint, ends in self._midpoints(levels):
            hats[ends, midpoint] = 0.5
        tested = self._is_among(coarse.points)
        if not closed:
            tested &= ~self._is_among(coarse.points[np.unique(coarse.boundary)])
        return hats[tested] @ self.constraint

    def _index(self, points):
        return np.linalg.norm(points[..., None, :] - self.points, axis=-1).argmin(axis=-1)

    def _is_among(self, points):
        return np.isin(np.arange(len(self.points)), self._index(points))

    def _midpoints(self, levels):
        ends = levels.coarse.points[levels.numbering.edges]
        return zip(self._index(ends.mean(axis=1)), self._index(ends), strict=True)
