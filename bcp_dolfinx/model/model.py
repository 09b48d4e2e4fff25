"""The map from controls to a vector of functionals of the solution, and its derivatives."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.block import Block
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.sweeps import Run, Sweeps
from bcp_dolfinx.engine.values import Inputs, Moment, Rows, Span, Table
from bcp_dolfinx.model.functional import Functional
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.flow.assembly import Flows
from bcp_dolfinx.physics.flow.background import end_of_step
from bcp_dolfinx.physics.names import CONTROL, VELOCITY
from bcp_dolfinx.physics.stability import Flow, Stability

__all__ = ["CONTROL", "Controls", "Model", "Solution", "Weighted"]

type Controls = Mapping[str, Table]
"""By name. That of the flow has this time group's intervals, and a variable has all its own."""
type Weighted = Sequence[tuple[float, Functional]]


class WholeFlow:
    """The velocity in each of this group's steps."""

    def __init__(self, run: Run) -> None:
        self._run, self.failure = run, run.failure

    def __call__(self, step: int) -> Floats:
        return self._run.value(VELOCITY, step)


@dataclass(frozen=True)
class Solution:
    values: list[float]
    """Of the functionals that were asked for."""
    stable: bool
    run: Run

    @property
    def flow(self) -> WholeFlow:
        return WholeFlow(self.run)

    def span(self, segment: range) -> Span:
        """Valid until another segment is asked for."""
        return self.run.span(segment)

    def at_steps(self, segment: range, species: str) -> Floats:
        """Its values before a segment, and after each step of it."""
        return self.span(segment).rows[species][:: self.run.inputs.system.clock.stride]

    def initial(self, species: str) -> Floats:
        """On any time group."""
        return self.run.initial(species)


class Model:
    """Every method is collective. Derivatives are added as this rank's part."""

    def __init__(
        self, sweeps: Sweeps, flows: Flows, equations: Sequence[Equation], stability: Stability
    ) -> None:
        self.sweeps, self.flows, self.stability = sweeps, flows, stability
        self.equation = equations[0]
        self.grid, self.timeline, self.segments = sweeps.grid, sweeps.timeline, sweeps.segments
        self.system, self.needs_inflow = sweeps.system, stability.needs_inflow

    @property
    def iterations(self) -> int:
        """The most that a linear solve of a species has taken on this rank. Not collective."""
        blocks = [block for block in self.sweeps.blocks if isinstance(block, Block)]
        return max(
            (b.stage.solver.iterations for b in blocks if b.stepping is self.system.clock),
            default=1,
        )

    @np.errstate(all="ignore")  # a trial step may blow up
    def solve(
        self,
        controls: Controls,
        functionals: Sequence[Functional],
        observer: Callable[[Span], bool] | None = None,
    ) -> Solution:
        """The `observer` sees each span. If it returns True, the rest of the run is not wanted."""
        totals = np.zeros(len(functionals) + 1)

        def visit(span: Span) -> bool:
            totals[:] += [*(one.value(span) for one in functionals), self.stability.alarm(span)]
            return observer is not None and observer(span)

        run = self.sweeps.solve(controls, visit)
        *values, alarm = self.grid.ranks.sum(totals).tolist()
        stable = math.isfinite(sum(values) + alarm) and run.failure is None
        stable = stable and not (alarm and self.stability.can_blow_up(WholeFlow(run)))
        return Solution(values, stable, run)

    def add_derivative(self, solution: Solution, weighted: Weighted, duals: Controls) -> None:
        """Of a weighted sum of functionals."""
        for _ in self.adjoint(solution, weighted, duals):
            pass

    def adjoint(
        self, solution: Solution, weighted: Weighted, duals: Controls | None = None
    ) -> Iterator[tuple[Span, Rows]]:
        """Likewise, segment by segment from the last, with the adjoint of each substep."""

        def seed(span: Span, found: Duals) -> None:
            for weight, functional in weighted:
                functional.add_derivative(span, weight, found)

        return self.sweeps.solve_adjoint(solution.run, seed, duals or {})

    def curvature(self, solution: Solution, weighted: Weighted, direction: Controls) -> float:
        """w·H w for the Gauss-Newton Hessian H."""
        values: list[float] = []

        def visit(span: Span, tangents: Tangents) -> None:
            values.extend(weight * one.curvature(span, tangents) for weight, one in weighted)

        self.sweeps.solve_tangent(solution.run, direction, visit)
        return float(self.grid.ranks.sum(sum(values)))

    def add_gauss_newton(
        self, solution: Solution, weighted: Weighted, direction: Controls, duals: Controls
    ) -> None:
        """H w."""
        changes = self.sweeps.solve_tangent(solution.run, direction)

        def seed(span: Span, found: Duals) -> None:
            tangents = Tangents(changes[span.steps], direction)
            for weight, functional in weighted:
                functional.add_curvature(span, tangents, weight, found)

        for _ in self.sweeps.solve_adjoint(solution.run, seed, duals):
            pass

    def flow_response(self, at: Controls, direction: Controls) -> Flow:
        """The derivative of the control's part of the velocity."""
        if not self.flows.is_relative:
            span = Span(Inputs(self.system, direction), range(0))
            return lambda step: self.flows.own_part(span.after(step))
        run = self.sweeps.solve(at)
        if run.failure is not None:
            return lambda step: np.zeros(self.system.inputs[VELOCITY].size)
        changes = self.sweeps.solve_tangent(run, direction)

        def change(step: int) -> Floats:
            segment = run.segment_of(step)
            tangents = Tangents(changes[segment], direction)
            return np.array(tangents.of(run.span(segment).after(step), VELOCITY))

        return change

    def own_flow(self, solution: Solution) -> Flow:
        """The control's part of the velocity."""
        run = solution.run

        def own(step: int) -> Floats:
            is_solved = self.flows.is_relative
            span = run.span(run.segment_of(step)) if is_solved else Span(run.inputs, range(0))
            return self.flows.own_part(span.after(step))

        return own

    def after(self, solution: Solution, step: int) -> Moment:
        """At which VELOCITY and PRESSURE are those at the end of one of this group's steps."""
        return end_of_step(self.sweeps, solution.run, step)
