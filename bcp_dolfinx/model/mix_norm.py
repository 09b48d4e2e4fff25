"""The H⁻¹ norm of a function less its mean, which is small once the function is well mixed."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.linalg.solver import Solver
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.space.operators import Operators


class MixNorm:
    """‖e‖² = ∫ |∇ψ|², where -Δψ = e - mean(e) with no flux. Each piece has its own mean."""

    def __init__(
        self, operators: Operators, mass: RowProduct, stiffness: sp.csr_array, simplices: Indices
    ) -> None:
        """On the coarse cells or facets `simplices`, over which the matrices integrate."""
        self._operators, self._mass, self._stiffness, part = (
            operators,
            mass,
            stiffness,
            operators.part,
        )
        piece_of_vertex, anchors = part.levels.pieces(simplices)
        self._held = np.isin(part.keys, anchors) | ~part.marked(simplices)
        self._pieces = part.at_nodes(piece_of_vertex).clip(0)
        entries = mass.matrix.sum(axis=1), (np.arange(len(part)), self._pieces)
        self._integrals = sp.csr_array(entries, (len(part), len(anchors)))

    # Both are built on first use, since only the last time group may ever need them.
    @cached_property
    def _solver(self) -> Solver:
        unknowns, kit = self._operators.unknowns.without(self._held), self._operators.kit
        return Solver(self._stiffness, unknowns, "mix_", kit.choose())

    @cached_property
    def _measures(self) -> Floats:
        return self._operators.grid.sum_in_space(self._integrals.sum(axis=0))

    def __call__(self, rows: Floats) -> Floats:
        potential = self._mass(self._mean_free(rows))
        self._solver.solve_rows(potential, potential)
        return self._mass(self._mean_free(potential))

    def _mean_free(self, rows: Floats) -> Floats:
        integrals = self._operators.grid.sum_in_space(np.ascontiguousarray(rows @ self._integrals))
        return np.ascontiguousarray(rows - (integrals / self._measures)[:, self._pieces])
