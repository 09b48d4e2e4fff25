"""Fields that are solved together: one step of their values, their tangent and their adjoint.

A substep solves for its stage Y (see `rules`), with each term at its own instant:

    F(σ (Y - ŷ), Y) + F_start(ŷ) + F_end(ŷ + (Y - ŷ)/θ) = load.

H is the Jacobian of that by Y. "The discrete adjoint" in docs/method.md has the rest.
"""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
from scipy.linalg.blas import daxpy

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.couplings import Couplings
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.jacobian import Jacobian, Layout, Offsets, VaryingMass
from bcp_dolfinx.engine.rules import Stepping, Substep
from bcp_dolfinx.engine.stage import StageSolver, combined
from bcp_dolfinx.engine.term import MatrixTerm
from bcp_dolfinx.engine.values import Moment, Span
from bcp_dolfinx.linalg.tiles import RowProduct


class Stepper(Protocol):
    """What the sweeps ask of a block. Its rows are `rows.blocks[index]`. Collective in space."""

    index: int
    parts: Mapping[str, slice]
    """Of each field in a row."""
    size: int
    stepping: Stepping

    def advance(self, span: Span, step: int) -> str | None:
        """Fill the rows of a step. If that fails, returns why, or "" if nothing is known."""

    def prepare_tangent(self, span: Span, tangents: Tangents) -> None:
        """The part of the tangent's steps that need not wait for earlier ones."""

    def advance_tangent(self, span: Span, step: int, tangents: Tangents) -> None: ...

    def advance_adjoint(self, span: Span, step: int, duals: Duals) -> None:
        """Pass the duals of a step's rows to the rows that it read, and leave its adjoints."""

    def finish_adjoint(self, span: Span, duals: Duals) -> None:
        """Pass the adjoints of all the span's steps to the controls."""


class Block:
    """The stepper for any terms."""

    def __init__(self, index: int, layout: Layout, stage: StageSolver) -> None:
        self.index, self.layout, self.stage, system = index, layout, stage, layout.system
        self.parts: Mapping[str, slice] = layout.parts
        self.size = layout.size
        self.stepping = layout.fields[-1].stepping
        self._is_steady, self._fixed = system.clock.rule.is_steady, layout.fixed
        self._rhs, self._work = np.empty((2, layout.size))
        self._zeros = layout.named(zero := np.zeros(layout.size), zero)
        self._loads = [(f.load, layout.parts[f.name]) for f in layout.fields if f.load]
        self._offsets, self._offset = Offsets(layout), self._constant_offset()
        self._explicit = list(layout.explicit)
        self._history_matrix = self._fused_history()
        self._couplings = Couplings(index, layout, self._explicit)
        jacobian = Jacobian(layout)
        varying = [] if self._is_steady else layout.linear
        self._linear_mass = VaryingMass(layout, jacobian, varying)
        varying = [] if self._is_steady else layout.linear + layout.nonlinear
        self._mass = VaryingMass(layout, jacobian, varying)
        if not layout.nonlinear:
            self._mass = self._linear_mass
        ends = np.cumsum([0, *(len(field.fixed) for field in layout.fields)]).tolist()
        self._prescribed = [
            (field.boundary_values, slice(*ends[k : k + 2]))
            for k, field in enumerate(layout.fields)
            if field.boundary_values
        ]
        inputs = [name for f in layout.fields for name in (f.initial, f.boundary_values) if name]
        self.has_varying_data = system.clock.is_periodic or any(map(system.varies, inputs))
        """Whether the initial or the boundary values have derivatives."""
        self._follows = system.follows.get(layout.fields[0].name)

    def advance(self, span: Span, step: int) -> str | None:
        rows, first = span.rows.blocks[self.index]
        if self._follows is not None and self._repeats(span, step):
            rows[step - first] = rows[step - first - 1]
            return None
        for substep in self.stepping.of_step(step):
            row = substep.number - first
            if (failure := self.solve(span, substep, rows[:row], rows[row])) is not None:
                return failure
        return None

    def solve(
        self,
        span: Span,
        substep: Substep,
        earlier: Floats,
        out: Floats,
        given: Mapping[str, Floats] | None = None,
    ) -> str | None:
        """One substep after the rows `earlier`. `given` stands in for some values of the run."""
        y, rhs, theta = combined(substep.history, earlier), self._rhs, substep.theta
        self._history_term(substep.shift, y, rhs)
        for load, rows in self._loads:
            rhs[rows] += load(substep.number)
        if self._offset is not None:
            rhs -= self._offset
        if self._explicit:
            start = Moment(span, substep, 0.0)
            for term, _, rows, _ in self._explicit:
                term.add_residual(start, -1.0, rhs[rows])
        at, prescribed = None, None
        if self._prescribed or self._offsets.terms or not self.stage.is_constant:
            at = Moment(span, substep, theta, self._zeros | dict(given) if given else self._zeros)
            if self._offsets.terms:
                self._offsets.subtract(at, rhs)
            if self._linear_mass.terms:
                self._linear_mass.add(at, y, substep.shift, rhs)
            if self._prescribed:
                prescribed = np.zeros(len(self._fixed))
                for name, entries in self._prescribed:
                    prescribed[entries] = at[name]
        stage = out if theta == 1 else self._work
        at_stage = self._at_stage(theta, y, prescribed)
        failure = self.stage.solve(at, rhs, y, earlier, at_stage, stage)
        if theta != 1:
            self._extrapolate(theta, y, stage, prescribed, out)
        return failure

    def prepare_tangent(self, span: Span, tangents: Tangents) -> None:
        self._couplings.prepare_tangent(span, tangents)

    def advance_tangent(self, span: Span, step: int, tangents: Tangents) -> None:
        rows, first = tangents.rows.blocks[self.index]
        if self._follows is not None and self._repeats(span, step):
            rows[step - first] = rows[step - first - 1]
            return
        for substep in self.stepping.of_step(step):
            row, rhs, theta = substep.number - first, self._rhs, substep.theta
            z, out, at = combined(substep.history, rows[:row]), rows[row], span.during(substep)
            self._history_term(substep.shift, z, rhs)
            rhs += out
            self._couplings.subtract_tangent(span, substep, tangents, rhs)
            self.stage.linearise(at)
            if self._mass.terms:
                self._mass.add(at, z, substep.shift, rhs)
            prescribed = self._prescribed_tangent(at, tangents) if self.has_varying_data else None
            stage = out if theta == 1 else self._work
            at_stage = self._at_stage(theta, z, prescribed) if self.has_varying_data else None
            if self._is_steady and self.has_varying_data:  # the start may fix the level
                self.stage.correct(rhs, self.stage.with_boundary_values(z, at_stage), stage)
            else:
                self.stage.solver.solve(rhs, stage, z, at_stage)
            if theta != 1:
                self._extrapolate(theta, z, stage, prescribed, out)

    def advance_adjoint(self, span: Span, step: int, duals: Duals) -> None:
        rows, first = duals.rows.blocks[self.index]
        if self._follows is not None and self._repeats(span, step):
            rows[step - first - 1] += rows[step - first]
            rows[step - first] = 0
            return
        for substep in reversed(self.stepping.of_step(step)):
            row, rhs, theta = substep.number - first, self._rhs, substep.theta
            p, back = rows[row], self._work
            at = None if self._is_plain else span.during(substep)
            if at is not None:
                self.stage.linearise(at)
            np.divide(p, theta, out=rhs)
            self.stage.solver.solve_transposed(rhs, p)
            if not self._is_plain or self._history_matrix is not None or theta != 1:
                self._history_term(substep.shift, p, back, transposed=True)
                if theta != 1:
                    _add_multiple(theta - 1, rhs, back)
                if at is not None and self._mass.terms:
                    self._mass.add_transposed(at, p, substep.shift, back)
                if at is not None and self.has_varying_data:
                    self._pass_reactions(at, rhs - self.stage.matrix.T @ p, back, duals)
                for k, weight in enumerate(substep.history):
                    _add_multiple(weight, back, rows[row - 1 - k])
            self._couplings.add_own_duals(span, substep, p, duals)
        self._couplings.add_field_duals(span, step, duals)

    def finish_adjoint(self, span: Span, duals: Duals) -> None:
        steps = [n for n in span.steps if self._follows is None or not self._repeats(span, n)]
        self._couplings.add_control_duals(span, steps, duals)

    @property
    def _is_plain(self) -> bool:
        return self.stage.is_constant and not self.has_varying_data

    def _repeats(self, span: Span, step: int) -> bool:
        """Whether a field without memory has the same data as in the step before."""
        assert self._follows is not None
        if step == span.steps.start:
            return False
        now, then = (span.during(self.stepping.of_step(n)[0]) for n in (step, step - 1))
        return now.versions(self._follows) == then.versions(self._follows)

    def _at_stage(self, theta: float, y: Floats, prescribed: Floats | None) -> Floats | None:
        """A single substep holds y⁺ to the boundary values. Several hold their stages."""
        if theta == 1 or self.stepping.stride > 1:
            return prescribed
        return (1 - theta) * y[self._fixed] + (0 if prescribed is None else theta * prescribed)  # type: ignore[no-any-return]

    def _extrapolate(
        self, theta: float, y: Floats, stage: Floats, prescribed: Floats | None, out: Floats
    ) -> None:
        stage -= y
        stage /= theta
        np.add(y, stage, out=out)
        if self.stepping.stride == 1:
            out[self._fixed] = 0 if prescribed is None else prescribed

    def _prescribed_tangent(self, at: Moment, tangents: Tangents) -> Floats:
        prescribed = np.zeros(len(self._fixed))
        for name, entries in self._prescribed:
            if (change := tangents.of(at, name)) is not None:
                prescribed[entries] = change
        return prescribed

    def _pass_reactions(self, at: Moment, reactions: Floats, back: Floats, duals: Duals) -> None:
        """What is left of the adjoint's residual is the dual of the values that were held."""
        theta = at.substep.theta if self.stepping.stride == 1 else 1.0
        prescribed = reactions[self._fixed]
        back[self._fixed] += (1 - theta) * prescribed
        if self._is_steady:
            back += self.stage.solver.free(reactions)
        for name, entries in self._prescribed:
            if at.span.system.varies(name):
                duals.of(at, name)[:] += theta * prescribed[entries]

    def _constant_offset(self) -> Floats | None:
        total = np.zeros(self.size)
        for term, _, rows, _ in self.layout.constant:
            if isinstance(term, MatrixTerm) and term.offset is not None:
                total[rows] += term.offset
        return total if total.any() else None

    def _fused_history(self) -> tuple[float, RowProduct, RowProduct] | None:
        """The constant matrix through which ŷ enters, with the shift that it was made for."""
        layout = self.layout
        shift = self.stepping.of_step(layout.system.clock.timeline.count)[0].shift
        memory = layout.matrix("stage", 0.0, shift) - layout.matrix("start", 1.0, 0.0)
        if not shift:
            return None
        if self._explicit and len(layout.fields) == 1:
            first = self._explicit[0]
            if (fused := first.term.plus_matrix(first.field, -memory)) is not None:
                self._explicit[0] = first._replace(term=fused)
                return None
        return shift, RowProduct(memory), RowProduct(memory.T)

    def _history_term(self, shift: float, x: Floats, out: Floats, transposed: bool = False) -> None:
        if self._history_matrix is None:
            out.fill(0)
            return
        usual_shift, matrix, transpose = self._history_matrix
        (transpose if transposed else matrix).single(x, out)
        if shift != usual_shift:  # only in rules that have no explicit terms
            out *= shift / usual_shift


def _add_multiple(factor: float, x: Floats, out: Floats) -> None:
    if len(x):  # BLAS refuses the empty arrays of a rank without cells
        daxpy(x, out, a=factor)
