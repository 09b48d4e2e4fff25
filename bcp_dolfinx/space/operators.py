"""The operators that depend on the mesh alone, on a rank's part of it."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.linalg.selection import SolverKit
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.mesh.distributed import partition
from bcp_dolfinx.mesh.partition import MeshPart
from bcp_dolfinx.runtime.grid import Grid
from bcp_dolfinx.runtime.heap import return_freed_memory
from bcp_dolfinx.space import forms
from bcp_dolfinx.space.assembler import Assembler
from bcp_dolfinx.space.domain import Domain


class Operators:
    """Assembly is collective in space, so all ranks of a group must ask for the same things."""

    def __init__(self, domain: Domain, grid: Grid, kit: SolverKit) -> None:
        self.domain, self.grid, self.kit = domain, grid, kit
        self.degree, self.dimension = domain.problem.mesh.degree, domain.mesh.dimension
        parts = grid.ranks.from_root(lambda: partition(domain.mesh.cells, grid.space.size))
        self.part = part = MeshPart(domain.levels, parts, grid.space.rank)
        everywhere = np.ones(len(part), dtype=bool)
        self.unknowns = Unknowns(grid, part.keys, part.owned, part.shared, everywhere)
        self.assembler = on = Assembler(grid.space, part, self.degree)
        return_freed_memory()
        self.mass = on.matrix(forms.mass(on.trial, on.test))
        self.apply_mass = RowProduct(self.mass)
        self.weights: Floats = self.mass @ np.ones(len(part))
        """Pairs with a function to give its integral."""
        self.fluid = on.dx(np.flatnonzero(domain.fluid))
        """The measure of the region that can move."""

    @cached_property
    def stiffness(self) -> sp.csr_array:
        on = self.assembler
        return on.matrix(forms.stiffness(on.trial, on.test))

    @cached_property
    def fluid_mass(self) -> sp.csr_array:
        on, whole = self.assembler, self.domain.fluid.all()
        return self.mass if whole else on.matrix(forms.mass(on.trial, on.test, self.fluid))

    @cached_property
    def fluid_stiffness(self) -> sp.csr_array:
        on = self.assembler
        if self.domain.fluid.all():
            return self.stiffness
        return on.matrix(forms.stiffness(on.trial, on.test, self.fluid))

    @cached_property
    def vector_stiffness(self) -> sp.csr_array:
        """Of ∫ ∇u:∇w over the fluid. Round an axis, a radial flow also stretches each ring."""
        matrix = self.for_vectors(self.fluid_stiffness)
        return (
            sp.csr_array(matrix + self.hoop_stiffness) if self.domain.mesh.axisymmetric else matrix
        )

    @cached_property
    def hoop_stiffness(self) -> sp.csr_array:
        """Of ∫ u_x w_x / x² over the fluid."""
        on = self.assembler
        hoop = on.matrix(on.trial * on.test / ufl.SpatialCoordinate(on.mesh)[0] ** 2 * self.fluid)
        return sp.csr_array(sp.kron(hoop, sp.diags_array([1.0, 0.0]), format="csr"))

    @cached_property
    def in_fluid(self) -> Mask:
        """The nodes that touch fluid."""
        if (fluid := self.domain.fluid).all():
            return np.ones(len(self.part), dtype=bool)
        return np.asarray(self.domain.levels.highest_at_nodes(fluid * 1, 0)[self.part.keys] > 0)

    @cached_property
    def pattern(self) -> Pattern:
        part = self.part
        return Pattern(part.cells if self.degree == 1 else part.families, len(part))

    def lumped(self, mass: sp.csr_array) -> Floats:
        """A positive diagonal for a mass matrix. Row sums would give quadratic vertices none."""
        if self.degree == 1:
            return np.asarray(mass @ np.ones(len(self.part)))
        return np.asarray(mass.diagonal() * {2: 30 / 19, 3: 35 / 18}[self.dimension])

    @cached_property
    def constraint(self) -> sp.csr_array:
        """Takes a velocity to each node's divergence, with what crosses a wall counted in."""
        on, through_flow = self.assembler, self.domain.through_flow
        velocity = fem.Function(on.vector_space)
        matrix = on.matrix_on_flows(forms.constraint(velocity, on.test, self.fluid), velocity)
        return sp.csr_array(matrix - self.outflow) if through_flow.any() else matrix

    @cached_property
    def outflow(self) -> sp.csr_array:
        return self.crossing(np.flatnonzero(self.domain.through_flow))

    def crossing(self, rows: Indices) -> sp.csr_array:
        """Takes a velocity to ∮ (v·n) φ for each node, over some rows of the boundary."""
        on = self.assembler
        velocity = fem.Function(on.vector_space)
        return on.matrix_on_flows(forms.crossing(velocity, on.test, on.ds(rows)), velocity)

    def for_vectors(self, matrix: sp.sparray) -> sp.csr_array:
        return sp.csr_array(sp.kron(matrix, sp.eye_array(self.dimension), format="csr"))
