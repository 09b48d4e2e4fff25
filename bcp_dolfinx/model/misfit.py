"""What missing a target costs: ½ Σ_n weight_n ‖y_n - target_n‖² in some norm."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.step_data import StepData, runs
from bcp_dolfinx.model.mix_norm import MixNorm
from bcp_dolfinx.model.state_cost import CostInputs, Span, StateCost, StepWeights

type Norm = Callable[[Floats], Floats]
"""Takes rows e to the dual rows W e, where ‖e‖² = e·W e."""


def misfits(inputs: CostInputs) -> Iterator[StateCost]:
    operators, clock, table = inputs.equation.operators, inputs.clock, inputs.table
    cost = operators.domain.problem.cost
    norm: Norm = operators.apply_mass
    if cost.tracking_weight:
        weights = StepWeights.over_time(clock, cost.tracking_weight)
        yield Misfit("tracking", weights, table.at_steps(cost.target, weights.steps), norm)
    if cost.terminal_weight:
        weights = StepWeights.at_the_end(clock, cost.terminal_weight)
        if cost.terminal_norm == "mix":
            cells = operators.domain.mesh.cells
            norm = MixNorm(operators, operators.apply_mass, operators.stiffness, cells)
        yield Misfit("terminal", weights, table.at_steps(cost.terminal_target, weights.steps), norm)


@dataclass
class Misfit(StateCost):
    name: str
    weights: StepWeights
    target: StepData
    norm: Norm
    is_least_squares = is_curved = True

    def value(self, span: Span) -> float:
        y, rows = span.states, self.weights.rows(span)
        return sum(self._square(run, y[at] - self.target.rows(run)) for run, at in rows) / 2

    def value_at_zero(self) -> float:
        return sum(self._square(run, self.target.rows(run)) for run in runs(self.weights.steps)) / 2

    def curvature(self, span: Span, z: Floats) -> float:
        return sum(self._square(run, z[at]) for run, at in self.weights.rows(span))

    def add_derivative(self, span: Span, factor: float, out: Floats) -> None:
        for run, at in self.weights.rows(span):
            out[at] += self._weighted(run, span.states[at] - self.target.rows(run), factor)

    def add_curvature(self, span: Span, z: Floats, factor: float, out: Floats) -> None:
        for run, at in self.weights.rows(span):
            out[at] += self._weighted(run, z[at], factor)

    def _weighted(self, run: range, rows: Floats, factor: float) -> Floats:
        product = self.norm(np.ascontiguousarray(rows))
        product *= factor * self.weights.of(run)[:, None]
        return product

    def _square(self, run: range, rows: Floats) -> float:
        rows = np.ascontiguousarray(rows)
        return float(self.weights.of(run) @ np.vecdot(rows, self.norm(rows)))
