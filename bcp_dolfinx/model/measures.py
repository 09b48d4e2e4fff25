"""Numbers that describe a state on a part of the domain or of its boundary."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import ufl

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.model.mix_norm import MixNorm
from bcp_dolfinx.space import forms
from bcp_dolfinx.space.domain import Place
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.spectral.operators import SpectralOperators

_POWER = 40
"""Of the stand-in for a peak."""


class Region:
    """Where a measure is taken. Collective in space.

    Attributes:
        weights: pair with values to give their integral.
        nodes: the entries that count.
    """

    def __init__(self, operators: Operators, weights: Floats, nodes: Indices) -> None:
        self.operators, self.weights, self.nodes = operators, weights, nodes
        self.size = float(operators.grid.sum_in_space(weights.sum()))

    @classmethod
    def of_place(cls, operators: Operators, place: Place) -> "Region":
        is_whole = not place.on_boundary and len(place.rows) == len(operators.domain.mesh.cells)
        if is_whole and isinstance(operators, SpectralOperators):
            return _WholeBox(operators, operators.weights, np.arange(len(operators.weights)))
        return _Part(operators, place)

    @classmethod
    def of_weights(cls, operators: Operators, weights: Floats) -> "Region":
        """The points of a rule, or the nodes round one point."""
        return cls(operators, weights, np.flatnonzero(weights))

    def mass(self, rows: Floats) -> Floats:
        """For one point, which lies on one rank."""
        return np.outer(rows @ self.weights, self.weights)

    def mix_norm(self) -> Callable[[Floats], Floats]:
        raise NotImplementedError


class _WholeBox(Region):
    operators: SpectralOperators

    def mass(self, rows: Floats) -> Floats:
        return self.operators.apply_mass(rows)

    def mix_norm(self) -> Callable[[Floats], Floats]:
        return self.operators.mix_norm


class _Part(Region):
    """Some coarse cells, or some rows of the boundary."""

    def __init__(self, operators: Operators, place: Place) -> None:
        on, mesh, (rows, self._on_boundary) = operators.assembler, operators.domain.mesh, place
        self._measure = (on.ds if place.on_boundary else on.dx)(rows)
        self.simplices: Indices = (mesh.boundary if place.on_boundary else mesh.cells)[rows]
        self.product = RowProduct(on.matrix(forms.mass(on.trial, on.test, self._measure)))
        matrix = self.product.matrix
        super().__init__(operators, matrix.sum(axis=1), np.flatnonzero(matrix.diagonal()))

    def mass(self, rows: Floats) -> Floats:
        return self.product(rows)

    def mix_norm(self) -> Callable[[Floats], Floats]:
        return MixNorm(self.operators, self.product, self._stiffness(), self.simplices)

    def _stiffness(self) -> sp.csr_array:
        """On the boundary, of the gradient along it."""
        on = self.operators.assembler
        form = forms.stiffness(on.trial, on.test, self._measure)
        if self._on_boundary:
            normal = ufl.FacetNormal(on.mesh)
            y, phi = (ufl.dot(ufl.grad(f), normal) for f in (on.trial, on.test))
            form -= forms.mass(y, phi, self._measure)
        return on.matrix(form)


class Measure(ABC):
    """Methods take rows of states, and are collective in space."""

    def __init__(self, region: Region) -> None:
        self.region, self._sum = region, region.operators.grid.sum_in_space

    @abstractmethod
    def values(self, rows: Floats) -> Floats: ...

    def smoothed(self, rows: Floats) -> Floats:
        """What is optimised."""
        return self.values(rows)

    @abstractmethod
    def derivatives(self, rows: Floats) -> Floats: ...

    def curvatures(self, z: Floats) -> Floats:
        """The second derivative times each row, where that is constant."""
        return np.zeros_like(z)

    def _deviations(self, rows: Floats) -> Floats:
        region = self.region
        return np.asarray(rows - self._sum(rows @ region.weights)[:, None] / region.size)


class Integral(Measure):
    def values(self, rows: Floats) -> Floats:
        return self._sum(rows @ self.region.weights)

    def derivatives(self, rows: Floats) -> Floats:
        return np.tile(self.region.weights, (len(rows), 1))


class Mean(Integral):
    def values(self, rows: Floats) -> Floats:
        return super().values(rows) / self.region.size

    def derivatives(self, rows: Floats) -> Floats:
        return super().derivatives(rows) / self.region.size


class MeanSquare(Measure):
    def values(self, rows: Floats) -> Floats:
        return self._sum(np.vecdot(rows, self.curvatures(rows))) / 2

    def derivatives(self, rows: Floats) -> Floats:
        return self.curvatures(rows)

    def curvatures(self, z: Floats) -> Floats:
        return 2 / self.region.size * self.region.mass(z)


class Variance(MeanSquare):
    def values(self, rows: Floats) -> Floats:
        return super().values(self._deviations(rows))  # an offset would only add rounding

    def curvatures(self, z: Floats) -> Floats:
        return super().curvatures(self._deviations(z))


class Mixedness(Variance):
    def curvatures(self, z: Floats) -> Floats:
        return 2 * self._norm(z)

    @cached_property
    def _norm(self) -> Callable[[Floats], Floats]:
        return self.region.mix_norm()


class Peak(Measure):
    """The stand-in is the mean plus a high norm of the excess over it, so it has no units."""

    def values(self, rows: Floats) -> Floats:
        return self.region.operators.grid.max_in_space(
            rows[:, self.region.nodes].max(axis=1, initial=-np.inf)
        )

    def smoothed(self, rows: Floats) -> Floats:
        means, _, norms = self._excess(rows)
        return means + norms

    def derivatives(self, rows: Floats) -> Floats:
        region, (_, excess, norms) = self.region, self._excess(rows)
        slopes = np.zeros_like(rows)
        ratios = excess / np.where(norms > 0, norms, 1)[:, None]
        slopes[:, region.nodes] = self._shares * ratios ** (_POWER - 1)
        return slopes + np.outer(1 - self._sum(slopes.sum(axis=1)), region.weights / region.size)

    @cached_property
    def _shares(self) -> Floats:
        region = self.region
        diagonal = region.product.matrix.diagonal() if isinstance(region, _Part) else region.weights
        diagonal = diagonal[region.nodes]
        return np.asarray(diagonal / self._sum(diagonal.sum()))

    def _excess(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        region = self.region
        means = self._sum(rows @ region.weights) / region.size
        excess = (rows[:, region.nodes] - means[:, None]).clip(0)
        units = (self.values(rows) - means).clip(1e-300)
        powers = self._sum((excess / units[:, None]) ** _POWER @ self._shares)
        return means, excess, units * powers ** (1 / _POWER)


MEASURES: dict[str, type[Measure]] = {
    "integral": Integral,
    "mean": Mean,
    "variance": Variance,
    "misfit": MeanSquare,
    "mix-norm": Mixedness,
    "peak": Peak,
}
