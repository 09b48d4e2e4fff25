"""shift M u + ν K u + θ N(u) + Bᵀ p = load and B u = 0, by Newton's method.

θ is one but for the continuation. UFL derives the Jacobian of the convection N, which also serves
the sensitivity and the adjoint.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.newton import System, newton
from bcp_dolfinx.errors import SolverError
from bcp_dolfinx.physics.flow.forms import VelocityMatrix, convection
from bcp_dolfinx.physics.flow.saddle import Resistance, Saddle
from bcp_dolfinx.physics.flow.stokes import Stokes
from bcp_dolfinx.space.assembler import CompiledForm, derivative

# Continuation ends when it can no longer raise the Reynolds number by this share.
_LEAST_GAIN = 0.02
_MOST_STAGES = 60
_INNER_TOLERANCE = 1e-6


class FlowFailure(SolverError):
    """Raised on all ranks of a time group alike."""


class NavierStokes:
    """Between the walls of `stokes`. All methods are collective in space, and work on stacks."""

    def __init__(self, stokes: Stokes, *, steady: bool) -> None:
        self._stokes, self.walls, self.is_steady = stokes, stokes.walls, steady
        self._operators = operators = stokes.walls.operators
        on = operators.assembler
        self.mass = operators.for_vectors(operators.fluid_mass)
        self._velocity = u = fem.Function(on.vector_space)
        form = convection(u, ufl.TestFunction(on.vector_space), operators.fluid)
        self._convection = CompiledForm(on, form)
        self._tangent = VelocityMatrix(
            operators, derivative(form, u, ufl.TrialFunction(on.vector_space))
        )
        self._length = float(np.ptp(operators.domain.mesh.bounds, axis=0).min())
        self._saddle: Saddle | None = None
        self._factored: object = None

    def solve(self, start: Floats, load: Floats, shift: float = 0.0, theta: float = 1.0) -> Floats:
        """From a `start` that is right where the walls fix it. NaN if Newton's method fails."""
        on, linear = self._operators.assembler, self._stokes.viscous + shift * self.mass

        def unbalanced(u: Floats) -> Floats:
            left = load - linear @ u
            on.load(self._velocity, u)
            self._convection.add(-theta, left)
            return np.asarray(left)

        jacobian = partial(self._jacobian, shift=shift, theta=theta)
        return self._iterate(unbalanced, jacobian, start, shift, (shift, theta))

    def continued(self, start: Floats, load: Floats) -> Floats:
        """The steady flow that is reached from Stokes flow by raising the Reynolds number."""
        reached, gain = 0.0, 1.0
        if not self.is_finite(stack := self.solve(start, load, theta=0.0)):
            raise FlowFailure("the solver failed even on Stokes flow, at a Reynolds number of 0.")
        for _ in range(_MOST_STAGES):
            theta = min(reached + gain, 1.0)
            if self.is_finite(trial := self.solve(stack, load, theta=theta)):
                if theta == 1:
                    return trial
                stack, reached, gain = trial, theta, 2 * gain
            elif (gain := (theta - reached) / 4) < _LEAST_GAIN * reached:
                break
        reynolds = self.reynolds(stack)
        raise FlowFailure(
            "Newton's method found no steady Navier-Stokes flow: continuation reached a Reynolds "
            f"number of {reached * reynolds:.3g} out of {reynolds:.3g} (the top speed times the "
            "domain's least width, over the viscosity). Raise mesh.refine or flow.viscosity; or "
            "the flow may not be steady, and needs time.end, time.steps and flow.initial."
        )

    def linearised(
        self, about: Floats, start: Floats, load: Floats, shift: float, *, transposed: bool = False
    ) -> tuple[Floats, Floats]:
        """The solution of the linearised equations, and the dual force with which the walls act."""
        width = self.walls.width
        matrix = self._jacobian(about[:width], shift, 1.0)
        matrix = matrix.T.tocsr() if transposed else matrix
        kind = (shift, "transposed" if transposed else 1.0)
        stack = self._iterate(lambda u: load - matrix @ u, lambda _: matrix, start, shift, kind)
        if not self.is_finite(stack):
            raise SolverError(
                "the linearised Navier-Stokes equations could not be solved, at a Reynolds number "
                f"of {self.reynolds(about):.3g}. Raise mesh.refine, time.steps or flow.viscosity."
            )
        return stack, matrix @ stack[:width] + stack[width:] @ self.walls.divergence - load

    def reynolds(self, stack: Floats) -> float:
        u = stack[: self.walls.width].reshape(-1, self._operators.dimension)
        top = max(self._operators.grid.space.allgather(np.vecdot(u, u).max(initial=0)))
        return float(np.sqrt(top) * self._length / self._stokes.viscosity)

    def is_finite(self, values: Floats) -> bool:
        return bool(np.isfinite(self._operators.grid.sum_in_space(values.sum())))

    def close(self) -> None:
        """Free the solver, until it is needed again."""
        if self._saddle is not None:
            self._saddle.close()
        self._saddle = self._factored = None

    def _jacobian(self, u: Floats, shift: float, theta: float) -> sp.csr_array:
        self._operators.assembler.load(self._velocity, u)
        return sp.csr_array(self._stokes.viscous + shift * self.mass + theta * self._tangent())

    @np.errstate(all="ignore")
    def _iterate(
        self,
        unbalanced: Callable[[Floats], Floats],
        jacobian: Callable[[Floats], sp.csr_array],
        start: Floats,
        shift: float,
        kind: object,
    ) -> Floats:
        """The factor of an earlier step of the same `kind` often serves, and is tried first."""
        walls, width, viscosity = self.walls, self.walls.width, self._stokes.viscosity
        # The pressure counts only where it is all there is, as when it balances the whole force.
        weight = 1e-3 / (viscosity / self._length + shift * self._length)
        scales = np.repeat([1.0, weight], [width, len(start) - width])
        first = scales * start

        def defect(scaled: Floats) -> Floats:
            u, pressure = scaled[:width], scaled[width:] / weight
            return np.append(unbalanced(u) - pressure @ walls.divergence, -(walls.divergence @ u))

        def linearise(scaled: Floats, rate: float) -> None:
            if not (scaled is first and self._factored == kind):
                self._factor(jacobian(scaled[:width]), Resistance(viscosity, shift))
                self._factored = kind

        def solve(dual: Floats) -> Floats:
            assert self._saddle is not None
            return scales * self._saddle.solve(dual)

        total = self._operators.grid.sum_in_space
        system = System(defect, linearise, solve, lambda value: float(total(value)))
        may_serve = shift and self._stokes.direct and self._factored == kind
        if not (may_serve and self.is_finite(found := newton(system, first))):
            self._factored = None
            found = newton(system, first)
        return found / scales

    def _factor(self, matrix: sp.csr_array, like: Resistance) -> None:
        if self._saddle is not None:
            self._saddle.set_matrix(matrix, like)
            return
        stokes, d, pattern = self._stokes, self._operators.dimension, self._operators.pattern
        room = sp.csr_array(sp.kron(pattern.matrix(np.ones(len(pattern))), np.ones((d, d)), "csr"))
        drift = stokes.drift if self.is_steady else None
        self._saddle = Saddle(
            self.walls, matrix, like, stokes.direct, drift, room, _INNER_TOLERANCE
        )
