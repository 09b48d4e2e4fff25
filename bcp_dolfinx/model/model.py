"""The map from controls to a vector of functionals of the solution, and its derivatives."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.step_data import runs
from bcp_dolfinx.engine.sweeps import Flow, Sweeps
from bcp_dolfinx.engine.trajectory import Trajectory
from bcp_dolfinx.model.state_cost import Span, StateCost
from bcp_dolfinx.physics.flow.drive import Drive, Pull
from bcp_dolfinx.physics.stability import Stability
from bcp_dolfinx.runtime.series import Series

CONTROL = "control"
"""The name of the flow's control among the controls."""

type Controls = Mapping[str, Series]
type Weighted = Sequence[tuple[float, StateCost]]


@dataclass(frozen=True)
class Solution:
    values: list[float]
    """Of the functionals that were asked for."""
    stable: bool
    states: Trajectory
    flow: Flow
    """The whole flow, background included."""

    def span(self, segment: range) -> Span:
        return Span(segment, self.states[segment], self.flow)


class Model:
    """Every method is collective."""

    def __init__(self, drive: Drive, sweeps: Sweeps) -> None:
        self.drive, self.sweeps, self.stability = drive, sweeps, Stability(sweeps)
        self.grid, self.timeline, self.segments = sweeps.grid, sweeps.timeline, sweeps.segments
        self.needs_inflow = bool(sweeps.scheme.flushed)

    @np.errstate(all="ignore")  # a trial step may blow up
    def solve(self, controls: Controls, functionals: Sequence[StateCost]) -> Solution:
        totals, flow = np.zeros(len(functionals) + 1), self.drive.flow(controls[CONTROL])

        def visit(segment: range, y: Floats) -> None:
            values = [term.value(Span(segment, y, flow)) for term in functionals]
            totals[:] += [*values, self.stability.alarm(y)]

        states = self.sweeps.state(flow, visit)
        *values, alarm = self.grid.ranks.sum(totals).tolist()
        stable = math.isfinite(sum(values) + alarm)
        stable = stable and not (alarm and self.stability.can_blow_up(flow))
        return Solution(values, stable, states, flow)

    def curvature(self, solution: Solution, weighted: Weighted, direction: Controls) -> float:
        values: list[float] = []

        def visit(segment: range, z: Floats) -> None:
            values.extend(w * term.curvature(solution.span(segment), z) for w, term in weighted)

        change = self.drive.linearised(solution.flow, direction[CONTROL])
        self.sweeps.sensitivity(solution.flow, solution.states, change, visit)
        return float(self.grid.ranks.sum(sum(values)))

    def add_derivative(self, solution: Solution, weighted: Weighted, duals: Controls) -> None:
        self._pull_back(solution, weighted, duals, None)

    def add_gauss_newton(
        self, solution: Solution, weighted: Weighted, direction: Controls, duals: Controls
    ) -> None:
        change = self.drive.linearised(solution.flow, direction[CONTROL])
        z = self.sweeps.sensitivity(solution.flow, solution.states, change, lambda *_: None)
        self._pull_back(solution, weighted, duals, z)

    def flow_response(self, at: Controls, direction: Controls) -> Flow:
        return self.drive.linearised(self.drive.flow(at[CONTROL]), direction[CONTROL])

    def adjoint(
        self, solution: Solution, weighted: Weighted, z: Trajectory | None = None
    ) -> Iterator[tuple[range, Floats]]:
        def prepare(segment: range, p: Floats) -> None:
            span = solution.span(segment)
            for weight, term in weighted:
                if z is None:
                    term.add_derivative(span, weight / self.timeline.dt, p)
                else:
                    term.add_curvature(span, z[segment], weight / self.timeline.dt, p)

        return self.sweeps.adjoint(solution.flow, solution.states, prepare)

    def _pull_back(
        self, solution: Solution, weighted: Weighted, duals: Controls, z: Trajectory | None
    ) -> None:
        scheme, clock = self.sweeps.scheme, self.sweeps.clock

        def add(span: Span, p: Floats, steps: range, out: Floats) -> None:
            first, velocity = clock.ticks_of(span.steps).start, solution.flow(steps.start)
            for ticks in runs(clock.ticks_of(steps)):
                row = ticks.start - first
                scheme.pull(
                    ticks, velocity, span.states[row:], p[row + 1 :], -self.timeline.dt, out
                )
            for _, term in weighted if z is None else ():
                term.add_velocity_derivative(span, steps, out)

        def pulls() -> Iterator[Pull]:
            for segment, p in self.adjoint(solution, weighted, z):
                span = solution.span(segment)
                for steps in reversed(list(self.drive.shared(segment))):
                    yield steps, partial(add, span, p, steps)

        self.drive.pull_back(solution.flow, pulls(), duals[CONTROL])
