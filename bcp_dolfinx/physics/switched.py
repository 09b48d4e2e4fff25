"""Terms that vanish while the flow is slow, and then cost nothing, not even a compilation."""

from collections.abc import Collection, Hashable, Sequence

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.system import rate_of
from bcp_dolfinx.engine.term import Pairs, Term
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.space.operators import Operators

# Within a cell, a quadratic is at most this many times its largest value at the nodes.
_LEBESGUE = 2.0


class PecletTest:
    """Whether the mesh Péclet number of a nodal velocity may exceed 1 anywhere.

    Collective in space. `diffusivities` has the least on each of the part's coarse cells.
    """

    def __init__(self, operators: Operators, velocity: str, diffusivities: Floats) -> None:
        self.velocity, part, self._sum = velocity, operators.part, operators.grid.sum_in_space
        fluid = operators.domain.fluid[part.coarse_cells]
        corners = part.corners[fluid]
        edges = corners[:, :, None] - corners[:, None]
        spacings = np.sqrt(np.vecdot(edges, edges).max(axis=(1, 2))) / 2
        # A cell's length along the flow exceeds its longest edge by at most √2.
        reach = _LEBESGUE ** (operators.degree - 1) * np.sqrt(2) * spacings
        self._slowest = np.full(len(part), np.inf)
        speeds = 2 * diffusivities[fluid] / reach
        np.minimum.at(self._slowest, part.families[fluid], speeds[:, None] ** 2)
        self._version: Hashable = None

    def __call__(self, at: Moment) -> bool:
        if (version := at.version(self.velocity)) != self._version:
            u = at[self.velocity].reshape(len(self._slowest), -1)
            count = np.count_nonzero(np.einsum("ia,ia->i", u, u) > self._slowest)
            self._version, self._is_fast = version, bool(self._sum(count))
        return self._is_fast


class Switched(Term):
    """The sum of terms that are zero, as are their derivatives, unless the flow passes the test."""

    def __init__(self, terms: Sequence[Term], is_fast: PecletTest, size: int) -> None:
        self._terms, self._is_fast, self._size = terms, is_fast, size
        self.reads = frozenset().union(*(term.reads for term in terms))

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        for term in self._terms if self._is_fast(at) else ():
            term.add_residual(at, factor, out)

    def add_tangent(
        self, at: Moment, name: str, direction: Floats, factor: float, out: Floats
    ) -> None:
        for term in self._reading(at, name):
            term.add_tangent(at, name, direction, factor, out)

    def add_transposed(self, at: Moment, name: str, p: Floats, factor: float, out: Floats) -> None:
        for term in self._reading(at, name):
            term.add_transposed(at, name, p, factor, out)

    def add_transposed_sum(self, name: str, pairs: Pairs, factor: float, out: Floats) -> None:
        fast = [pair for pair in pairs if self._is_fast(pair[0])]
        for term in self._reading(fast[-1][0], name) if fast else ():
            term.add_transposed_sum(name, fast, factor, out)

    def add_jacobian(
        self, at: Moment, name: str, shift: float, pattern: Pattern, values: Floats
    ) -> None:
        for term in self._reading(at, name, rate_of(name)):
            term.add_jacobian(at, name, shift, pattern, values)

    def matrix(self, at: Moment, name: str) -> sp.csr_array:
        zero = sp.csr_array((self._size, len(at[name])))
        return sp.csr_array(sum((term.matrix(at, name) for term in self._reading(at, name)), zero))

    def derivative_reads(self, name: str) -> frozenset[str]:
        reading = (term for term in self._terms if name in term.reads)
        return frozenset().union(*(term.derivative_reads(name) for term in reading))

    def vanishes_with(self, names: Collection[str]) -> bool:
        return all(term.vanishes_with(names) for term in self._terms)

    def _reading(self, at: Moment, *names: str) -> list[Term]:
        terms = self._terms if self._is_fast(at) else ()
        return [term for term in terms if not term.reads.isdisjoint(names)]
