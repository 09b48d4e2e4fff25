"""The block of the control that drives the flow: what every kind of it offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.ranges import Range
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.runtime.grid import Grid
from bcp_dolfinx.runtime.timeline import Timeline
from bcp_dolfinx.space.operators import Operators

type RowMap = Callable[[Floats], Floats]
"""From a block of rows to a new one."""

BOUND_THE_SPEED = "limits.rms_speed, limits.top_speed or a positive cost.control_weight"


class Projection(Protocol):
    @property
    def iterations(self) -> int:
        """The most that any interval has taken."""

    def __call__(self, duals: Floats, out: Floats, rows: slice | None = None) -> None:
        """For each dual row, the admissible flow that represents it in some inner product.

        Passing the `rows` of the control to which they belong allows a warm start.
        """


class InnerProduct(NamedTuple):
    """Of the rows of a control: its matrix, and the inverse of that on the admissible rows."""

    apply: RowMap
    project: Callable[[Floats, Floats], None]
    own_limit: str | None = None
    """The limit whose matrix this is. Its gradient is then the control itself."""


class ControlSpace(ABC):
    """A control of the flow is a series with one row of `width` numbers per interval.

    Methods that take or give rows are collective in space.
    """

    operators: Operators
    width: int
    unknowns: Unknowns
    mass: RowProduct
    """Of the L² inner product."""
    project: Projection
    """In the L² inner product."""
    measure: float
    """Of the region that can move."""
    free_translations: Floats
    """Orthonormal rows that span the uniform flows which some piece of the fluid admits."""
    bounds: Floats | None = None
    """The least and the greatest value of each entry of a row, if there are any."""
    rates: Floats | None = None
    """The most that each entry may change per unit time, if that is bounded."""
    exists = True
    """False if no flow is controlled. A `width` of 0 may only mean that this rank has no cells."""
    is_nodal = False
    """Whether a row is a vector at each node, rather than a few numbers that all ranks share."""
    is_velocity = False
    """Whether a row is the flow itself, rather than something that drives it."""
    has_one_speed = False
    """Whether the flow is equally fast everywhere, so that its top speed is its mean speed."""
    has_length_scale = False
    """Whether `inner_product` depends on its `length`."""
    conditions: tuple[str, ...] = ()
    """What a flow must do to be admissible, in words."""

    @abstractmethod
    def stiffness(self) -> RowProduct:
        """The matrix of the smoothness term."""

    @abstractmethod
    def projection(self, smoothness: float, weight: float = 1.0) -> Projection:
        """In the inner product weight ∫ v·w + smoothness ∫ ∇v:∇w."""

    @abstractmethod
    def velocity(self, row: Floats) -> Floats:
        """The flow at the vertices, with interleaved components."""

    @abstractmethod
    def adding_to(self, row: Floats) -> AbstractContextManager[Floats]:
        """A dual array at the vertices. What is added to it ends up in the dual `row`."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one interval's values on the whole mesh."""
        if not self.is_nodal:
            return (self.width,)
        return self.operators.part.levels.numbering.count, self.operators.dimension

    def ranges(self, timeline: Timeline) -> list[Range]:
        """For each entry of a row, if there are `bounds`."""
        if self.bounds is None:
            return []
        rates = np.full(self.width, np.inf) if self.rates is None else self.rates
        return [Range(low, high, rate, timeline) for low, high, rate in np.c_[self.bounds.T, rates]]

    def admits(self, rows: Floats) -> bool:
        """Whether these rows are known to be admissible, but for rounding."""
        return False

    def nearest(self, velocities: Floats) -> Floats:
        """For each row of nodal velocities, the admissible row whose flow is nearest."""
        rows = np.zeros((len(velocities), self.width))
        for velocity, row in zip(velocities, rows, strict=True):
            with self.adding_to(row) as nodal:
                vectors = velocity.reshape(-1, self.operators.dimension)
                nodal += (self.operators.fluid_mass @ vectors).ravel()
        self.project(rows.copy(), rows)
        return rows

    def from_values(self, values: Floats) -> Floats:
        """Admissible rows from what a user gives: velocities, or else the rows' own entries."""
        if self.is_velocity:
            return self.nearest(values)
        return np.where(self.unknowns.active, values, 0.0)

    def random_values(self, waves: Floats, random: np.random.RandomState) -> Floats:
        """For `from_values`: one row for each of these nodal waves, with a flow of like speed."""
        return waves

    def limit_matrix(self, name: str) -> RowMap:
        """That of ∫ |∇u|² for rms_gradient and of ∫ |u|² for the speeds, with u = `velocity`."""
        operators, is_gradient = self.operators, name == "rms_gradient"
        if self.is_velocity:
            return self.stiffness() if is_gradient else self.mass
        matrix = (
            operators.vector_stiffness
            if is_gradient
            else operators.for_vectors(operators.fluid_mass)
        )

        def apply(rows: Floats) -> Floats:
            result = np.zeros(rows.shape)
            for row, out in zip(rows, result, strict=True):
                with self.adding_to(out) as nodal:
                    nodal += matrix @ self.velocity(row)
            return result

        return apply if self.is_nodal else RowProduct(sp.csr_array(apply(np.eye(self.width))))

    def inner_product(
        self, length: float, limits: Mapping[str, float], efforts: set[str]
    ) -> InnerProduct:
        """The one in which to measure steps within `limits`: by default, that of L².

        Args:
            length: below it a field's gradient counts, and above it its speed.
            limits: their values by name.
            efforts: the terms that have a weight, of "control", "smoothness" and "steadiness".
        """
        return InnerProduct(self.mass, self.project, "rms_speed" if self.is_velocity else None)

    def mean_flow(self) -> "MeanFlow | None":
        """What must be held at zero if only the gradient is bounded.

        Raises:
            InputError: if the control could still grow without end.
        """
        return None


class MeanFlow:
    """Takes the admissible uniform flows out of a field. That is orthogonal in every metric."""

    def __init__(self, space: ControlSpace) -> None:
        self._grid, directions = space.operators.grid, space.free_translations
        self._flows = np.tile(directions, space.width // directions.shape[1])
        self._means = space.mass(self._flows) / space.measure

    def remove(self, rows: Floats) -> None:
        rows -= self._grid.sum_in_space(rows @ self._means.T) @ self._flows


class DenseProjection:
    """For a few numbers that all ranks share, by the `inverse` of their inner product's matrix."""

    iterations = 0

    def __init__(self, grid: Grid, inverse: Floats) -> None:
        self._grid, self._inverse = grid, inverse

    def __call__(self, duals: Floats, out: Floats, rows: slice | None = None) -> None:
        out[:] = self._grid.sum_in_space(duals) @ self._inverse


def shared_unknowns(grid: Grid, count: int) -> Unknowns:
    """Numbers that every rank holds, and that the first in space owns."""
    always, ranks = np.ones(count, dtype=bool), grid.space
    owned, shared = always & (ranks.rank == 0), always & (ranks.size > 1)
    return Unknowns(grid, np.arange(count), owned, shared, always)
