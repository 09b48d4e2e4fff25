"""What the objective needs of a term of the cost that depends on the state."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.pde.rules import Clock
from bcp_dolfinx.pde.sweeps import Flow


class Span(NamedTuple):
    """A segment of steps, with the state before it and after each of its ticks."""

    steps: range
    states: Floats
    flow: Flow


class StateCost(ABC):
    """Values are this rank's part of the term. Arrays have the rows of the span's states."""

    name: str
    is_least_squares = False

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
