"""Sums of a few fixed flows: one amplitude for each actuator and interval."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import orth

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import (
    BOUND_THE_SPEED,
    ControlSpace,
    DenseProjection,
    InnerProduct,
    Projection,
    shared_unknowns,
)
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.space.operators import Operators

# Of Gram matrices with a unit diagonal: patterns that depend on others, or have no gradient.
_DEPENDENT, _UNIFORM = 1e-12, 1e-9


class Amplitudes(ControlSpace):
    """`patterns` has a row for each actuator: its admissible flow at an amplitude of one."""

    def __init__(
        self, operators: Operators, patterns: Floats, ranges: Sequence[tuple[float, float] | None]
    ) -> None:
        self.operators, self._grid, self.patterns = operators, operators.grid, patterns
        self.width, self.unknowns = len(patterns), shared_unknowns(self._grid, len(patterns))
        self.mass = RowProduct(sp.diags_array(self.unknowns.owned * 1.0))
        self.measure = float(self._grid.sum_in_space(operators.fluid_mass.sum()))
        self.free_translations = np.zeros((0, operators.dimension))
        bounds = np.array([one or (-np.inf, np.inf) for one in ranges], dtype=float).T
        if any(rates := [one.rate for one in operators.domain.problem.actuator]):
            self.rates = np.array([rate or np.inf for rate in rates])
        if np.isfinite(bounds).any() or any(rates):
            self.bounds = bounds
        self.project = self.projection(0.0)

    def stiffness(self) -> RowProduct:
        products = [self.operators.vector_stiffness @ pattern for pattern in self.patterns]
        return RowProduct(sp.csr_array(self.patterns @ np.transpose(products)))

    def projection(self, smoothness: float, weight: float = 1.0) -> Projection:
        matrix = weight * np.eye(self.width)
        if smoothness:
            matrix += smoothness * self._grid.sum_in_space(self.stiffness().matrix.toarray())
        return DenseProjection(self._grid, np.linalg.pinv(matrix, hermitian=True))

    def velocity(self, row: Floats) -> Floats:
        return row @ self.patterns

    @contextmanager
    def adding_to(self, row: Floats) -> Iterator[Floats]:
        dual = np.zeros(self.patterns.shape[1])
        yield dual
        row += self.patterns @ dual

    def nearest(self, velocities: Floats) -> Floats:
        mass, d = self.operators.fluid_mass, self.operators.dimension
        duals = np.array([(mass @ u.reshape(-1, d)).ravel() for u in velocities])
        return np.asarray(self._grid.sum_in_space(duals @ self.patterns.T) @ self._fit)

    def random_values(self, waves: Floats, random: np.random.RandomState) -> Floats:
        speeds = self._grid.ranks.max(np.abs(self.patterns).max(axis=1, initial=0))
        return random.uniform(-1, 1, (len(waves), self.width)) / np.where(speeds > 0, speeds, 1)

    def inner_product(
        self, length: float, limits: Mapping[str, float], efforts: set[str]
    ) -> InnerProduct:
        """Amplitudes that cost nothing may differ in units, so only their bounds compare."""
        if efforts - {"smoothness"}:
            return super().inner_product(length, limits, efforts)
        matrix = np.zeros((self.width, self.width))
        for name, limit in limits.items():
            matrix += self._limit_gram(name) / (self.measure * limit**2)
        if self.bounds is not None:
            low, high = self.bounds
            matrix += np.diag(4 / np.where(high > low, high - low, np.inf) ** 2)
        # Patterns may depend on each other, or give no flow.
        matrix += np.diag(np.where(matrix.diagonal() > 0, 1e-3 * matrix.diagonal(), 1))
        share, inverse = matrix / self._grid.space.size, np.linalg.inv(matrix)
        return InnerProduct(lambda rows: rows @ share, DenseProjection(self._grid, inverse))

    def mean_flow(self) -> None:
        """Refuses actuators without a range that, alone or together, give a uniform flow."""
        columns = np.arange(self.width)
        if self.bounds is not None:
            columns = columns[~np.isfinite(self.bounds).all(axis=0)]
        if not len(columns):
            return
        mass, stiffness = (
            self._limit_gram(name)[np.ix_(columns, columns)]
            for name in ("rms_speed", "rms_gradient")
        )
        sizes = np.sqrt(np.where(mass.diagonal() > 0, mass.diagonal(), 1))
        mass, stiffness = (matrix / np.outer(sizes, sizes) for matrix in (mass, stiffness))
        moving, area = orth(mass, _DEPENDENT), self.measure ** (2 / self.operators.dimension)
        slopes, patterns = np.linalg.eigh(area * moving.T @ stiffness @ moving)
        shares = np.linalg.norm(moving @ patterns[:, slopes < _UNIFORM], axis=1)
        actuators = self.operators.domain.problem.actuator
        if faults := [
            f"actuator.{column}: {actuators[column].name!r} can drive a uniform flow, which "
            f"has no gradient, so nothing bounds it; give it a range, or give {BOUND_THE_SPEED}"
            for column in columns[shares > 1e-3].tolist()
        ]:
            raise InputError("\n".join(faults))

    def _limit_gram(self, name: str) -> Floats:
        return self._grid.sum_in_space(self.limit_matrix(name)(np.eye(self.width)))

    @cached_property
    def _fit(self) -> Floats:
        gram = self._grid.sum_in_space(self._gram(self.operators.fluid_mass))
        sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))  # units may differ
        scales = np.outer(sizes, sizes)
        return np.asarray(np.linalg.pinv(gram / scales, 1e-10, hermitian=True) / scales)

    def _gram(self, scalar: sp.csr_array) -> Floats:
        d = self.operators.dimension
        products = [(scalar @ pattern.reshape(-1, d)).ravel() for pattern in self.patterns]
        return np.asarray(self.patterns @ np.transpose(products))
