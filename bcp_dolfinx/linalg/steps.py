"""Solvers for the matrix of a time step, some of whose unknowns a boundary value holds."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.factor import Factor
from bcp_dolfinx.linalg.krylov import Krylov
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.linalg.refinement import Refinements
from bcp_dolfinx.linalg.selection import Choice, SolverKit
from bcp_dolfinx.linalg.solver import Solver
from bcp_dolfinx.linalg.unknowns import Unknowns

PREFIX = "state_"


class StepSolver(ABC):
    """All methods are collective in space."""

    unknowns: Unknowns

    @property
    @abstractmethod
    def iterations(self) -> int:
        """The most that a solve has taken."""

    def set_values(self, values: Floats) -> None:
        """A new matrix on the pattern. The array must stay as it is until the next call."""
        raise AssertionError("this matrix is constant")

    @abstractmethod
    def solve(
        self, rhs: Floats, out: Floats, guess: Floats | None, prescribed: Floats | None
    ) -> None:
        """`prescribed` has the values of the fixed unknowns; None means zero."""

    @abstractmethod
    def solve_transposed(self, rhs: Floats, out: Floats) -> None: ...

    def solve_roughly(self, rhs: Floats, out: Floats) -> None:
        """To a few digits, as for a step of Newton's method."""
        self.solve(rhs, out, None, None)

    def free(self, values: Floats) -> Floats:
        """A copy without the components that boundary values hold. It serves duals too."""
        return np.where(self.unknowns.active, values, 0.0)


class ConstantSolver(StepSolver):
    """For a symmetric matrix that never changes."""

    def __init__(self, matrix: sp.csr_array, unknowns: Unknowns, kit: SolverKit) -> None:
        self.unknowns, self._fixed = unknowns, np.flatnonzero(~unknowns.active)
        self._lifting = matrix[:, self._fixed].tocsc()
        self.krylov = Solver(matrix, unknowns, PREFIX, kit.choose()).krylov

    @property
    def iterations(self) -> int:
        return max(1, self.krylov.iterations)

    def solve(
        self, rhs: Floats, out: Floats, guess: Floats | None, prescribed: Floats | None
    ) -> None:
        self.krylov.solve(
            rhs if prescribed is None else rhs - self._lifting @ prescribed, out, guess
        )
        if prescribed is not None:
            out[self._fixed] = prescribed

    def solve_transposed(self, rhs: Floats, out: Floats) -> None:
        self.krylov.solve(rhs, out)


class ChangingSolver(StepSolver):
    """Tries the cheapest method that may do, and falls back on a complete factorisation.

    `symmetric` is a matrix like those to come but for their advection. `quick` is tried first.
    """

    def __init__(
        self,
        pattern: Pattern,
        symmetric: sp.csr_array,
        unknowns: Unknowns,
        choice: Choice,
        quick: Refinements | None,
    ) -> None:
        self.unknowns, self._fixed = unknowns, np.flatnonzero(~unknowns.active)
        self._pattern, self._symmetric, self._choice = pattern, symmetric, choice
        self._matrix, self._quick = pattern.matrix(pattern.values_of(symmetric)), quick
        self._fallbacks: list[Any] = []
        if quick is None:
            _ = self._krylov  # collective, and wrong options are found during set-up
        self._hard_steps = 0
        self.set_values(self._matrix.data)

    @cached_property
    def _krylov(self) -> Krylov:
        matrix = self._pattern.matrix(self._pattern.values_of(self._symmetric))
        factor = Factor(self._symmetric, self.unknowns) if self._choice.own_factor else None
        krylov = Krylov(matrix, self.unknowns, PREFIX, self._choice.options, factor)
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

    def solve(
        self, rhs: Floats, out: Floats, guess: Floats | None, prescribed: Floats | None
    ) -> None:
        self._solve(rhs, out, guess, prescribed, False)

    def solve_transposed(self, rhs: Floats, out: Floats) -> None:
        self._solve(rhs, out, None, None, True)

    def _solve(
        self,
        rhs: Floats,
        out: Floats,
        guess: Floats | None,
        prescribed: Floats | None,
        transposed: bool,
    ) -> None:
        if self._quick and self._quick.try_solve(rhs, out, guess, prescribed, transposed):
            return
        if prescribed is not None:
            out.fill(0)
            out[self._fixed] = prescribed
            rhs = rhs - self._matrix @ out
        self._solve_by_ksp(rhs, out, guess, transposed)
        if prescribed is not None:
            out[self._fixed] = prescribed

    def _solve_by_ksp(
        self, rhs: Floats, out: Floats, guess: Floats | None, transposed: bool
    ) -> None:
        ksp = self._krylov.ksp
        if self._hard_steps:
            self._hard_steps -= 1
        elif self._try(ksp, rhs, out, guess, transposed):
            return
        elif self._choice.fallbacks:
            self._hard_steps = 10  # the next flows will be much like this one
        for k, options in enumerate(self._choice.fallbacks):
            if k == len(self._fallbacks):
                self._fallbacks.append(self._krylov.configure(options, with_factor=False))
            if self._try(ksp := self._fallbacks[k], rhs, out, None, transposed):
                return
        raise self._krylov.failure(ksp)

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
