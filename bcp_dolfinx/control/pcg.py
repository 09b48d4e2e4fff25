"""The projection by the paper's preconditioned CG, DG1–DG5, on a block of intervals at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import SolverError
from bcp_dolfinx.linalg.solver import Solver
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.runtime.grid import Grid

_MAX_ITERATIONS = 1000


@dataclass(frozen=True)
class SchurPreconditioner:
    """A coarse Poisson solve, plus Cahouet and Chabard's mass term when flows must be smooth."""

    weight: float
    poisson: Solver
    smoothness: float
    mass: Solver | None

    def __call__(self, residuals: Floats) -> Floats:
        result = self.weight * _solved(self.poisson, residuals) if self.weight else 0 * residuals
        if self.mass is not None:
            result += self.smoothness * _solved(self.mass, residuals)
        return result


class PcgProjection:
    def __init__(
        self,
        solve_velocity: Callable[[Floats, Floats], None],
        constraint: sp.csr_array,
        precondition: SchurPreconditioner,
        grid: Grid,
        tolerance: float,
    ) -> None:
        self._solve_velocity, self._precondition = solve_velocity, precondition
        self._divergence, self._gradient = RowProduct(constraint), RowProduct(constraint.T)
        self._grid, self._tolerance = grid, tolerance
        self._multipliers: dict[int, Floats] = {}
        self.iterations = 0

    def __call__(self, duals: Floats, out: Floats, rows: slice | None = None) -> None:
        # DG1: the multiplier of the previous gradient is a good start.
        multiplier = np.zeros((len(duals), self._divergence.matrix.shape[0]))
        if rows is not None:
            multiplier = self._multipliers.setdefault(rows.start, multiplier)
        # DG2
        duals = duals - self._gradient(multiplier)
        self._solve_velocity(duals, out)
        divergence = self._divergence(out)
        direction = self._precondition(divergence)
        squares = self._dots(direction, divergence)
        # Unlike the paper's max(1, ·), the size of the flow itself does not depend on units.
        goal = self._tolerance**2 * np.maximum(squares, self._dots(duals, out))

        for iteration in range(_MAX_ITERATIONS):
            if not (going := squares > goal).any():
                self.iterations = max(self.iterations, iteration)
                return
            # DG3
            change = self._gradient(direction)
            self._solve_velocity(change, change)
            divergence_change = self._divergence(change)
            step = _ratio(squares, self._dots(direction, divergence_change), going)
            # DG4
            multiplier += step * direction
            out -= np.multiply(change, step, out=change)
            divergence -= step * divergence_change
            residual = self._precondition(divergence)
            # DG5
            previous, squares = squares, self._dots(residual, divergence)
            direction = residual + _ratio(squares, previous, going) * direction
        raise SolverError(
            f"the projection did not converge in {_MAX_ITERATIONS} iterations. "
            'Try solver.projection = "direct".'
        )

    def _dots(self, a: Floats, b: Floats) -> Floats:
        return self._grid.sum_in_space(np.vecdot(a, b))


def _solved(solver: Solver, duals: Floats) -> Floats:
    out = np.empty_like(duals)
    solver.solve_rows(duals, out)
    return out


def _ratio(top: Floats, bottom: Floats, going: np.ndarray) -> Floats:
    """A column of factors, zero for the rows that have converged."""
    return np.divide(top, bottom, where=going, out=np.zeros_like(top))[:, None]
