"""A term whose equation at each node is multiplied by a number.

Advection is scaled so by the capacity c. Then constants stay constant whatever c is, and where the
fluid has one capacity, c y is conserved.
"""

from collections.abc import Callable, Collection

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.system import rate_of
from bcp_dolfinx.engine.term import Pairs, Term
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.runtime.kernels import kernel


class Scaled(Term):
    """`scale` names the nodal input of the factors."""

    def __init__(self, term: Term, scale: str) -> None:
        self._term, self._scale, self.reads = term, scale, term.reads | {scale}
        self._work: dict[int, Floats] = {}

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        self._add_scaled(at[self._scale], out, self._term.add_residual, at, factor)

    def add_tangent(
        self, at: Moment, name: str, direction: Floats, factor: float, out: Floats
    ) -> None:
        if name == self._scale:
            self._add_scaled(direction, out, self._term.add_residual, at, factor)
        else:
            add = self._term.add_tangent
            self._add_scaled(at[self._scale], out, add, at, name, direction, factor)

    def add_transposed(self, at: Moment, name: str, p: Floats, factor: float, out: Floats) -> None:
        if name == self._scale:
            self._add_scaled(p, out, self._term.add_residual, at, factor)
        else:
            self._term.add_transposed(at, name, at[self._scale] * p, factor, out)

    def add_transposed_sum(self, name: str, pairs: Pairs, factor: float, out: Floats) -> None:
        if name == self._scale:
            super().add_transposed_sum(name, pairs, factor, out)
        else:
            scaled = [(at, at[self._scale] * p) for at, p in pairs]
            self._term.add_transposed_sum(name, scaled, factor, out)

    def add_jacobian(
        self, at: Moment, name: str, shift: float, pattern: Pattern, values: Floats
    ) -> None:
        if name == self._scale:
            values += pattern.values_of(self.matrix(at, name))
        elif not self._term.reads.isdisjoint((name, rate_of(name))):
            self._term.add_jacobian(at, name, shift, pattern, work := self._zeros(len(values)))
            _move_rows(pattern.starts, at[self._scale], work, values)

    def matrix(self, at: Moment, name: str) -> sp.csr_array:
        if name != self._scale:
            return sp.csr_array(sp.diags_array(at[self._scale]) @ self._term.matrix(at, name))
        self._term.add_residual(at, 1.0, residual := np.zeros(len(at[name])))
        return sp.csr_array(sp.diags_array(residual))

    def derivative_reads(self, name: str) -> frozenset[str]:
        if name == self._scale:
            return self._term.reads
        return self._term.derivative_reads(name) | {self._scale}

    def vanishes_with(self, names: Collection[str]) -> bool:
        return self._term.vanishes_with(names)

    def _zeros(self, size: int) -> Floats:
        if size not in self._work:
            self._work[size] = np.zeros(size)
        return self._work[size]

    def _add_scaled(
        self, scales: Floats, out: Floats, add: Callable[..., None], *given: object
    ) -> None:
        add(*given, work := self._zeros(len(out)))
        _move(scales, work, out)


# These add the scaled work array and clear it, in one pass.


@kernel
def _move(scales: Floats, work: Floats, out: Floats) -> None:
    for i in range(len(work)):
        out[i] += scales[i] * work[i]
        work[i] = 0


@kernel
def _move_rows(starts: Indices, scales: Floats, work: Floats, out: Floats) -> None:
    for row in range(len(scales)):
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            out[k] += scales[row] * work[k]
            work[k] = 0
