"""Crank-Nicolson: second order, and stable at any step.

A step solves for the mean ŷ of y_{n-1} and y_n:

    H(v) ŷ = (2/Δt) M y_{n-1} + source,    H(v) = (2/Δt + a0) M + ν K + A(v).

Only the values of H change with v, and they follow from the edge fluxes in one pass.
"""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.linalg.factor import Factor
from bcp_dolfinx.linalg.krylov import Krylov, Options, user_options
from bcp_dolfinx.linalg.refinement import IncompleteRefinement
from bcp_dolfinx.linalg.solver import MULTIGRID
from bcp_dolfinx.pde.advection import Advection
from bcp_dolfinx.pde.conservative import ConservativeAdvection
from bcp_dolfinx.pde.operators import Operators
from bcp_dolfinx.problem.tables import Equation
from bcp_dolfinx.stack.kernels import kernel

_TOLERANCE = 1e-12
_GMRES: Options = {
    "ksp_type": "gmres",
    "ksp_rtol": _TOLERANCE,
    "ksp_max_it": 60,
    "ksp_gmres_restart": 60,
}
# Beyond this ratio of stiffness to mass, an incomplete factor takes too many iterations.
_DIFFUSIVE = 6.0


class CrankNicolson:
    centre: ClassVar[float] = 0.5
    is_explicit: ClassVar[bool] = False

    def __init__(
        self,
        operators: Operators,
        advection: Advection,
        equation: Equation,
        dt: float,
        fixed: Mask,
        direct: bool,
    ) -> None:
        assert isinstance(advection, ConservativeAdvection)
        self.advection: Advection = advection
        self._fluxes = advection.fluxes
        self._operators = operators
        self._rate = 2 / dt
        self._fixed = np.flatnonzero(fixed)
        still = operators.implicit_part(self._rate + equation.reaction, equation.diffusion)
        self._matrix, self._slots = _on_edge_pattern(still, advection.edges)
        self._still = self._matrix.data.copy()
        self._hard_steps = 0
        self._rhs, self._mean = np.empty((2, len(fixed)))

        unknowns = operators.unknowns.without(fixed)
        stiffness, mass = operators.grid.sum_in_space(
            [operators.stiffness.diagonal().sum(), operators.mass.diagonal().sum()]
        )
        factor, options, serial = None, dict(_GMRES), operators.grid.space.size == 1
        self._quick: IncompleteRefinement | None = None
        if equation.diffusion * stiffness < _DIFFUSIVE * self._rate * mass:
            options["pc_type"] = "ilu" if serial else "asm"
            if serial and not user_options("state_"):
                self._quick = IncompleteRefinement(self._matrix, fixed, _TOLERANCE)
        elif direct:
            factor = Factor(still, unknowns)
        else:
            options = {**MULTIGRID, **_GMRES}
        self._solver = Krylov(self._matrix, unknowns, "state_", options, factor)
        # Where diffusion dominates, the preconditioner of the fluid at rest serves every step.
        self._solver.ksp.pc.setReusePreconditioner(self._solver.ksp.pc.getType() == "gamg")

    @property
    def iterations(self) -> int:
        return max(self._solver.iterations, self._quick.iterations if self._quick else 0)

    def advance(
        self, v: Floats, previous: Floats, source: Floats, boundary: Floats | None, out: Floats
    ) -> None:
        rhs, mean = self._rhs, self._mean
        self._set_matrix(v, 1.0)
        self._operators.apply_mass.single(previous, rhs)
        rhs *= self._rate
        rhs += source
        mean[:] = previous
        mean[self._fixed] = (previous[self._fixed] + (0 if boundary is None else boundary)) / 2
        self._solve(rhs, mean)
        mean *= 2
        np.subtract(mean, previous, out=out)
        out[self._fixed] = 0 if boundary is None else boundary

    def retreat(self, v: Floats, source: Floats, carried: Floats, out: Floats) -> None:
        # L = H/2 and E = (2/Δt) M - H/2.
        rhs = np.add(source, carried, out=self._rhs)
        self._set_matrix(v, -1.0)
        out.fill(0)
        self._solve(rhs, out)
        out *= 2
        self._operators.apply_mass.single(out, carried)
        carried *= self._rate
        carried -= rhs

    def advected(self, previous: Floats, current: Floats) -> Floats:
        return (previous + current) / 2

    def _set_matrix(self, v: Floats, sign: float) -> None:
        """H(v), or with a negative sign its transpose."""
        _fill(self._still, self._slots, self._fluxes(v), sign, self._matrix.data)

    def _solve(self, rhs: Floats, x: Floats) -> None:
        """`x` brings a guess, and the values at the fixed vertices."""
        guess = x.copy()
        if self._quick and self._quick.try_solve(self._matrix.data, rhs, x):
            return
        known = np.zeros_like(guess)
        known[self._fixed] = guess[self._fixed]
        self._solve_by_ksp(rhs - self._matrix @ known if known.any() else rhs, x, guess)
        x += known

    def _solve_by_ksp(self, rhs: Floats, out: Floats, guess: Floats) -> None:
        solver = self._solver
        solver.set_values(self._matrix.data)
        if self._hard_steps:
            self._hard_steps -= 1
        elif solver.try_solve(solver.ksp, rhs, out, guess):
            return
        elif user_options(solver.prefix):
            raise solver.failure(solver.ksp)
        else:
            self._hard_steps = 10  # the next flows will be much like this one
        if not solver.try_solve(self._last_resort, rhs, out):
            raise solver.failure(self._last_resort)

    @cached_property
    def _last_resort(self) -> Any:
        """A complete factorisation at each step, for a flow that crosses many cells in one."""
        options = {**_GMRES, "pc_type": "lu"}
        if self._operators.grid.space.size > 1:
            options["pc_factor_mat_solver_type"] = "mumps"
        return self._solver.configure(options, with_factor=False)


def _on_edge_pattern(matrix: sp.csr_array, edges: Indices) -> tuple[sp.csr_array, Indices]:
    """The matrix with room for every edge, and where each edge's ii, ij, ji and jj are stored."""
    size = matrix.shape[0]
    i, j = edges.astype(np.int64).T
    wanted = np.column_stack([i * size + i, i * size + j, j * size + i, j * size + j])
    keys = np.unique(wanted)
    entries = matrix.tocoo()
    values = np.zeros(len(keys))
    values[np.searchsorted(keys, entries.row.astype(np.int64) * size + entries.col)] = entries.data
    starts = np.searchsorted(keys, np.arange(size + 1) * size)
    pattern = sp.csr_array((values, keys % max(size, 1), starts), matrix.shape)
    return pattern, np.searchsorted(keys, wanted).astype(np.uint32)


@kernel
def _fill(still: Floats, slots: Indices, fluxes: Floats, sign: float, out: Floats) -> None:
    for k in range(len(still)):
        out[k] = still[k]
    for edge in range(len(fluxes)):
        flux = fluxes[edge]
        out[slots[edge, 0]] -= flux
        out[slots[edge, 1]] += sign * flux
        out[slots[edge, 2]] -= sign * flux
        out[slots[edge, 3]] += flux
