"""Sums of a few fixed flows: one amplitude for each actuator and interval."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import Projection
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.runtime.grid import Grid
from bcp_dolfinx.space.operators import Operators


class Amplitudes:
    """`patterns` has a row for each actuator: its admissible flow at an amplitude of one."""

    def __init__(
        self, operators: Operators, patterns: Floats, ranges: Sequence[tuple[float, float] | None]
    ) -> None:
        self._operators, self._grid, self.patterns = operators, operators.grid, patterns
        self.width, ranks = len(patterns), operators.grid.space
        always = np.ones(self.width, dtype=bool)
        owned, shared = always & (ranks.rank == 0), always & (ranks.size > 1)
        self.unknowns = Unknowns(self._grid, np.arange(self.width), owned, shared, always)
        self.mass = RowProduct(sp.diags_array(owned * 1.0))
        self.measure = float(self._grid.sum_in_space(operators.fluid_mass.sum()))
        self.free_translations: Floats = np.zeros((0, operators.dimension))
        self.bounds: Floats | None = None
        if any(ranges):
            self.bounds = np.array([one or (-np.inf, np.inf) for one in ranges], dtype=float).T
        self.project = self.projection(0.0)

    def stiffness(self) -> RowProduct:
        return RowProduct(sp.csr_array(self._gram(self._operators.fluid_stiffness)))

    def projection(self, smoothness: float, weight: float = 1.0) -> Projection:
        matrix = weight * np.eye(self.width)
        if smoothness:
            matrix += smoothness * self._grid.sum_in_space(self.stiffness().matrix.toarray())
        return _Dense(self._grid, np.linalg.pinv(matrix, hermitian=True))

    def velocity(self, row: Floats) -> Floats:
        return row @ self.patterns

    @contextmanager
    def adding_to(self, row: Floats) -> Iterator[Floats]:
        dual = np.zeros(self.patterns.shape[1])
        yield dual
        row += self.patterns @ dual

    def nearest(self, velocity: Floats) -> Floats:
        """The amplitudes of the flow nearest to an (n, d) one, in L². Collective in space."""
        dual = (self._operators.fluid_mass @ velocity).ravel()
        return np.asarray(self._fit @ self._grid.sum_in_space(self.patterns @ dual))

    @cached_property
    def units(self) -> Floats:
        """The amplitude at which each actuator reaches a speed of one. Collective."""
        speeds = self._grid.ranks.max(np.abs(self.patterns).max(axis=1, initial=0))
        return np.asarray(1 / np.where(speeds > 0, speeds, 1))

    @cached_property
    def _fit(self) -> Floats:
        gram = self._grid.sum_in_space(self._gram(self._operators.fluid_mass))
        sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))  # units may differ
        scales = np.outer(sizes, sizes)
        return np.asarray(np.linalg.pinv(gram / scales, 1e-10, hermitian=True) / scales)

    def _gram(self, scalar: sp.csr_array) -> Floats:
        d = self._operators.dimension
        products = [(scalar @ pattern.reshape(-1, d)).ravel() for pattern in self.patterns]
        return np.asarray(self.patterns @ np.transpose(products))


class _Dense:
    iterations = 0

    def __init__(self, grid: Grid, inverse: Floats) -> None:
        self._grid, self._inverse = grid, inverse

    def __call__(self, duals: Floats, out: Floats, rows: slice | None = None) -> None:
        out[:] = self._grid.sum_in_space(duals) @ self._inverse
