"""`[[quantity]]`: numbers that are reported through time, and may have a goal or a bound."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Self

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.rules import Clock, Substep
from bcp_dolfinx.engine.values import Span
from bcp_dolfinx.model.deviation import Deviation
from bcp_dolfinx.model.functional import Functional, StepWeights
from bcp_dolfinx.model.measures import MeanSquare, Measure
from bcp_dolfinx.physics.balance import Balance
from bcp_dolfinx.problem.entries import Quantity
from bcp_dolfinx.runtime.grid import Grid

type Penalty = Callable[[range, Floats], tuple[float, Floats]]
"""From some times and the rows there, to this rank's value and its derivative by the rows."""


class Observed(Functional):
    """As a functional it is its term of the cost, with the weight and the sign of its goal."""

    def __init__(self, quantity: Quantity) -> None:
        self.quantity, self.name, self.has_goal = quantity, quantity.name, quantity.goal is not None
        self._factor = quantity.weight * (-1 if quantity.goal == "maximise" else 1)

    @abstractmethod
    def observe(self, span: Span, course: Floats) -> float:
        """Write its value at the span's steps. Returns their share of the one that is reported.

        All ranks of a time group get the same.
        """

    def functional(self, weights: Floats | None = None) -> Self:
        """The figure itself; or with `weights` for the times t_0 to t_N, the sum of its values."""
        plain = copy(self)
        plain._factor = 1.0
        if weights is not None:
            plain._weigh(weights)
        return plain

    @abstractmethod
    def _weigh(self, weights: Floats) -> None: ...


class Measured(Observed):
    """A measure of some values at each time."""

    def __init__(
        self, quantity: Quantity, measure: Measure, values: Deviation, clock: Clock
    ) -> None:
        super().__init__(quantity)
        self._measure, self._values, self._clock = measure, values, clock
        self.nodes = measure.region.nodes
        self.is_curved = isinstance(measure, MeanSquare) and quantity.goal == "minimise"
        self._counts = measure.region.operators.grid.space.rank == 0
        rule = StepWeights.at_the_end(clock, 1.0)
        if quantity.when == "average":
            rule = StepWeights.over_time(clock, 1 / clock.timeline.end, values.is_stepwise)
        self._rule: Sequence[StepWeights] = rule
        every = np.append(not clock.rule.is_steady, np.ones(clock.timeline.count))
        [self._every] = values.prepare([StepWeights(clock, every)])

    def observe(self, span: Span, course: Floats) -> float:
        for run in self._every.runs(span):
            course[run.start : run.stop] = self._measure.values(
                self._values.rows(span, self._every, run)
            )
        share = 0.0
        for weights, run in self._runs(span):
            values = course[run.start : run.stop]
            if weights is self._rule[0] and len(self._rule) > 1:
                values = self._measure.values(self._values.rows(span, weights, run))
            share += float(weights.of(run) @ values)
        return share

    @property
    def is_sensor(self) -> bool:
        """Whether it is a misfit at a point, from a target that is known."""
        return self.quantity.at is not None and self._values.target(self._every) is not None

    def compare(self, span: Span, out: Floats) -> None:
        """Write this rank's part of a sensor's reading, and of its target, at the span's steps."""
        weights, target = self._measure.region.weights, self._values.target(self._every)
        assert target is not None
        for run in self._every.runs(span):
            wanted = target.rows(run) @ weights[self.nodes]
            out[:, run] = self._values.rows(span, self._every, run) @ weights + wanted, wanted

    def value(self, span: Span) -> float:
        total = sum(
            weights.of(run) @ self._measure.smoothed(self._values.rows(span, weights, run))
            for weights, run in self._runs(span)
        )
        return self._factor * float(total) if self._counts else 0.0

    def add_derivative(self, span: Span, factor: float, duals: Duals) -> None:
        for weights, run in self._runs(span):
            rows = self._measure.derivatives(self._values.rows(span, weights, run))
            rows = factor * self._factor * weights.of(run)[:, None] * rows
            self._values.add_duals(span, duals, weights, run, rows)

    def add_curvature(self, span: Span, tangents: Tangents, factor: float, duals: Duals) -> None:
        for weights, run in self._runs(span) if isinstance(self._measure, MeanSquare) else ():
            rows = self._measure.curvatures(self._values.changes(span, tangents, weights, run))
            rows = factor * self._factor * weights.of(run)[:, None] * rows
            self._values.add_duals(span, duals, weights, run, rows)

    def curvature(self, span: Span, tangents: Tangents) -> float:
        total = 0.0
        for weights, run in self._runs(span) if isinstance(self._measure, MeanSquare) else ():
            z = self._values.changes(span, tangents, weights, run)
            total += weights.of(run) @ np.vecdot(z, self._measure.curvatures(z))
        return float(self._factor * total)

    def penalty(self, function: Penalty) -> Functional:
        """A functional of its values at `nodes`, at every time."""
        return _Penalised(self.name, self._values, self._every, self.nodes, function)

    def _weigh(self, weights: Floats) -> None:
        self._rule = [StepWeights(self._clock, weights)]

    def _runs(self, span: Span) -> Iterator[tuple[StepWeights, range]]:
        return ((weights, run) for weights in self._rule for run in weights.runs(span))


class _Penalised(Functional):
    def __init__(
        self, name: str, values: Deviation, times: StepWeights, nodes: np.ndarray, function: Penalty
    ) -> None:
        self.name, self._values, self._times = name, values, times
        self._nodes, self._function = nodes, function

    def value(self, span: Span) -> float:
        found = ((run, self._values.rows(span, self._times, run)) for run in self._times.runs(span))
        return sum(self._function(run, rows[:, self._nodes])[0] for run, rows in found)

    def add_derivative(self, span: Span, factor: float, duals: Duals) -> None:
        for run in self._times.runs(span):
            rows = self._values.rows(span, self._times, run)
            slopes = np.zeros(rows.shape)
            slopes[:, self._nodes] = factor * self._function(run, rows[:, self._nodes])[1]
            self._values.add_duals(span, duals, self._times, run, slopes)


class Flux(Observed):
    """That of the discrete balance. At a step it is that of the step's last substep."""

    def __init__(self, quantity: Quantity, balance: Balance, clock: Clock, grid: Grid) -> None:
        super().__init__(quantity)
        balance.keep_only(0)
        self._balance, self._clock, self._sum = balance, clock, grid.sum_in_space
        self._weigh(np.append(np.zeros(count := clock.timeline.count), 1.0))
        if quantity.when == "average":
            self._weights = np.append(0, np.tile(clock.rule.lengths, count) / count)

    def observe(self, span: Span, course: Floats) -> float:
        stride, numbers = self._clock.stride, self._clock.substeps_of(span.steps)
        rates = self._sum([self._balance.rates(span, one)[0] for one in self._substeps(span)])
        course[span.steps.start : span.steps.stop] = rates[stride - 1 :: stride]
        if span.steps.start == 1:
            course[0] = rates[0]
        return float(self._weights[numbers.start : numbers.stop] @ rates)

    def value(self, span: Span) -> float:
        rates = (w * self._balance.rates(span, one)[0] for w, one in self._weighted(span))
        return self._factor * float(sum(rates))

    def add_derivative(self, span: Span, factor: float, duals: Duals) -> None:
        for weight, substep in self._weighted(span):
            self._balance.add_derivative(span, substep, factor * self._factor * weight, duals)

    def _weigh(self, weights: Floats) -> None:
        self._weights = np.zeros(self._clock.stride * (len(weights) - 1) + 1)
        self._weights[:: self._clock.stride] = weights
        self._weights[1] += weights[0]

    def _substeps(self, span: Span) -> Iterator[Substep]:
        return (one for step in span.steps for one in self._clock.of_step(step))

    def _weighted(self, span: Span) -> Iterator[tuple[float, Substep]]:
        weighted = ((float(self._weights[one.number]), one) for one in self._substeps(span))
        return (pair for pair in weighted if pair[0])
