"""Advection times the capacity c.

Each node's equation is scaled by its own c. Then constants stay constant whatever c is, and where
the fluid has one capacity, c y is conserved.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.term import Pairs, Term
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.physics.coefficients import Coefficient
from bcp_dolfinx.runtime.kernels import kernel
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.symbols import Moment


def with_capacity(term: Term, capacity: Coefficient, operators: Operators) -> Term:
    if capacity.in_fluid == 1:
        return term
    return Carried(term, capacity.at_fluid_nodes, capacity.ages, operators.pattern)


class Carried(Term):
    def __init__(
        self, term: Term, capacity: Callable[[float], Floats], ages: bool, pattern: Pattern
    ) -> None:
        self._term, self._capacity, self._starts = term, capacity, pattern.starts
        self._vector, self._values = np.zeros(pattern.size), np.zeros(0)
        self.traits = term.traits._replace(ages=True, matrix_ages=True) if ages else term.traits

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        self._add_scaled(at, out, self._term.add_residual, factor)

    def add_tangent(self, at: Moment, change: Moment, factor: float, out: Floats) -> None:
        self._add_scaled(at, out, self._term.add_tangent, change, factor)

    def add_transposed(
        self, at: Moment, p: Floats, by_state: float, by_rate: float, out: Floats
    ) -> None:
        self._term.add_transposed(at, self._capacity(at.time) * p, by_state, by_rate, out)

    def add_jacobian(self, at: Moment, shift: float, values: Floats) -> None:
        if not self._values.size:  # the semi-implicit scheme never asks
            self._values = np.zeros_like(values)
        self._term.add_jacobian(at, shift, self._values)
        _move_rows(self._starts, self._capacity(at.time), self._values, values)

    def add_velocity_tangent(self, at: Moment, w: Floats, factor: float, out: Floats) -> None:
        self._add_scaled(at, out, self._term.add_velocity_tangent, w, factor)

    def add_velocity_adjoint(self, pairs: Pairs, factor: float, out: Floats) -> None:
        scaled = [(at, self._capacity(at.time) * p) for at, p in pairs]
        self._term.add_velocity_adjoint(scaled, factor, out)

    def velocity_matrix(self, at: Moment) -> sp.csr_array:
        capacities = sp.diags_array(self._capacity(at.time))
        return sp.csr_array(capacities @ self._term.velocity_matrix(at))

    def _add_scaled(
        self, at: Moment, out: Floats, add: Callable[..., None], *given: object
    ) -> None:
        add(at, *given, self._vector)
        _move(self._capacity(at.time), self._vector, out)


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
