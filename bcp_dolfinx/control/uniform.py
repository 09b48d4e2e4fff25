"""Flows that are the same everywhere: one vector per interval."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import Projection
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.runtime.grid import Grid
from bcp_dolfinx.runtime.kernels import kernel
from bcp_dolfinx.space.operators import Operators


class UniformFlows:
    def __init__(self, operators: Operators) -> None:
        grid, d = operators.grid, operators.dimension
        self.width = d
        self._vertices = len(operators.part)
        always = np.ones(d, dtype=bool)
        owned, shared = always & (grid.space.rank == 0), always & (grid.space.size > 1)
        self.unknowns = Unknowns(grid, np.arange(d), owned, shared, always)
        measure = operators.weights.sum()
        self.mass = RowProduct(measure * sp.eye_array(d))
        self._grid, self.measure = grid, float(grid.sum_in_space(measure))
        self.free_translations: Floats = np.eye(d)
        self.bounds: Floats | None = None
        self.project = self.projection(0.0)

    def stiffness(self) -> RowProduct:
        return RowProduct(sp.csr_array((self.width, self.width)))

    def projection(self, smoothness: float, weight: float = 1.0) -> Projection:
        return _Mean(self._grid, weight * self.measure)

    def velocity(self, row: Floats) -> Floats:
        return _repeat(tuple(row), self._vertices)

    @contextmanager
    def adding_to(self, row: Floats) -> Iterator[Floats]:
        dual = np.zeros(self.width * self._vertices)
        yield dual
        for axis in range(self.width):
            row[axis] += dual[axis :: self.width].sum()


class _Mean:
    iterations = 0

    def __init__(self, grid: Grid, measure: float) -> None:
        self._grid, self._measure = grid, measure

    def __call__(self, duals: Floats, out: Floats, rows: slice | None = None) -> None:
        out[:] = self._grid.sum_in_space(duals) / self._measure


@kernel
def _repeat(vector: tuple[float, ...], count: int) -> Floats:
    out = np.empty(count * len(vector))
    for i in range(count):
        for axis in range(len(vector)):
            out[len(vector) * i + axis] = vector[axis]
    return out
