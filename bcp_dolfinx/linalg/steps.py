"""Solvers for the matrix of a time step, some of whose unknowns a boundary value holds."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.factor import Factor
from bcp_dolfinx.linalg.krylov import Krylov, Options, user_options
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.linalg.refinement import Refinements
from bcp_dolfinx.linalg.solver import MULTIGRID, MUMPS, Solver, SolverKit
from bcp_dolfinx.linalg.unknowns import Unknowns

_PREFIX = "state_"
_TOLERANCE = 1e-12
_GMRES: Options = {
    "ksp_type": "gmres",
    "ksp_rtol": _TOLERANCE,
    "ksp_max_it": 60,
    "ksp_gmres_restart": 60,
}
_LU: Options = {"ksp_type": "preonly", "pc_type": "lu"}
# Unlike multigrid, an incomplete factor only gains from strong advection.
_PATIENT: Options = {
    "ksp_type": "bcgsl",
    "ksp_rtol": _TOLERANCE,
    "ksp_max_it": 2000,
    "pc_type": "asm",
    "sub_pc_factor_levels": 1,
}
# Beyond this ratio of stiffness to mass, PETSc's ILU(0) takes too many iterations.
_DIFFUSIVE = 6.0
# From this many solves with one matrix, a complete factor repays its time.
_WORTH_A_FACTOR = 24


class StepSolver(Protocol):
    @property
    def iterations(self) -> int:
        """The most that a solve has taken."""

    def set_values(self, values: Floats) -> None:
        """A new matrix on the pattern. The array must stay as it is until the next call."""

    def solve(self, rhs: Floats, out: Floats, guess: Floats | None, held: Floats | None) -> None:
        """`held` has the values of the fixed unknowns; None means zero."""

    def solve_transposed(self, rhs: Floats, out: Floats) -> None: ...


class ConstantSolver:
    """For a symmetric matrix that never changes."""

    def __init__(self, matrix: sp.csr_array, unknowns: Unknowns, kit: SolverKit) -> None:
        self._fixed = np.flatnonzero(~unknowns.active)
        self._lifting = matrix[:, self._fixed].tocsc()
        self.krylov = Solver(matrix, unknowns, _PREFIX, kit.choose()).krylov

    @property
    def iterations(self) -> int:
        return max(1, self.krylov.iterations)

    def set_values(self, values: Floats) -> None:
        raise AssertionError("this matrix is constant")

    def solve(self, rhs: Floats, out: Floats, guess: Floats | None, held: Floats | None) -> None:
        self.krylov.solve(rhs if held is None else rhs - self._lifting @ held, out, guess)
        if held is not None:
            out[self._fixed] = held

    def solve_transposed(self, rhs: Floats, out: Floats) -> None:
        self.krylov.solve(rhs, out)


class ChangingSolver:
    """Tries the cheapest method that may do, and falls back on a complete factorisation.

    `still` is a symmetric matrix like those to come but for their advection, `stiffness` the
    ratio of its diffusion to its mass, and `reuse` the number of solves expected of each matrix.
    `quick` is tried before PETSc, unless the user has given PETSc options.
    """

    def __init__(
        self,
        pattern: Pattern,
        still: sp.csr_array,
        unknowns: Unknowns,
        kit: SolverKit,
        stiffness: float,
        reuse: float,
        quick: Refinements | None,
    ) -> None:
        self._pattern, self._fixed = pattern, np.flatnonzero(~unknowns.active)
        self._matrix = matrix = pattern.matrix(pattern.values_of(still))
        serial, is_free = unknowns.grid.space.size == 1, not user_options(_PREFIX)
        # PETSc's own LU is the faster, but cannot pivot, which a steady flow may need.
        self._complete = _LU if serial and np.isfinite(stiffness) else MUMPS
        if not kit.direct:
            self._complete = _PATIENT
        self._quick = quick if is_free else None
        is_refactored = reuse < _WORTH_A_FACTOR
        has_factor, options = False, dict(_GMRES)
        if is_free and not is_refactored and (kit.direct or np.isinf(stiffness)):
            options = dict(self._complete)
        elif stiffness < _DIFFUSIVE:
            options["pc_type"] = "ilu" if serial else "asm"
        elif not kit.direct:
            options = {**MULTIGRID, **_GMRES}
        elif kit.tuned and np.isfinite(stiffness):
            has_factor = True
        else:
            options = dict(self._complete) if is_free else {**_GMRES, "pc_type": "lu"}
        self._recipe = still, unknowns, options, has_factor
        if self._quick is None:
            _ = self._krylov  # collective, and wrong options are found during set-up
        self._hard_steps = 0
        self.set_values(matrix.data)

    @cached_property
    def _krylov(self) -> Krylov:
        still, unknowns, options, has_factor = self._recipe
        matrix = self._pattern.matrix(self._pattern.values_of(still))
        factor = Factor(still, unknowns) if has_factor else None
        krylov = Krylov(matrix, unknowns, _PREFIX, options, factor)
        # Where diffusion dominates, the preconditioner of the fluid at rest serves every step.
        krylov.ksp.pc.setReusePreconditioner(krylov.ksp.pc.getType() == "gamg")
        return krylov

    @property
    def iterations(self) -> int:
        used = self._quick, vars(self).get("_krylov")
        return max(1, *(solver.iterations for solver in used if solver))

    def set_values(self, values: Floats) -> None:
        self._matrix.data = values
        if self._quick:
            self._quick.set_values(values)
        # Whether PETSc holds the transpose; None if it has an older matrix.
        self._in_petsc: bool | None = None

    def solve(self, rhs: Floats, out: Floats, guess: Floats | None, held: Floats | None) -> None:
        self._solve(rhs, out, guess, held, False)

    def solve_transposed(self, rhs: Floats, out: Floats) -> None:
        self._solve(rhs, out, None, None, True)

    def _solve(
        self, rhs: Floats, out: Floats, guess: Floats | None, held: Floats | None, transposed: bool
    ) -> None:
        if self._quick and self._quick.try_solve(rhs, out, guess, held, transposed):
            return
        if held is not None:
            out.fill(0)
            out[self._fixed] = held
            rhs = rhs - self._matrix @ out
        self._solve_by_ksp(rhs, out, guess, transposed)
        if held is not None:
            out[self._fixed] = held

    def _solve_by_ksp(
        self, rhs: Floats, out: Floats, guess: Floats | None, transposed: bool
    ) -> None:
        if self._hard_steps:
            self._hard_steps -= 1
        elif self._try(self._krylov.ksp, rhs, out, guess, transposed):
            return
        elif user_options(_PREFIX):
            raise self._krylov.failure(self._krylov.ksp)
        else:
            self._hard_steps = 10  # the next flows will be much like this one
        for ksp in ("_fallback", "_last_resort"):
            if self._try(getattr(self, ksp), rhs, out, None, transposed):
                return
        raise self._krylov.failure(self._last_resort)

    def _try(
        self, ksp: Any, rhs: Floats, out: Floats, guess: Floats | None, transposed: bool
    ) -> bool:
        is_factor = ksp.getType() == "preonly"  # which serves the transpose as well
        if self._in_petsc is None or not (is_factor or self._in_petsc == transposed):
            self._krylov.set_values(self._values(transposed))
            self._in_petsc = transposed
        return self._krylov.try_solve(ksp, rhs, out, guess, self._in_petsc != transposed)

    def _values(self, transposed: bool) -> Floats:
        values: Floats = self._matrix.data
        return values[self._pattern.mirror] if transposed else values

    @cached_property
    def _fallback(self) -> Any:
        """For a flow that crosses many cells in a step."""
        options = self._complete if self._complete is _PATIENT else {**self._complete, **_GMRES}
        return self._krylov.configure(options, with_factor=False)

    @cached_property
    def _last_resort(self) -> Any:
        return self._krylov.configure({**MUMPS, **_GMRES}, with_factor=False)


class MeanFreeSolver:
    """For a matrix that takes the constants of some pieces to zero, from the left and right.

    The solver within holds one node of each. `pieces` has a column of ones for each, and
    `weights` the columns that define their means. Solutions have no mean.
    """

    def __init__(
        self, within: StepSolver, unknowns: Unknowns, pieces: sp.csr_array, weights: sp.csr_array
    ) -> None:
        self._within, self._sum, self._pieces = within, unknowns.grid.sum_in_space, pieces
        self._means = sp.csr_array(weights / self._sum(weights.sum(axis=0)))

    @property
    def iterations(self) -> int:
        return self._within.iterations

    def set_values(self, values: Floats) -> None:
        self._within.set_values(values)

    def solve(self, rhs: Floats, out: Floats, guess: Floats | None, held: Floats | None) -> None:
        assert held is None
        self._within.solve(self._balanced(rhs), out, None, None)
        out -= self._pieces @ self._sum(out @ self._means)

    def solve_transposed(self, rhs: Floats, out: Floats) -> None:
        self._within.solve_transposed(self._balanced(rhs), out)
        out -= self._pieces @ self._sum(out @ self._means)

    def _balanced(self, rhs: Floats) -> Floats:
        return np.asarray(rhs - self._means @ self._sum(rhs @ self._pieces))
