"""Parts of the varying terms that need not be assembled again while the flow stays the same."""

from collections.abc import Sequence

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.engine.term import Term
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.symbols import Moment

# Two matrices cost about as much to assemble as this many vectors.
_WORTH_A_MATRIX = 9


def reuse_of(clock: Clock, operators: Operators) -> float:
    """How many substeps share a flow."""
    timeline = clock.timeline
    flows = timeline.count if operators.domain.flow_ages else timeline.interval_count
    return timeline.count * clock.stride / flows


class Offsets:
    """What linear terms come to at a state and a rate of zero."""

    def __init__(self, terms: Sequence[Term], size: int) -> None:
        self._terms, self._total = [t for t in terms if t.traits.forces], np.zeros(size)
        self._ages = any(term.traits.ages for term in self._terms)
        self._velocity: Floats | None = None

    def add(self, at: Moment, factor: float, out: Floats) -> None:
        if not self._terms:
            return
        if self._ages or at.velocity is not self._velocity:
            self._total.fill(0)
            for term in self._terms:
                term.add_residual(at, 1.0, self._total)
            self._velocity = at.velocity
        out += factor * self._total


class Stored:
    """∂F/∂ẏ of the terms that have one: as a matrix, if it serves enough substeps."""

    def __init__(self, terms: Sequence[Term], pattern: Pattern, shift: float, reuse: float) -> None:
        self._terms, self._shift = [t for t in terms if t.traits.needs_rate], shift
        changes = any(t.traits.matrix_ages or t.traits.nonlinear for t in self._terms)
        self._is_kept = bool(self._terms and shift) and not changes and reuse >= _WORTH_A_MATRIX
        if self._is_kept:
            self._matrix = pattern.matrix(np.zeros(len(pattern)))
            self._transpose = self._matrix.T  # shares the values
        self._velocity: Floats | None = None

    def add(self, at: Moment, rate: Floats, factor: float, out: Floats) -> None:
        if not self._is_kept:
            for term in self._terms:
                term.add_tangent(at, at._replace(state=0 * rate, rate=rate), factor, out)
        elif self._assemble(at):
            out += factor * (self._matrix @ rate)

    def add_transposed(self, at: Moment, p: Floats, factor: float, out: Floats) -> None:
        if not self._is_kept:
            for term in self._terms:
                term.add_transposed(at, p, 0.0, factor, out)
        elif self._assemble(at):
            out += factor * (self._transpose @ p)

    def _assemble(self, at: Moment) -> bool:
        """Whether the matrix has any entry."""
        if at.velocity is not self._velocity:
            values, by_state = self._matrix.data, np.zeros(self._matrix.nnz)
            values.fill(0)
            for term in self._terms:
                term.add_jacobian(at, self._shift, values)
                term.add_jacobian(at, 0.0, by_state)
            values -= by_state
            values /= self._shift
            self._velocity, self._has_entries = at.velocity, bool(values.any())
        return self._has_entries
