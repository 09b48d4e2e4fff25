"""What all the ways to evaluate advection, A(u) y, have in common."""

from abc import abstractmethod

import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.term import Pairs, Term
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.physics.names import VELOCITY


class Advection(Term):
    """It is linear in the velocity and in one `field`."""

    def __init__(self, field: str) -> None:
        self.field, self.reads = field, frozenset([field, VELOCITY])

    @abstractmethod
    def add_product(self, at: Moment, y: Floats, factor: float, out: Floats) -> None:
        """A(u) y, for the moment's velocity."""

    @abstractmethod
    def add_transposed_product(self, at: Moment, p: Floats, factor: float, out: Floats) -> None: ...

    @abstractmethod
    def add_velocity_duals(self, pairs: Pairs, factor: float, out: Floats) -> None:
        """Σ (∂F/∂u)ᵀ p."""

    @abstractmethod
    def matrix(self, at: Moment, name: str) -> sp.csr_array: ...

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        self.add_product(at, at[self.field], factor, out)

    def add_tangent(
        self, at: Moment, name: str, direction: Floats, factor: float, out: Floats
    ) -> None:
        if name == VELOCITY:
            self.add_product(at.but({VELOCITY: direction}), at[self.field], factor, out)
        else:
            self.add_product(at, direction, factor, out)

    def add_transposed(self, at: Moment, name: str, p: Floats, factor: float, out: Floats) -> None:
        if name == VELOCITY:
            self.add_velocity_duals([(at, p)], factor, out)
        else:
            self.add_transposed_product(at, p, factor, out)

    def add_transposed_sum(self, name: str, pairs: Pairs, factor: float, out: Floats) -> None:
        if name == VELOCITY:
            self.add_velocity_duals(pairs, factor, out)
        else:
            super().add_transposed_sum(name, pairs, factor, out)
