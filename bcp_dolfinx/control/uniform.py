"""Flows that are the same everywhere: one vector per interval."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import ControlSpace, DenseProjection, Projection, shared_unknowns
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.runtime.kernels import kernel
from bcp_dolfinx.space.operators import Operators


class UniformFlows(ControlSpace):
    is_velocity = has_one_speed = True
    conditions = ("be the same everywhere",)

    def __init__(self, operators: Operators) -> None:
        grid, d = operators.grid, operators.dimension
        self.operators, self.width, self._vertices = operators, d, len(operators.part)
        self.unknowns = shared_unknowns(grid, d)
        measure = operators.weights.sum()
        self.mass = RowProduct(measure * sp.eye_array(d))
        self.measure, self.free_translations = float(grid.sum_in_space(measure)), np.eye(d)
        self.project = self.projection(0.0)

    def stiffness(self) -> RowProduct:
        return RowProduct(sp.csr_array((self.width, self.width)))

    def projection(self, smoothness: float, weight: float = 1.0) -> Projection:
        return DenseProjection(self.operators.grid, np.eye(self.width) / (weight * self.measure))

    def velocity(self, row: Floats) -> Floats:
        return _repeat(tuple(row), self._vertices)

    @contextmanager
    def adding_to(self, row: Floats) -> Iterator[Floats]:
        dual = np.zeros(self.width * self._vertices)
        yield dual
        for axis in range(self.width):
            row[axis] += dual[axis :: self.width].sum()


@kernel
def _repeat(vector: tuple[float, ...], count: int) -> Floats:
    out = np.empty(count * len(vector))
    for i in range(count):
        for axis in range(len(vector)):
            out[len(vector) * i + axis] = vector[axis]
    return out
