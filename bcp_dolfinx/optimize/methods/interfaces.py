"""What the methods ask of an objective, and what the loop asks of a method.

As in the paper, a step goes from u to u - ρ w. Controls are primal vectors and derivatives are
dual ones, so that `dots` needs no inner product.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from bcp_dolfinx.arrays import Floats

type Vector = Any

NOISE = 1e-11
"""Relative changes of the cost below this may be rounding, or the error of linear solves."""


class Point(Protocol):
    @property
    def control(self) -> Vector: ...
    @property
    def cost(self) -> float: ...
    @property
    def stable(self) -> bool: ...


class Objective(Protocol):
    @property
    def metric(self) -> Callable[[Vector], Vector] | None:
        """From a derivative to the gradient in the control's own inner product, if not L²."""

    @property
    def is_least_squares(self) -> bool: ...

    def scale(self, point: Any) -> float:
        """The size of the terms that make up the cost, which may cancel."""

    def evaluate(self, control: Vector) -> Point: ...
    def gradient(self, point: Any) -> tuple[Vector, Vector]: ...
    def curvature(self, point: Any, w: Vector) -> float: ...
    def gauss_newton(self, point: Any, w: Vector) -> Vector: ...
    def riesz(self, dual: Vector) -> Vector: ...
    def dots(self, dual: Vector, primals: Sequence[Vector]) -> Floats: ...
    def combine(self, *terms: tuple[float, Vector], out: Vector = None) -> Vector: ...


def pair(objective: Objective, dual: Vector, primal: Vector) -> float:
    return float(objective.dots(dual, [primal])[0])


class Iterate:
    """A point with its derivative, and the norm on which every method stops."""

    def __init__(self, objective: Objective, point: Point) -> None:
        self._objective = objective
        self.point = point
        self.cost = point.cost
        self.noise = NOISE * (point.cost if objective.is_least_squares else objective.scale(point))
        self._gradient, self.derivative = objective.gradient(point)
        self.norm = math.sqrt(max(pair(objective, self.derivative, self._gradient), 0))
        self.residual = self.norm
        """What is left of that norm beside the constraints that bind, in the units of L²."""

    def steepest(self) -> Vector:
        """The gradient in the control's own inner product, as a vector for the caller to keep."""
        gradient = self._gradient
        self.release()
        if self._objective.metric is not None:
            return self._objective.metric(self.derivative)
        return self._objective.riesz(self.derivative) if gradient is None else gradient

    def release(self) -> None:
        """Free the memory of the L² gradient."""
        self._gradient = None


@dataclass(frozen=True)
class Proposal:
    direction: Vector
    slope: float
    """The derivative paired with the direction: positive for descent."""
    step: float
    may_extend: bool = False
    """Whether to look further while the slope is still steep, for Wolfe's second condition."""

    def control_at(self, objective: Objective, start: Vector, step: float) -> Vector:
        return objective.combine((1.0, start), (-step, self.direction))

    def slope_at(self, objective: Objective, new: Iterate, step: float) -> float:
        """What is left of the slope after that step."""
        return pair(objective, new.derivative, self.direction)


type FirstStep = Callable[[Objective, Iterate, Vector], Proposal]
"""How far to go along a direction while nothing is known of the curvature."""


@dataclass
class Memory:
    """What a method needs in order to go on after a restart: JSON data and primal vectors.

    Flat `arrays` are the same on every rank.
    """

    values: dict[str, Any] = field(default_factory=dict)
    vectors: dict[str, Vector] = field(default_factory=dict)
    arrays: dict[str, Floats] = field(default_factory=dict)


class Method(Protocol):
    def propose(self, current: Iterate) -> Proposal: ...

    def learn(self, old: Iterate, new: Iterate, proposal: Proposal, step: float) -> None:
        """Take note of an accepted step."""

    def forget(self) -> bool:
        """Fall back towards steepest descent. False if there is nothing left to drop."""

    def save(self) -> Memory: ...
    def restore(self, memory: Memory) -> None: ...


class Preconditioner(Protocol):
    """A symmetric positive map from dual to primal vectors, which may adapt between steps."""

    @property
    def is_active(self) -> bool:
        """Whether it is more than the control's own metric."""

    @property
    def couples_intervals(self) -> bool: ...

    def __call__(self, dual: Vector) -> Vector: ...

    def of_derivative(self, current: Iterate) -> Vector: ...

    def adapt(self, current: Iterate) -> bool:
        """Called before each step. True if the map has changed."""

    def give_up(self) -> bool:
        """Become the control's own metric. False if it is that already."""

    def save(self) -> Memory: ...

    def restore(self, memory: Memory) -> bool:
        """True if the map is again the one that was saved."""


class PlainMetric:
    """No preconditioner but the control's own inner product."""

    is_active = couples_intervals = False

    def __init__(self, objective: Objective) -> None:
        self._apply = objective.metric or objective.riesz

    def __call__(self, dual: Vector) -> Vector:
        return self._apply(dual)

    def of_derivative(self, current: Iterate) -> Vector:
        return current.steepest()

    def adapt(self, current: Iterate) -> bool:
        return False

    def give_up(self) -> bool:
        return False

    def save(self) -> Memory:
        return Memory()

    def restore(self, memory: Memory) -> bool:
        return "preconditioner" not in memory.values
