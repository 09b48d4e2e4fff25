"""What missing a target costs: ½ Σ_n weight_n ‖y_n - target_n‖² in some norm."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.costs.mix_norm import MixNorm
from bcp_dolfinx.costs.state_cost import Span, StateCost
from bcp_dolfinx.pde.equation import Equation
from bcp_dolfinx.pde.rules import Clock
from bcp_dolfinx.pde.step_data import StepData, Tabulator, runs

type Norm = Callable[[Floats], Floats]
"""Takes rows e to the dual rows W e, where ‖e‖² = e·W e."""


def misfits(equation: Equation, clock: Clock, table: Tabulator) -> Iterator[StateCost]:
    operators, timeline = equation.operators, table.timeline
    cost, mine, last = operators.domain.problem.cost, timeline.steps, timeline.count
    if cost.tracking_weight:
        # The rule matches the scheme's order: right endpoints, or trapezoids.
        weights = np.full(last + 1, cost.tracking_weight * timeline.dt)
        weights[[0, last]] *= [1 - clock.rule.centre, clock.rule.centre]
        steps = range(0 if weights[0] and 1 in mine else mine.start, mine.stop)
        target = table.at_steps(cost.target, steps)
        yield Misfit("tracking", weights, steps, target, operators.apply_mass, clock.stride)
    if cost.terminal_weight:
        weights = np.append(np.zeros(last), cost.terminal_weight)
        steps = range(last, last + (last in mine))
        target = table.at_steps(cost.terminal_target, steps)
        norm: Norm = MixNorm(operators) if cost.terminal_norm == "mix" else operators.apply_mass
        yield Misfit("terminal", weights, steps, target, norm, clock.stride)


@dataclass
class Misfit(StateCost):
    name: str
    weights: Floats
    """For every step from 0 to N."""
    steps: range
    """This group's steps that have a weight."""
    target: StepData
    norm: Norm
    stride: int
    is_least_squares = True

    def value(self, span: Span) -> float:
        y, rows = span.states, self._rows(span)
        return sum(self._square(run, y[at] - self.target.rows(run)) for run, at in rows) / 2

    def value_at_zero(self) -> float:
        return sum(self._square(run, self.target.rows(run)) for run in runs(self.steps)) / 2

    def curvature(self, span: Span, z: Floats) -> float:
        return sum(self._square(run, z[at]) for run, at in self._rows(span))

    def add_derivative(self, span: Span, factor: float, out: Floats) -> None:
        for run, at in self._rows(span):
            out[at] += self._weighted(run, span.states[at] - self.target.rows(run), factor)

    def add_curvature(self, span: Span, z: Floats, factor: float, out: Floats) -> None:
        for run, at in self._rows(span):
            out[at] += self._weighted(run, z[at], factor)

    def _weighted(self, run: range, rows: Floats, factor: float) -> Floats:
        product = self.norm(np.ascontiguousarray(rows))
        product *= factor * self.weights[run.start : run.stop, None]
        return product

    def _square(self, run: range, rows: Floats) -> float:
        rows = np.ascontiguousarray(rows)
        return float(self.weights[run.start : run.stop] @ np.vecdot(rows, self.norm(rows)))

    def _rows(self, span: Span) -> Iterator[tuple[range, slice]]:
        """The span's steps that have a weight, in runs, and the rows of their states."""
        start, stride = span.steps.start, self.stride
        first = max(0 if start == 1 else start, self.steps.start)
        for run in runs(range(first, min(span.steps.stop, self.steps.stop))):
            yield (
                run,
                slice((run[0] - start + 1) * stride, (run[-1] - start + 1) * stride + 1, stride),
            )
