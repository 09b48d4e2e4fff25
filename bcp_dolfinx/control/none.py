"""No control of the flow: rows of no numbers."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import ControlSpace, DenseProjection, Projection, shared_unknowns
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.space.operators import Operators


class NoFlow(ControlSpace):
    width = 0
    exists = False

    def __init__(self, operators: Operators) -> None:
        self.operators, self.unknowns = operators, shared_unknowns(operators.grid, 0)
        self.mass = RowProduct(sp.csr_array((0, 0)))
        self.measure = float(operators.grid.sum_in_space(operators.fluid_mass.sum()))
        self.free_translations = np.zeros((0, operators.dimension))
        self.project = DenseProjection(operators.grid, np.zeros((0, 0)))
        self._rest = np.zeros(operators.dimension * len(operators.part))

    def stiffness(self) -> RowProduct:
        return self.mass

    def projection(self, smoothness: float, weight: float = 1.0) -> Projection:
        return self.project

    def velocity(self, row: Floats) -> Floats:
        return self._rest

    def adding_to(self, row: Floats) -> AbstractContextManager[Floats]:
        return nullcontext(np.zeros(len(self._rest)))

    def from_values(self, values: Floats) -> Floats:
        return values[:, :0]
