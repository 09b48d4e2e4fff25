"""Solves a block's equations for the stage of one substep."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.jacobian import Jacobian, Layout
from bcp_dolfinx.engine.newton import Equations
from bcp_dolfinx.engine.system import Instant
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.linalg.arnoldi import eigenvalues
from bcp_dolfinx.linalg.steps import StepSolver

_ARNOLDI_STEPS = 40


@dataclass(frozen=True)
class Method:
    """What the physics knows about solving a block. Its functions are collective in space."""

    solver: StepSolver
    weights: Callable[[Floats, float], Floats | float]
    """Of the entries in Newton's norm, from the sizes of the entries and the shift."""
    total: Callable[[Floats], Floats]
    """The sum over ranks."""
    find_root: Callable[[Equations, Floats], Floats]
    mass: Callable[[], sp.csr_array]
    """Of the pseudo-time in which a steady problem may evolve."""
    is_singular: Callable[[sp.csr_array], bool] | None
    explain: Callable[[Moment, Floats], str]
    """Why no root was found."""
    may_grow: Callable[[], bool]
    """False if all disturbances are known to decay."""


class StageSolver:
    """Blocks whose matrices are the same may share one, and with it their factors."""

    def __init__(self, layout: Layout, jacobian: Jacobian, method: Method) -> None:
        self._layout, self._jacobian, self._method = layout, jacobian, method
        self.solver, self._is_steady = method.solver, layout.system.clock.rule.is_steady
        self.is_constant = jacobian.is_constant and not self._is_steady
        self._linearised_at: Hashable = None
        self._matrix: sp.csr_array | None = None

    @property
    def matrix(self) -> sp.csr_array:
        """H, as the solver has it."""
        if self._matrix is None:
            layout = self._layout
            shift = layout.fields[-1].stepping.of_step(1)[0].shift
            self._matrix = layout.matrix("stage", 1.0, shift)
        return self._matrix

    def linearise(self, at: Moment) -> None:
        """Give the solver H at a moment of a solution, unless it has that."""
        if not self._layout.nonlinear:
            self._update(at)
        elif (place := (at.span.inputs.serial, at.substep.number)) != self._linearised_at:
            self._jacobian.update_linear(at)
            moments = {"stage": at, "end": at.span.during(at.substep, "end")}
            self._set(self._jacobian.with_nonlinear(moments, 1.0))  # type: ignore[arg-type]
            self._linearised_at = place

    def solve(
        self,
        at: Moment | None,
        rhs: Floats,
        y: Floats,
        earlier: Floats,
        prescribed: Floats | None,
        out: Floats,
    ) -> str | None:
        """Solve H_linear Y + F_nonlinear(Y) = rhs, from ŷ = `y`. Returns why, if that fails."""
        method = self._method
        if at is not None and self._layout.nonlinear:
            self._jacobian.update_linear(at)
            equations, self._linearised_at = self._equations(at, rhs, y), None
            for weights in dict.fromkeys([at.substep.guess, (1.0,)]):
                out[:] = method.find_root(
                    equations, self.with_boundary_values(combined(weights, earlier), prescribed)
                )
                if equations.is_finite(out):
                    return None
            return method.explain(at, self.with_boundary_values(earlier[-1], prescribed))
        if at is not None:
            self._update(at)
        if not self._is_steady:
            self.solver.solve(rhs, out, y, prescribed)
        elif method.is_singular is not None and method.is_singular(self.matrix):
            return ""
        else:
            self.correct(rhs, self.with_boundary_values(y, prescribed), out)
        return None

    def growth(self, at: Moment) -> float:
        """The largest real part of λ with (λ M + H) x = 0, among the λ nearest to 0, or else 0."""
        if not self._method.may_grow():
            return 0.0
        mass = self._method.mass()

        def apply(x: Floats) -> Floats:
            self.solver.solve(mass @ x, found := np.empty(len(x)), None, None)
            return found

        self.linearise(at)
        start = apply(self.solver.unknowns.noise)
        inverses, errors = eigenvalues(apply, start, self._method.total, _ARNOLDI_STEPS)
        sizes = np.abs(inverses)
        is_certain = (-inverses.real > 10 * errors) & (sizes > 1e-6 * sizes.max(initial=0))
        return float((-1 / inverses[is_certain]).real.max(initial=0))

    def with_boundary_values(self, guess: Floats, prescribed: Floats | None) -> Floats:
        """With the boundary values in place."""
        start = self.solver.free(guess)
        if prescribed is not None:
            start[self._layout.fixed] += prescribed
        return start

    def correct(self, rhs: Floats, start: Floats, out: Floats) -> None:
        """Solve H Y = rhs for the change from `start`, which keeps any mean that is left free."""
        self.solver.solve(rhs - self.matrix @ start, out, None, None)
        out += start

    def _update(self, at: Moment) -> None:
        if not self._jacobian.is_constant and self._jacobian.update_linear(at):
            self._matrix = self._jacobian.linear
            self.solver.set_values(self._matrix.data)

    def _set(self, values: Floats) -> None:
        self._matrix = self._layout.pattern.matrix(values)
        self.solver.set_values(values)

    @cached_property
    def _mass_values(self) -> Floats:
        return self._layout.pattern.values_of(self._method.mass())

    def _equations(self, at: Moment, rhs: Floats, y: Floats) -> Equations:
        layout, jacobian, substep = self._layout, self._jacobian, at.substep
        instants = {one.instant for one in layout.nonlinear}

        def moments(stage: Floats) -> dict[Instant, Moment]:
            change = stage - y
            rate, found = substep.shift * change, dict[Instant, Moment]()
            if "stage" in instants:
                found["stage"] = at.but(layout.named(stage, rate))
            if "end" in instants:
                found["end"] = at.but(layout.named(y + change / substep.theta, rate))
                found["end"].theta = 1.0
            return found

        def defect(stage: Floats, share: float) -> Floats:
            found, moment = rhs - jacobian.linear @ stage, moments(stage)
            for term, _, rows, instant in layout.nonlinear if share else ():
                term.add_residual(moment[instant], -share, found[rows])
            return np.asarray(found)

        def linearise(stage: Floats, share: float, shift: float) -> None:
            values = jacobian.with_nonlinear(moments(stage), share)
            self._set(values + shift * self._mass_values if shift else values)

        def solve(dual: Floats) -> Floats:
            self.solver.solve_roughly(dual, change := np.empty(len(y)))
            return change

        def weights(sizes: Floats) -> Floats | float:
            return self._method.weights(sizes, substep.shift)

        return Equations(defect, linearise, solve, weights, self._method.total)


def combined(weights: tuple[float, ...], rows: Floats) -> Floats:
    """Of the last rows, the latest first."""
    if len(weights) == 1:
        return rows[-1]  # type: ignore[no-any-return]
    return np.asarray(weights @ rows[: -len(weights) - 1 : -1])
