"""One substep of the state, the sensitivity and the adjoint, for any rule and any terms.

With Y = (1 - θ) y + θ y⁺ and the shift σ = 1/(h θ), the rate is σ (Y - y), and a substep solves

    F(σ (Y - y), Y) + F_explicit(y) = load,    whose Jacobian is    H = σ ∂F/∂ẏ + ∂F/∂y.
"""

from functools import cached_property

import numpy as np

from bcp_dolfinx.arrays import Floats, Mask
from bcp_dolfinx.engine.newton import System, newton, settled
from bcp_dolfinx.engine.repeated import Offsets, Stored, reuse_of
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.engine.term import Term
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.kernels.convective import ConvectiveKernel
from bcp_dolfinx.physics.steady import Flushed, PseudoTime
from bcp_dolfinx.physics.step_solver import step_solver
from bcp_dolfinx.space.symbols import Moment


class Scheme:
    """Methods take a tick, the velocity, and the states `y` before and `y_next` after it."""

    def __init__(self, equation: Equation, clock: Clock, fixed: Mask) -> None:
        self.equation, self.clock, self.rule = equation, clock, clock.rule
        rule, entries, self._operators = clock.rule, equation.entries, equation.operators
        self.implicit = equation.group(e for e in entries if not (e.explicit and rule.is_explicit))
        self.explicit = equation.group(e for e in entries if e.explicit and rule.is_explicit)
        self.shift = clock.shift
        self._fixed, self._rhs = np.flatnonzero(fixed), np.empty(len(fixed))
        self._stage, self._zero = np.empty(len(fixed)), np.zeros(len(fixed))
        self._times = {tick: clock.time(tick) for tick in clock.ticks}

        traits, constant = self.implicit.traits, self.implicit.matrix(1.0, self.shift)
        self.solver = step_solver(equation, clock, self.implicit, self.shift, fixed)
        self.flushed = Flushed(equation, fixed) if rule.is_steady else None
        self._is_plain = not (traits.nonlinear or rule.is_steady)
        self._constant = None if self._is_plain else RowProduct(constant)
        if self.implicit.varying:
            self._still = self._operators.pattern.values_of(constant)
            self._values = self._still.copy()
        self._linearised_at: Moment | None = None
        at_zero = self.implicit.at_zero + self.explicit.at_zero
        self._at_zero = at_zero if at_zero.any() else None
        self._set_memory()

    def moment(self, tick: int, v: Floats, y: Floats, y_next: Floats) -> Moment:
        """Where the implicit terms are taken."""
        theta = self.clock.theta(tick)
        state = y_next if theta == 1 else y + theta * (y_next - y)
        rate = self.shift * (state - y) if self.implicit.traits.needs_rate else None
        return Moment(v, state, rate, self._times[tick])

    def advance(
        self, tick: int, v: Floats, y: Floats, load: Floats, held: Floats | None, out: Floats
    ) -> None:
        """`held` has the boundary values; None means zero."""
        rhs, before = self._rhs, Moment(v, y, None, self._times[tick])
        self._recall(y, load)
        if self._at_zero is not None:
            rhs -= self._at_zero
        for term in self._earlier:
            term.add_residual(before, -1.0, rhs)
        theta, stage = self._stage_of(tick, out)
        averaged = theta != 1 and self.clock.stride == 1
        at_stage = held
        if averaged:
            at_stage = (1 - theta) * y[self._fixed] + (0 if held is None else theta * held)
        if self._is_plain:
            if self.implicit.varying:
                self._linearise(at := Moment(v, self._zero, self._zero, before.time))
                self._offsets.add(at, -1.0, rhs)
                self._stored.add(at, y, self.shift, rhs)
            self.solver.solve(rhs, stage, y, at_stage)
        else:
            stage[:] = self._solve_for_stage(before, at_stage)
        self._extrapolate(theta, y, stage, out)
        if averaged:
            out[self._fixed] = 0 if held is None else held

    def push(self, tick: int, v: Floats, y: Floats, y_next: Floats, w: Floats, out: Floats) -> None:
        """The load of the sensitivity to a change w of the velocity."""
        out.fill(0)
        for terms, at in self._moving(tick, v, y, y_next):
            for term in terms:
                term.add_velocity_tangent(at, w, -1.0, out)

    def advance_tangent(
        self, tick: int, v: Floats, y: Floats, y_next: Floats, z: Floats, out: Floats
    ) -> None:
        """The sensitivity after z. `out` brings its load."""
        rhs, time = self._rhs, self._times[tick]
        self._recall(z, out)
        for term in self._earlier:
            term.add_tangent(Moment(v, y, None, time), Moment(v, z, None, time), -1.0, rhs)
        if self.implicit.varying:
            self._linearise(at := self.moment(tick, v, y, y_next))
            self._stored.add(at, z, self.shift, rhs)
        theta, stage = self._stage_of(tick, out)
        self.solver.solve(rhs, stage, z, None)
        self._extrapolate(theta, z, stage, out)

    def retreat(
        self, tick: int, v: Floats, y: Floats, y_next: Floats, carried: Floats, out: Floats
    ) -> None:
        """The adjoint p of a tick. `out` brings its load, and `carried` passes between ticks."""
        rhs, theta = np.add(carried, out, out=self._rhs), self._stage_of(tick, out)[0]
        if self.implicit.varying:
            self._linearise(at := self.moment(tick, v, y, y_next))
        self.solver.solve_transposed(rhs, out)
        if theta != 1:
            out /= theta
        if self._memory_transposed is None:
            carried.fill(0)
        else:
            self._memory_transposed.single(out, carried)
        if theta != 1:  # since θ Hᵀ p is the right-hand side, H need not be applied
            carried -= (1 - theta) / theta * rhs
        if self.implicit.varying:
            self._stored.add_transposed(at, out, self.shift, carried)
        for term in self._earlier:
            term.add_transposed(Moment(v, y, None, self._times[tick]), out, -1.0, 0.0, carried)

    def pull(
        self, ticks: range, v: Floats, y: Floats, p: Floats, factor: float, out: Floats
    ) -> None:
        """Add `factor` Σ (∂F/∂u)ᵀ p. `y` has a row before the ticks; it and `p` one for each."""
        if terms := self.implicit.moving:
            pairs = [(self.moment(t, v, y[k], y[k + 1]), p[k]) for k, t in enumerate(ticks)]
            for term in terms:
                term.add_velocity_adjoint(pairs, factor, out)
        if terms := self.explicit.moving:
            pairs = [(Moment(v, y[k], None, self._times[t]), p[k]) for k, t in enumerate(ticks)]
            for term in terms:
                term.add_velocity_adjoint(pairs, factor, out)

    def _moving(
        self, tick: int, v: Floats, y: Floats, y_next: Floats
    ) -> list[tuple[list[Term], Moment]]:
        found = [(self.explicit.moving, Moment(v, y, None, self._times[tick]))]
        if self.implicit.moving:
            found.append((self.implicit.moving, self.moment(tick, v, y, y_next)))
        return found

    def _set_memory(self) -> None:
        """The constant matrix and the varying terms through which y enters the next substep."""
        memory = self.implicit.matrix(0.0, self.shift) - self.explicit.matrix(1.0, 0.0)
        self._earlier = list(self.explicit.varying)
        varying, pattern = self.implicit.varying, self._operators.pattern
        self._offsets = Offsets(varying, pattern.size)
        self._stored = Stored(varying, pattern, self.shift, reuse_of(self.clock, self._operators))
        self._memory: RowProduct | None = RowProduct(memory)
        self._memory_transposed: RowProduct | None = RowProduct(memory.T)
        if self._earlier and isinstance(first := self._earlier[0], ConvectiveKernel):
            mass = self._operators.mass
            rate = memory.sum() / mass.sum() if mass.nnz else 0.0
            if abs(memory - rate * mass).sum() <= 1e-13 * abs(memory).sum():
                self._earlier[0] = first.less_mass(float(rate))
                self._memory = self._memory_transposed = None

    def _recall(self, y: Floats, load: Floats) -> None:
        if self._memory is None:
            self._rhs[:] = load
        else:
            self._memory.single(y, self._rhs)
            self._rhs += load

    def _stage_of(self, tick: int, out: Floats) -> tuple[float, Floats]:
        theta = self.clock.theta(tick)
        return theta, out if theta == 1 else self._stage

    def _extrapolate(self, theta: float, y: Floats, stage: Floats, out: Floats) -> None:
        if theta != 1:
            stage -= y
            stage /= theta
            np.add(y, stage, out=out)

    def _linearise(self, at: Moment, inertia: float = 0.0) -> None:
        """Give the solver H at a moment, unless it has that, plus `inertia` times the storage."""
        traits, old = self.implicit.traits, self._linearised_at
        if not self.implicit.varying or (
            old is not None
            and not traits.nonlinear
            and (old.velocity is at.velocity or not traits.moves)
            and (old.time == at.time or not traits.matrix_ages)
        ):
            return
        self._values[:] = self._still + inertia * self._storage if inertia else self._still
        for term in self.implicit.varying:
            values = np.zeros_like(self._values) if term.traits.nonlinear else self._values
            term.add_jacobian(at, self.shift, values)
            if term.traits.nonlinear:  # a root or a fractional power has no slope at zero
                self._values += np.nan_to_num(values, posinf=0, neginf=0)
        self._linearised_at = at
        self.solver.set_values(self._values)

    @cached_property
    def _storage(self) -> Floats:
        return self._operators.pattern.values_of(self.equation.storage)

    def _solve_for_stage(self, before: Moment, held: Floats | None) -> Floats:
        (v, y, _, time), total = before, self._operators.grid.sum_in_space

        def moment(stage: Floats) -> Moment:
            return Moment(v, stage, self.shift * (stage - y), time)

        def defect(stage: Floats) -> Floats:
            assert self._constant is not None
            found, at = self._rhs - self._constant(stage[None])[0], moment(stage)
            for term in self.implicit.varying:
                term.add_residual(at, -1.0, found)
            found[self._fixed] = 0
            return found

        def solve(rhs: Floats) -> Floats:
            self.solver.solve(rhs, change := np.empty(len(y)), None, None)
            return change

        start = y.copy()
        start[self._fixed] = 0 if held is None else held
        if not self.implicit.traits.nonlinear:
            self._linearise(moment(start))
            if self.flushed and self.flushed.is_stagnant(self._values):
                return start * np.nan
            return start + solve(defect(start))
        system = System(
            defect, lambda x, inertia: self._linearise(moment(x), inertia), solve, total
        )
        if self.rule.is_steady:
            start = settled(system, PseudoTime(self.equation), start)
        return newton(system, start)
