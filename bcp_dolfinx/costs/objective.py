"""The reduced cost J(v) and its derivatives, with the state eliminated."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.costs.effort import EffortTerm
from bcp_dolfinx.costs.state_cost import Span, StateCost
from bcp_dolfinx.flow.drive import Drive, Pull, own_flow
from bcp_dolfinx.parallel.series import Pool, Series
from bcp_dolfinx.pde.stability import Stability
from bcp_dolfinx.pde.step_data import runs
from bcp_dolfinx.pde.sweeps import Flow, Sweeps, Visit
from bcp_dolfinx.pde.trajectory import Trajectory


@dataclass(frozen=True)
class Evaluation:
    control: Series
    cost: float
    parts: dict[str, float]
    stable: bool
    states: Trajectory
    flow: Flow
    """The whole flow, background included."""

    def span(self, segment: range) -> Span:
        return Span(segment, self.states[segment], self.flow)


class ReducedObjective:
    """Controls are primal series. Derivatives are dual ones, which pair with them by `dots`.

    Every method is collective.
    """

    def __init__(
        self,
        space: ControlSpace,
        drive: Drive,
        sweeps: Sweeps,
        efforts: Sequence[EffortTerm],
        state_costs: Sequence[StateCost],
        stability: Stability,
        pool: Pool,
        metric: Callable[[Series], Series] | None,
    ) -> None:
        self.space, self.drive, self.sweeps, self.stability = space, drive, sweeps, stability
        self.efforts, self.state_costs, self.metric, self.pool = efforts, state_costs, metric, pool
        self.is_least_squares = all(term.is_least_squares for term in state_costs)
        self.blow_ups = 0
        self._timeline, self._sum = sweeps.timeline, sweeps.grid.ranks.sum

    def flow(self, control: Series) -> Flow:
        return self.drive.flow(control)

    def own_flow(self, control: Series) -> Flow:
        """The control's part of the flow."""
        return own_flow(self.space, self._timeline, control)

    def top_speed(self, control: Series) -> float:
        return self.stability.top_speed(self.own_flow(control))

    def scale(self, point: Evaluation) -> float:
        """The size of what is summed in the cost, by which to judge its rounding."""
        return sum(map(abs, point.parts.values())) + self._size_of_targets

    @np.errstate(all="ignore")  # a trial step may blow up
    def evaluate(self, control: Series) -> Evaluation:
        totals, flow = np.zeros(len(self.state_costs) + 1), self.flow(control)

        def visit(segment: range, y: Floats) -> None:
            values = [term.value(Span(segment, y, flow)) for term in self.state_costs]
            totals[:] += [*values, self.stability.alarm(y)]

        states = self.sweeps.state(flow, visit)
        *values, alarm = self._sum([*self._effort_values(control), *totals]).tolist()
        names = [term.name for term in self.efforts] + [term.name for term in self.state_costs]
        parts, cost = dict(zip(names, values, strict=True)), sum(values)
        stable = math.isfinite(cost + alarm) and not (alarm and self.stability.can_blow_up(flow))
        self.blow_ups += not stable
        return Evaluation(control, cost, parts, stable, states, flow)

    def derivative(self, point: Evaluation) -> Series:
        """As a dual series, before any projection."""
        return self._pull_back(point, point.control, None)

    def gradient(self, point: Evaluation) -> tuple[Series, Series]:
        """The projected L² gradient g, and its dual."""
        dual = self.derivative(point)
        # A warm start keeps a multiplier for every interval, which a tight budget cannot afford.
        primal = self.riesz(dual, warm=self.pool.in_memory is None)
        return primal, self.lower(primal, dual)

    def curvature(self, point: Evaluation, w: Series) -> float:
        """w·H w for the Gauss-Newton Hessian H: the denominator of the paper's step."""
        values: list[float] = []

        def visit(segment: range, z: Floats) -> None:
            values.extend(term.curvature(point.span(segment), z) for term in self.state_costs)

        self._sensitivity(point, w, visit)
        return float(self._sum(2 * sum(self._effort_values(w)) + sum(values)))

    def gauss_newton(self, point: Evaluation, w: Series) -> Series:
        """H w as a dual series."""
        return self._pull_back(point, w, self._sensitivity(point, w, lambda segment, z: None))

    def adjoint(
        self, point: Evaluation, z: Trajectory | None = None
    ) -> Iterator[tuple[range, Floats]]:
        """Segment by segment from the last: of the cost, or of its curvature along z."""

        def prepare(segment: range, p: Floats) -> None:
            factor, span = 1 / self._timeline.dt, point.span(segment)
            for term in self.state_costs:
                if z is None:
                    term.add_derivative(span, factor, p)
                else:
                    term.add_curvature(span, z[segment], factor, p)

        return self.sweeps.adjoint(point.flow, point.states, prepare)

    def riesz(self, dual: Series, *, warm: bool = False) -> Series:
        """The admissible control that represents `dual` in L²(Q): one projection per interval."""
        primal = self.pool.empty()
        for rows in primal.blocks():
            with primal.edit(rows, keep=False) as out:
                self.space.project(dual.read(rows), out, rows if warm else None)
                out /= self._timeline.local_durations[rows, None]
        return primal

    def lower(self, primal: Series, out: Series | None = None) -> Series:
        """The dual series that takes the L²(Q) inner product with `primal`."""
        dual = self.pool.empty() if out is None else out
        for rows in dual.blocks():
            with dual.edit(rows, keep=False) as block:
                self.space.mass(primal.read(rows), block)
                block *= self._timeline.local_durations[rows, None]
        return dual

    def dots(self, dual: Series, primals: Sequence[Series]) -> Floats:
        return self._sum(dual.dots(primals))

    def combine(self, *terms: tuple[float, Series], out: Series | None = None) -> Series:
        return (self.pool.empty() if out is None else out).assign(terms)

    def _effort_values(self, v: Series) -> list[float]:
        return [
            sum(
                float(np.vdot(product, v.read(rows))) / 2
                for rows, product in zip(v.blocks(), term.products(v), strict=True)
            )
            for term in self.efforts
        ]

    @cached_property
    def _size_of_targets(self) -> float:
        return float(self._sum(sum(term.value_at_zero() for term in self.state_costs)))

    def _sensitivity(self, point: Evaluation, w: Series, visit: Visit) -> Trajectory:
        change = self.drive.linearised(point.flow, w)
        return self.sweeps.sensitivity(point.flow, point.states, change, visit)

    def _pull_back(self, point: Evaluation, v: Series, z: Trajectory | None) -> Series:
        """The derivative of the efforts at v, plus that of the rest through the adjoint."""
        dual, scheme, clock = self.pool.empty(), self.sweeps.scheme, self.sweeps.clock
        products = [term.products(v) for term in self.efforts]
        for rows, first, *others in zip(dual.blocks(), *products, strict=True):
            dual.write(rows, sum(others, first))

        def add(span: Span, p: Floats, steps: range, out: Floats) -> None:
            first, velocity = clock.ticks_of(span.steps).start, point.flow(steps.start)
            for ticks in runs(clock.ticks_of(steps)):
                row = ticks.start - first
                scheme.pull(
                    ticks, velocity, span.states[row:], p[row + 1 :], -self._timeline.dt, out
                )
            for term in self.state_costs if z is None else ():
                term.add_velocity_derivative(span, steps, out)

        def pulls() -> Iterator[Pull]:
            for segment, p in self.adjoint(point, z):
                span = point.span(segment)
                for steps in reversed(list(self.drive.shared(segment))):
                    yield steps, partial(add, span, p, steps)

        self.drive.pull_back(point.flow, pulls(), dual)
        return dual
