"""From the optimiser's values of a design field to the physical ones: filtered, then sharpened.

The filter solves (M + r² K) f = M q with a lumped M. With r = `filter` / √12 it spreads a point as
far as a cone of radius `filter` does. Sharpening maps the range, scaled to s in [-1, 1], to itself
by tanh(β s / 2) / tanh(β / 2), which tends to a step as β grows.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.solver import Solver
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.problem.entries import Variable
from bcp_dolfinx.space.operators import Operators

SHARPNESS = (0.0, 4.0, 8.0, 16.0, 32.0, 64.0)
"""β in each stage."""
_OVERSHOOT = 1e-9  # of the range: more than a solver's error


class Design:
    """Methods are collective in space. `slopes` are those that `physical` gives."""

    def __init__(
        self,
        entry: Variable,
        operators: Operators,
        unknowns: Unknowns,
        mass: sp.csr_array,
        stiffness: sp.csr_array,
    ) -> None:
        self._entry, self._kit, self._unknowns = entry, operators.kit, unknowns
        self._mass, self._stiffness = mass, stiffness

    def physical(self, values: Floats, sharpness: float) -> tuple[Floats, Floats | float]:
        """And their slopes by the filtered values."""
        entry, slopes = self._entry, 1.0
        if entry.filter:
            values = self._solve(values * self._lumped)
        if entry.range is None or not (entry.filter or entry.sharp):
            return values, slopes
        low, high = entry.range
        # On obtuse cells the filter may overshoot a little.
        clipped = values.clip(low, high)
        inside = (np.abs(values - clipped) <= _OVERSHOOT * (high - low)) * 1.0
        if entry.sharp and sharpness and high > low:
            steps = np.tanh(sharpness * ((clipped - low) / (high - low) - 0.5))
            height = np.tanh(sharpness / 2)
            clipped = (low + (high - low) * (1 + steps / height) / 2).clip(low, high)
            inside *= sharpness * (1 - steps**2) / (2 * height)
        return clipped * self._unknowns.active, inside

    def tangent(self, direction: Floats, slopes: Floats | float) -> Floats:
        return slopes * (self._solve(direction * self._lumped) if self._entry.filter else direction)

    def adjoint(self, dual: Floats, slopes: Floats | float) -> Floats:
        return self._lumped * self._solve(slopes * dual) if self._entry.filter else slopes * dual

    def _solve(self, duals: Floats) -> Floats:
        out = np.empty(duals.shape)
        self._solver.solve_rows(np.ascontiguousarray(duals), out)
        return out

    @cached_property
    def _lumped(self) -> Floats:
        """Row sums would give the vertices of quadratic elements no mass."""
        diagonal = self._mass.diagonal()
        total, trace = self._unknowns.grid.sum_in_space([self._mass.sum(), diagonal.sum()])
        return np.asarray(diagonal * (total / trace))

    @cached_property
    def _solver(self) -> Solver:
        radius = self._entry.filter or 0.0
        matrix = sp.diags_array(self._lumped) + radius**2 / 12 * self._stiffness
        return Solver(matrix, self._unknowns, "variable_", self._kit.choose())
