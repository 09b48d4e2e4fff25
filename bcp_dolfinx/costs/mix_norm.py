"""The H⁻¹ norm of a function less its mean, which is small once the function is well mixed."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.solver import MULTIGRID, Solver
from bcp_dolfinx.pde.operators import Operators


class MixNorm:
    """‖e‖² = ∫ |∇ψ|², where -Δψ = e - mean(e) with no flux. Each piece has its own mean."""

    def __init__(self, operators: Operators, direct: bool) -> None:
        self._operators, self._direct = operators, direct
        part, levels = operators.part, operators.part.levels
        self._pieces = levels.piece_of_vertex[part.vertices]
        shape = len(part), levels.piece_of_vertex.max() + 1
        entries = operators.lumped_mass, (np.arange(len(part)), self._pieces)
        self._integrals = sp.csr_array(entries, shape)

    # Both are built on first use, since only the last time group ever needs them.
    @cached_property
    def _solver(self) -> Solver:
        operators, part = self._operators, self._operators.part
        unknowns = operators.unknowns.without(part.levels.anchors[part.vertices])
        return Solver(operators.stiffness, unknowns, "mix_", None if self._direct else MULTIGRID)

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
