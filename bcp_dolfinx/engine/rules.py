"""The time schemes, as tables. See "Time" in docs/method.md.

A step is made of *substeps*, which are numbered through the run from 1. Each is a backward Euler
step from a combination ŷ of earlier values to a *stage* Y, followed by an extrapolation:

    F(σ (Y - ŷ), Y) = load,    y⁺ = ŷ + (Y - ŷ)/θ.

A θ-step of length h has ŷ = y and the shift σ = 1/(h θ). BDF2 has θ = 1, and two values in ŷ.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from bcp_dolfinx.problem import Problem
from bcp_dolfinx.runtime.timeline import Timeline


class Substep(NamedTuple):
    number: int
    step: int
    time: float
    """At which the terms are taken."""
    step_time: float
    """At which whatever is held over the step, such as the flow, is taken."""
    theta: float = 1.0
    shift: float = 0.0
    history: tuple[float, ...] = (1.0,)
    """The weights in ŷ of the earlier values, the latest first."""
    guess: tuple[float, ...] = (1.0,)
    """Likewise for the start of Newton's method."""


class Stepping(Protocol):
    """How a field passes through the steps."""

    stride: int
    """Substeps in a step."""
    depth: int
    """How many earlier values a substep needs. With none, the field follows its data at once."""

    def of_step(self, step: int) -> tuple[Substep, ...]: ...


@dataclass(frozen=True)
class Rule:
    """θ-steps that all have the same h θ, and so the same matrix."""

    lengths: tuple[float, ...]
    """Of the substeps, as fractions of the step."""
    implicitness: float
    """h θ, likewise."""
    centre: float
    """Where in a step, from 0 to 1, its control is sampled and its cost centred."""
    is_explicit: bool = False
    """Whether advection and reaction are taken at y, so that too long a step is unstable."""
    is_steady: bool = False

    @property
    def stride(self) -> int:
        return len(self.lengths)


# The one member of its family that is A-stable and whose factor of amplification,
# (1 + a z)² / (1 - γ z)³, is never negative on the real axis, so that nothing alternates.
_GAMMA = 1 - math.sqrt(2 / 3)

RULES = {
    "semi-implicit": Rule((1.0,), 1.0, centre=1.0, is_explicit=True),
    "crank-nicolson": Rule((1.0,), 0.5, centre=0.5),
    "damped": Rule(((1 - _GAMMA) / 2, (1 - _GAMMA) / 2, _GAMMA), _GAMMA, centre=0.5),
}
STEADY = Rule((1.0,), 1.0, centre=1.0, is_steady=True)


def rule_of(problem: Problem) -> Rule:
    # A spectral step also has one row, and takes its inputs at its middle.
    scheme = "crank-nicolson" if problem.mesh.basis == "spectral" else problem.time.scheme
    return STEADY if problem.time.steady else RULES[scheme]


class Clock:
    """The substeps of a rule on a timeline."""

    depth = 1

    def __init__(self, rule: Rule, timeline: Timeline, is_periodic: bool = False) -> None:
        self.is_periodic = is_periodic
        self.rule, self.timeline, self.stride = rule, timeline, rule.stride
        self.substeps = self.substeps_of(timeline.steps)
        """This time group's."""
        self.shift = 0.0 if rule.is_steady else 1 / (rule.implicitness * timeline.dt)
        """1/(h θ)."""
        self._thetas = [rule.implicitness / length for length in rule.lengths]
        self._starts = [sum(rule.lengths[:k]) for k in range(rule.stride)]
        self._of_step = {step: self._substeps(step) for step in timeline.steps}

    def of_step(self, step: int) -> tuple[Substep, ...]:
        return self._of_step.get(step) or self._substeps(step)

    def substeps_of(self, steps: range) -> range:
        return range((steps.start - 1) * self.stride + 1, (steps.stop - 1) * self.stride + 1)

    def step_of(self, substep: int) -> int:
        return (substep - 1) // self.stride + 1

    def length(self, substep: int) -> float:
        """As a fraction of the step."""
        return self.rule.lengths[(substep - 1) % self.stride]

    def theta(self, substep: int) -> float:
        return self._thetas[(substep - 1) % self.stride]

    def phase(self, substep: int) -> float:
        """Where in its step a substep's terms are taken."""
        return self._starts[(substep - 1) % self.stride] + self.rule.implicitness

    def time(self, substep: int) -> float:
        return self.timeline.time(self.step_of(substep) - 1 + self.phase(substep))

    def boundary_time(self, substep: int) -> float:
        """A single substep holds y⁺ to the boundary value. Several hold the states in between."""
        return self.timeline.time(substep) if self.stride == 1 else self.time(substep)

    def centre_time(self, step: int) -> float:
        return self.timeline.time(step - 1 + self.rule.centre)

    def _substeps(self, step: int) -> tuple[Substep, ...]:
        centre = self.centre_time(step)
        return tuple(
            Substep(number, step, self.time(number), centre, self.theta(number), self.shift)
            for number in self.substeps_of(range(step, step + 1))
        )


class QuasiSteady:
    """One solve in each step, at the time at which the clock's substeps take the result."""

    stride, depth = 1, 0

    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def of_step(self, step: int) -> tuple[Substep, ...]:
        time = self._clock.centre_time(step)
        return (Substep(step, step, time, time),)

    def to_end(self, step: int) -> Substep:
        """From the value of a step to that at its end, which only the output needs."""
        time = self._clock.timeline.time(step)
        return Substep(step + 1, max(step, 1), time, time)

    def starts_at(self, step: int) -> bool:
        """Whether the value at the end of this step is the initial one."""
        return False


class Bdf2(QuasiSteady):
    """The backward differentiation formula of second order, between those times.

    Unless the run is periodic, its first step is Euler's, from t = 0.
    """

    depth = 2

    def of_step(self, step: int) -> tuple[Substep, ...]:
        return (_weighted(super().of_step(step)[0], self._length(step), self._length(step - 1)),)

    def to_end(self, step: int) -> Substep:
        rest = self._clock.timeline.dt * (1 - self._clock.rule.centre)
        return _weighted(super().to_end(step), rest, self._length(step))

    def starts_at(self, step: int) -> bool:
        return not (step or self._clock.is_periodic)

    def _length(self, step: int) -> float:
        """From the value before that of this step. Equal steps give equal numbers."""
        clock = self._clock
        share = 1 if clock.is_periodic else min(max(step - 1 + clock.rule.centre, 0), 1)
        return clock.timeline.dt * share


def _weighted(substep: Substep, length: float, earlier_length: float) -> Substep:
    if not earlier_length:
        return substep._replace(shift=1 / length)
    shift, ratio = 1 / length + 1 / (length + earlier_length), length / earlier_length
    older = ratio / (length + earlier_length) / shift
    return substep._replace(shift=shift, history=(1 + older, -older), guess=(1 + ratio, -ratio))
