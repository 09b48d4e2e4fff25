"""The H⁻¹ norm of a function less its mean, which is small once the function is well mixed."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.elements.operators import Operators
from bcp_dolfinx.linalg.solver import Solver


class MixNorm:
    """‖e‖² = ∫ |∇ψ|², where -Δψ = e - mean(e) with no flux. Each piece has its own mean."""

    def __init__(self, operators: Operators) -> None:
        self._operators, part = operators, operators.part
        piece_of_vertex, self._anchors = part.levels.pieces()
        self._pieces = part.at_nodes(piece_of_vertex)
        entries = operators.weights, (np.arange(len(part)), self._pieces)
        self._integrals = sp.csr_array(entries, (len(part), len(self._anchors)))

    # Both are built on first use, since only the last time group ever needs them.
    @cached_property
    def _solver(self) -> Solver:
        operators, part = self._operators, self._operators.part
        unknowns = operators.unknowns.without(np.isin(part.keys, self._anchors))
        return Solver(operators.stiffness, unknowns, "mix_", operators.kit.choose())

    @cached_property
    def _measures(self) -> Floats:
        return self._operators.grid.sum_in_space(self._integrals.sum(axis=0))

    def __call__(self, rows: Floats) -> Floats:
        potential = self._operators.apply_mass(self._mean_free(rows))
        self._solver.solve_rows(potential, potential)
        return self._operators.apply_mass(self._mean_free(potential))

    def _mean_free(self, rows: Floats) -> Floats:
        integrals = self._operators.grid.sum_in_space(np.ascontiguousarray(rows @ self._integrals))
        return np.ascontiguousarray(rows - (integrals / self._measures)[:, self._pieces])
