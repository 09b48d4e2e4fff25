"""The constant operators of the P1 space on a rank's part of the mesh."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.meshing.distributed import Assembler
from bcp_dolfinx.meshing.levels import Levels
from bcp_dolfinx.meshing.partition import MeshPart
from bcp_dolfinx.parallel.grid import Grid
from bcp_dolfinx.pde import forms


class Operators:
    """Assembly is collective in space, so all ranks of a group must ask for the same things."""

    def __init__(self, levels: Levels, grid: Grid) -> None:
        self.grid = grid
        self.part = part = MeshPart(levels, grid.space.rank, grid.space.size)
        self.dimension = part.dimension
        everywhere = np.ones(len(part), dtype=bool)
        self.unknowns = Unknowns(grid, part.vertices, part.owned, part.shared, everywhere)
        self.assembler = Assembler(grid.space, part)
        self.mass = self.implicit_part(1.0, 0.0)
        self.stiffness = self.implicit_part(0.0, 1.0)
        self.apply_mass = RowProduct(self.mass)
        self.lumped_mass: Floats = self.mass @ np.ones(len(part))

    def implicit_part(self, rate: float, nu: float) -> sp.csr_array:
        on = self.assembler
        return on.matrix(forms.implicit_part(on.trial, on.test, on.constant(rate), on.constant(nu)))

    def boundary_mass(self, facets: Indices) -> sp.csr_array:
        on = self.assembler
        return on.matrix(forms.mass(on.trial, on.test, on.boundary_measure(facets)))

    @cached_property
    def constraint(self) -> sp.csr_array:
        """Takes a velocity, components interleaved, to ∫ v·∇φ for each fine hat function φ."""
        on = self.assembler
        components = [
            sp.kron(on.matrix(forms.constraint(on.trial * on.constant(axis), on.test)), axis[None])
            for axis in np.eye(self.dimension)
        ]
        matrix = sp.csr_array(sum(components[1:], components[0]))
        matrix.eliminate_zeros()
        return matrix

    def for_vectors(self, matrix: sp.sparray) -> sp.csr_array:
        return sp.csr_array(sp.kron(matrix, sp.eye_array(self.dimension), format="csr"))
