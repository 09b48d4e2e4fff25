"""A number that depends on a whole run: a part of the cost, or a quantity."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.engine.step_data import Tabulator, runs
from bcp_dolfinx.engine.values import Moment, Span
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.flow.assembly import Flows
from bcp_dolfinx.physics.symbols import Symbols


class Ingredients(NamedTuple):
    """What functionals are made from."""

    symbols: Symbols
    equations: Mapping[str, Equation]
    flows: Flows
    table: Tabulator


class Functional(ABC):
    """Each method takes one span of a run, and gives this rank's part for that span."""

    name: str
    is_least_squares = False
    is_curved = False
    """Whether its second derivative by what it reads can stand in for the Hessian."""
    has_goal = True
    """False for one that is only reported."""

    @abstractmethod
    def value(self, span: Span) -> float: ...

    @abstractmethod
    def add_derivative(self, span: Span, factor: float, duals: Duals) -> None: ...

    def add_curvature(  # noqa: B027
        self, span: Span, tangents: Tangents, factor: float, duals: Duals
    ) -> None:
        """The second derivative times the tangents. A linear functional has none."""

    def curvature(self, span: Span, tangents: Tangents) -> float:
        """The second derivative along the tangents."""
        return 0.0

    def value_at_zero(self) -> float:
        """For a least-squares term, the size of its target."""
        return 0.0


class StepWeights:
    """A weight for the fields at every time t_0 to t_N. Those that have one are consecutive.

    Each goes with the flow and the controls of the step that ends then, or with `is_start` of the
    one that starts then.
    """

    def __init__(self, clock: Clock, weights: Floats, is_start: bool = False) -> None:
        self._weights, self._stride, self._is_start = weights, clock.stride, is_start
        first = int(np.append(np.flatnonzero(weights), len(weights))[0])
        mine = self._times(clock.timeline.steps)
        self.steps = range(max(first, mine.start), mine.stop)
        """The times of this group that have a weight."""

    @classmethod
    def over_time(cls, clock: Clock, factor: float, is_stepwise: bool = False) -> list[Self]:
        """The rule matches the scheme's order: right endpoints, or trapezoids.

        What jumps from step to step needs the two ends of each apart.
        """
        weights, centre = (
            np.full(clock.timeline.count, factor * clock.timeline.dt),
            clock.rule.centre,
        )
        starts, ends = np.append((1 - centre) * weights, 0), np.append(0, centre * weights)
        if is_stepwise and centre < 1:
            return [cls(clock, starts, True), cls(clock, ends)]
        return [cls(clock, starts + ends)]

    @classmethod
    def at_the_end(cls, clock: Clock, factor: float) -> list[Self]:
        return [cls(clock, np.append(np.zeros(clock.timeline.count), factor))]

    def of(self, run: range) -> Floats:
        return self._weights[run.start : run.stop]

    def runs(self, span: Span) -> list[range]:
        """The span's times that have a weight."""
        own = self._times(span.steps)
        return runs(range(max(own.start, self.steps.start), own.stop))

    def rows(self, span: Span, run: range) -> slice:
        """Where some of them are among the rows of a species."""
        first, stride = span.steps.start - 1, self._stride
        return slice((run[0] - first) * stride, (run[-1] - first) * stride + 1, stride)

    def moments(self, span: Span, run: range) -> Iterator[Moment]:
        return (span.before(n + 1) if self._is_start else span.after(n) for n in run)

    def _times(self, steps: range) -> range:
        if self._is_start:
            return range(steps.start - 1, steps.stop - 1)
        return range(0 if 1 in steps else steps.start, steps.stop)
