"""Terms that vanish while the flow is slow, and then cost nothing, not even a compilation."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.term import Pairs, Term, Traits
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.symbols import Moment

# Within a cell, a quadratic is at most this many times its largest value at the nodes.
_LEBESGUE = 2.0


class SpeedTest:
    """Whether a flow's Péclet number may exceed 1 anywhere. Collective in space."""

    def __init__(self, operators: Operators, diffusivities: Floats) -> None:
        part, self._sum = operators.part, operators.grid.sum_in_space
        fluid = operators.domain.fluid[part.coarse_cells]
        corners = part.corners[fluid]
        edges = corners[:, :, None] - corners[:, None]
        spacings = np.sqrt(np.vecdot(edges, edges).max(axis=(1, 2))) / 2
        # A cell's length along the flow exceeds its longest edge by at most √2.
        reach = _LEBESGUE ** (operators.degree - 1) * np.sqrt(2) * spacings
        self._slowest = np.full(len(part), np.inf)
        speeds = 2 * diffusivities[fluid] / reach
        np.minimum.at(self._slowest, part.families[fluid], speeds[:, None] ** 2)
        self._velocity: Floats | None = None

    def __call__(self, velocity: Floats) -> bool:
        if velocity is not self._velocity:
            u = velocity.reshape(len(self._slowest), -1)
            count = np.count_nonzero(np.einsum("ia,ia->i", u, u) > self._slowest)
            self._velocity, self._is_fast = velocity, bool(self._sum(count))
        return self._is_fast


class Dormant(Term):
    """The sum of terms that are zero, as are their derivatives, unless the flow passes the test."""

    def __init__(self, terms: Sequence[Term], is_fast: SpeedTest) -> None:
        self._terms, self._is_fast = terms, is_fast
        self.traits = Traits(*map(any, zip(*(term.traits for term in terms), strict=True)))

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        for term in self._awake(at):
            term.add_residual(at, factor, out)

    def add_tangent(self, at: Moment, change: Moment, factor: float, out: Floats) -> None:
        for term in self._awake(at):
            term.add_tangent(at, change, factor, out)

    def add_transposed(
        self, at: Moment, p: Floats, by_state: float, by_rate: float, out: Floats
    ) -> None:
        for term in self._awake(at):
            term.add_transposed(at, p, by_state, by_rate, out)

    def add_jacobian(self, at: Moment, shift: float, values: Floats) -> None:
        for term in self._awake(at):
            term.add_jacobian(at, shift, values)

    def add_velocity_tangent(self, at: Moment, w: Floats, factor: float, out: Floats) -> None:
        for term in self._awake(at):
            term.add_velocity_tangent(at, w, factor, out)

    def add_velocity_adjoint(self, pairs: Pairs, factor: float, out: Floats) -> None:
        for term in self._awake(pairs[0][0]):
            term.add_velocity_adjoint(pairs, factor, out)

    def velocity_matrix(self, at: Moment) -> sp.csr_array:
        zero = sp.csr_array((len(at.state), len(at.velocity)))
        return sp.csr_array(sum((term.velocity_matrix(at) for term in self._awake(at)), zero))

    def _awake(self, at: Moment) -> Sequence[Term]:
        return self._terms if self._is_fast(at.velocity) else ()
