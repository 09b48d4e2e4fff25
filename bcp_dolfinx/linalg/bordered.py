"""Singular matrices, bordered by the means that settle what they leave free."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.linalg.steps import StepSolver


class NullSpace(NamedTuple):
    """A dual row of each kind for every free mode, such as a constant or a rigid motion."""

    means: Floats
    """Solutions have none of these, and any net load is spread in their shape."""
    pins: Floats
    """Each marks one entry, on one rank. The modes are independent at these entries."""
    spring: Floats
    """For each, the penalty on its pin: about the size of the matrix's diagonal."""

    @classmethod
    def empty(cls, size: int) -> "NullSpace":
        return cls(np.zeros((0, size)), np.zeros((0, size)), np.zeros(0))

    def placed(self, start: int, size: int) -> "NullSpace":
        """Within longer vectors."""
        padding = [(0, 0), (start, size - start - self.means.shape[1])]
        return NullSpace(np.pad(self.means, padding), np.pad(self.pins, padding), self.spring)

    @property
    def springs(self) -> sp.csr_array:
        """What makes the matrix regular."""
        return sp.csr_array(sp.diags_array(self.spring @ self.pins))


class BorderedSolver(StepSolver):
    """Solves A x + Cᵀ λ = b and C x = 0, for the `means` C.

    The solver within has A plus the springs. By Woodbury's formula, two more solves for each mode
    take their effect back.
    """

    def __init__(self, within: StepSolver, null: NullSpace, pattern: Pattern | None) -> None:
        """Without a `pattern`, the matrix is constant."""
        self.within, self.unknowns = within, within.unknowns
        self._sum = within.unknowns.grid.sum_in_space
        means = null.means / self._sum(np.abs(null.means).sum(axis=1))[:, None]
        self._loads = np.vstack([means, null.pins])
        self._compliance = np.diag(np.append(0 * null.spring, 1 / null.spring))
        springs = null.springs
        springs.eliminate_zeros()
        self._springs = 0.0 if pattern is None else pattern.values_of(springs)
        self._responses: dict[bool, Floats] = {}

    @property
    def iterations(self) -> int:
        return self.within.iterations

    def free(self, values: Floats) -> Floats:
        return self.within.free(values)

    def set_values(self, values: Floats) -> None:
        self.within.set_values(values + self._springs)
        self._responses.clear()

    def solve(
        self, rhs: Floats, out: Floats, guess: Floats | None, prescribed: Floats | None
    ) -> None:
        self.within.solve(rhs, out, None, prescribed)
        self._correct(out, False)

    def solve_transposed(self, rhs: Floats, out: Floats) -> None:
        self.within.solve_transposed(rhs, out)
        self._correct(out, True)

    def _correct(self, out: Floats, transposed: bool) -> None:
        if transposed not in self._responses:
            responses = np.empty(self._loads.shape)
            for load, response in zip(self._loads, responses, strict=True):
                if transposed:
                    self.within.solve_transposed(load, response)
                else:
                    self.within.solve(load, response, None, None)
            self._responses[transposed] = responses
        responses = self._responses[transposed]
        pairs = self._sum(self._loads @ np.vstack([responses, out]).T)
        try:
            out -= np.linalg.solve(pairs[:, :-1] - self._compliance, pairs[:, -1]) @ responses
        except np.linalg.LinAlgError:
            out.fill(np.nan)
