"""What the objective needs from a set of admissible flows."""

from contextlib import AbstractContextManager
from typing import Protocol

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.linalg.unknowns import Unknowns


class Projection(Protocol):
    @property
    def iterations(self) -> int:
        """The most that any interval has taken."""

    def __call__(self, duals: Floats, out: Floats, rows: slice | None = None) -> None:
        """For each dual row, the admissible flow that represents it in some inner product.

        Passing the `rows` of the control to which they belong allows a warm start.
        """


class ControlSpace(Protocol):
    """A control is a series with one row of `width` numbers per interval."""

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
    bounds: Floats | None
    """The least and the greatest value of each entry of a row, if there are any."""

    def stiffness(self) -> RowProduct:
        """Of ∫ |∇v|²."""

    def projection(self, smoothness: float, weight: float = 1.0) -> Projection:
        """In the inner product weight ∫ v·w + smoothness ∫ ∇v:∇w."""

    def velocity(self, row: Floats) -> Floats:
        """The flow at the vertices, with interleaved components."""

    def adding_to(self, row: Floats) -> AbstractContextManager[Floats]:
        """A dual array at the vertices. What is added to it ends up in the dual `row`."""
