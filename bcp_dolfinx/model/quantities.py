"""`[[quantity]]`: numbers that are reported through time and, with a goal, are part of the cost."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.model.measures import MEASURES, MeanSquare, Region
from bcp_dolfinx.model.state_cost import CostInputs, Span, StateCost, StepWeights
from bcp_dolfinx.physics.balance import Ledger
from bcp_dolfinx.problem.entries import Quantity


class Observed(StateCost):
    """Without a goal it adds nothing to the cost, and is only asked for its course."""

    def __init__(self, quantity: Quantity) -> None:
        self.name, self.has_goal = quantity.name, quantity.goal is not None
        self._factor = quantity.weight * (-1 if quantity.goal == "maximise" else 1)

    @abstractmethod
    def observe(self, span: Span, course: Floats) -> float:
        """Write its value at the span's steps. Returns their share of the one that is reported.

        All ranks of a time group get the same.
        """


def quantities(inputs: CostInputs) -> Iterator[Observed]:
    operators = inputs.equation.operators
    for index, quantity in enumerate(operators.domain.problem.quantity):
        rows, on_boundary = operators.domain.place_of_quantity(index)
        if quantity.of == "flux":
            yield Flux(
                quantity, Ledger(inputs.equation, inputs.given, inputs.clock, [rows]), inputs
            )
        else:
            yield OfState(quantity, Region(operators, rows, on_boundary), inputs)


class OfState(Observed):
    def __init__(self, quantity: Quantity, region: Region, inputs: CostInputs) -> None:
        super().__init__(quantity)
        self._measure, self._nodes, clock = (
            MEASURES[quantity.of](region),
            region.nodes,
            inputs.clock,
        )
        self.is_curved = isinstance(self._measure, MeanSquare) and quantity.goal == "minimise"
        self._counts = region.operators.grid.space.rank == 0
        self._every = StepWeights(clock, np.ones(clock.timeline.count + 1))
        self._in_time = StepWeights.at_the_end(clock, 1.0)
        if quantity.when == "average":
            self._in_time = StepWeights.over_time(clock, 1 / clock.timeline.end)
        self._target = None
        if quantity.target is not None:
            steps = self._in_time.steps if clock.rule.is_steady else self._every.steps
            self._target = inputs.table.at_steps(quantity.target, steps, region.nodes)
        if inputs.clock.rule.is_steady:
            self._every = self._in_time

    def observe(self, span: Span, course: Floats) -> float:
        share = 0.0
        for run, at in self._every.rows(span):
            course[run.start : run.stop] = values = self._measure.values(self._rows(span, run, at))
            share += float(self._in_time.of(run) @ values)
        return share

    def value(self, span: Span) -> float:
        total = sum(
            self._in_time.of(run) @ self._measure.smoothed(self._rows(span, run, at))
            for run, at in self._in_time.rows(span)
        )
        return self._factor * float(total) if self._counts else 0.0

    def add_derivative(self, span: Span, factor: float, out: Floats) -> None:
        for run, at in self._in_time.rows(span):
            derivatives = self._measure.derivatives(self._rows(span, run, at))
            out[at] += factor * self._factor * self._in_time.of(run)[:, None] * derivatives

    def add_curvature(self, span: Span, z: Floats, factor: float, out: Floats) -> None:
        for run, at in self._in_time.rows(span):
            products = self._measure.curvatures(np.ascontiguousarray(z[at]))
            out[at] += factor * self._factor * self._in_time.of(run)[:, None] * products

    def _rows(self, span: Span, run: range, at: slice) -> Floats:
        rows = span.states[at].copy()
        if self._target is not None:
            rows[:, self._nodes] -= self._target.rows(run)
        return rows


class Flux(Observed):
    """That of the discrete balance. At a step it is that of the step's last tick."""

    def __init__(self, quantity: Quantity, ledger: Ledger, inputs: CostInputs) -> None:
        super().__init__(quantity)
        ledger.keep_only(0)
        self._ledger, self._clock, self._is_mean = ledger, inputs.clock, quantity.when == "average"
        self._sum = inputs.equation.operators.grid.sum_in_space

    def observe(self, span: Span, course: Floats) -> float:
        clock, ticks = self._clock, self._clock.ticks_of(span.steps)
        rates = self._sum([self._rate(span, tick) for tick in ticks])
        course[span.steps.start : span.steps.stop] = rates[clock.stride - 1 :: clock.stride]
        if span.steps.start == 1:
            course[0] = rates[0]
        return sum(weight * rates[tick - ticks.start] for tick, weight in self._weights(span.steps))

    def value(self, span: Span) -> float:
        return self._factor * sum(w * self._rate(span, t) for t, w in self._weights(span.steps))

    def add_derivative(self, span: Span, factor: float, out: Floats) -> None:
        for tick, weight in self._weights(span.steps):
            v, rows = self._place(span, tick)
            weight *= factor * self._factor
            self._ledger.add_derivative(tick, v, span.states[rows], weight, out[rows])

    def add_velocity_derivative(self, span: Span, steps: range, out: Floats) -> None:
        for tick, weight in self._weights(steps):
            v, rows = self._place(span, tick)
            weight *= self._factor
            self._ledger.add_velocity_derivative(tick, v, span.states[rows], weight, out)

    def _weights(self, steps: range) -> list[tuple[int, float]]:
        clock, count = self._clock, self._clock.timeline.count
        if self._is_mean:
            return [(tick, clock.length(tick) / count) for tick in clock.ticks_of(steps)]
        return [(count * clock.stride, 1.0)] if count in steps else []

    def _place(self, span: Span, tick: int) -> tuple[Floats, slice]:
        row = tick - self._clock.ticks_of(span.steps).start
        return span.flow(self._clock.step_of(tick)), slice(row, row + 2)

    def _rate(self, span: Span, tick: int) -> float:
        v, rows = self._place(span, tick)
        return float(self._ledger.rates(tick, v, *span.states[rows])[0])
