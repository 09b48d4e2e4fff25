"""What the objective needs of a term of the cost that depends on the state."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.engine.step_data import Tabulator, runs
from bcp_dolfinx.engine.sweeps import Flow
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.given import Given


class CostInputs(NamedTuple):
    """What terms are made from."""

    equation: Equation
    given: Given
    clock: Clock
    table: Tabulator


class Span(NamedTuple):
    """A segment of steps, with the state before it and after each of its ticks."""

    steps: range
    states: Floats
    flow: Flow


class StateCost(ABC):
    """Values are this rank's part of the term. Arrays have the rows of the span's states."""

    name: str
    is_least_squares = False
    is_curved = False
    """Whether its second derivative by the state can stand in for the Hessian."""
    has_goal = True
    """False for one that is only reported."""

    @abstractmethod
    def value(self, span: Span) -> float: ...

    @abstractmethod
    def add_derivative(self, span: Span, factor: float, out: Floats) -> None:
        """By the states."""

    def add_velocity_derivative(self, span: Span, steps: range, out: Floats) -> None:  # noqa: B027
        """By the one velocity of some of the span's steps. Most terms have none."""

    def add_curvature(self, span: Span, z: Floats, factor: float, out: Floats) -> None:  # noqa: B027
        """The second derivative by the states, times z. A linear term has none."""

    def curvature(self, span: Span, z: Floats) -> float:
        product = np.zeros_like(z)
        self.add_curvature(span, z, 1.0, product)
        return float(np.vdot(product, z))

    def value_at_zero(self) -> float:
        """For a least-squares term, the size of its target."""
        return 0.0


class StepWeights:
    """A weight for the state at every step from 0 to N. Those that have one are consecutive."""

    def __init__(self, clock: Clock, weights: Floats) -> None:
        self._weights, self._stride, mine = weights, clock.stride, clock.timeline.steps
        first = int(np.flatnonzero(weights)[0])
        self.steps = range(max(first, 0 if 1 in mine else mine.start), mine.stop)
        """This group's steps that have a weight."""

    @classmethod
    def over_time(cls, clock: Clock, factor: float) -> Self:
        """The rule matches the scheme's order: right endpoints, or trapezoids."""
        weights = np.full(clock.timeline.count + 1, factor * clock.timeline.dt)
        weights[[0, -1]] *= [1 - clock.rule.centre, clock.rule.centre]
        return cls(clock, weights)

    @classmethod
    def at_the_end(cls, clock: Clock, factor: float) -> Self:
        return cls(clock, np.append(np.zeros(clock.timeline.count), factor))

    def of(self, run: range) -> Floats:
        return self._weights[run.start : run.stop]

    def rows(self, span: Span) -> Iterator[tuple[range, slice]]:
        """The span's steps that have a weight, in runs, and the rows of their states."""
        start, stride = span.steps.start, self._stride
        first = max(0 if start == 1 else start, self.steps.start)
        for run in runs(range(first, span.steps.stop)):
            rows = (run[0] - start + 1) * stride, (run[-1] - start + 1) * stride + 1
            yield run, slice(*rows, stride)


class Sample(NamedTuple):
    weight: float
    row: int
    step: int
    """Whose flow goes with the state."""
    time: float


def samples(clock: Clock, span: Span, steps: range, terminal: bool) -> Iterator[Sample]:
    """The rule for an integral over `steps`, which matches the scheme's order; or the end."""
    timeline, centre = clock.timeline, clock.rule.centre
    for step in steps:
        row = (step - span.steps.start + 1) * clock.stride
        if not terminal and centre < 1:
            yield Sample(
                (1 - centre) * timeline.dt, row - clock.stride, step, timeline.time(step - 1)
            )
        if not terminal or step == timeline.count:
            yield Sample(1.0 if terminal else centre * timeline.dt, row, step, timeline.time(step))
