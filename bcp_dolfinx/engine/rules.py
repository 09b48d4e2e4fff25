"""The time schemes, as tables.

A step is made of *substeps*. One of length h leads from y to y⁺, with every term taken at the rate
(y⁺ - y)/h and the state (1 - θ) y + θ y⁺. All substeps of a step have the same h θ, and so the
same matrix. They are numbered through the run as *ticks*, from 1.
"""

import math
from dataclasses import dataclass

from bcp_dolfinx.problem import Problem
from bcp_dolfinx.runtime.timeline import Timeline


@dataclass(frozen=True)
class Rule:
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
    return STEADY if problem.time.steady else RULES[problem.time.scheme]


class Clock:
    """The ticks of a rule on a timeline."""

    def __init__(self, rule: Rule, timeline: Timeline) -> None:
        self.rule, self.timeline, self.stride = rule, timeline, rule.stride
        self.ticks = self.ticks_of(timeline.steps)
        """This time group's."""
        self.shift = 0.0 if rule.is_steady else 1 / (rule.implicitness * timeline.dt)
        """1/(h θ)."""
        self._thetas = [rule.implicitness / length for length in rule.lengths]
        self._starts = [sum(rule.lengths[:k]) for k in range(rule.stride)]

    def ticks_of(self, steps: range) -> range:
        return range((steps.start - 1) * self.stride + 1, (steps.stop - 1) * self.stride + 1)

    def step_of(self, tick: int) -> int:
        return (tick - 1) // self.stride + 1

    def length(self, tick: int) -> float:
        """As a fraction of the step."""
        return self.rule.lengths[(tick - 1) % self.stride]

    def theta(self, tick: int) -> float:
        return self._thetas[(tick - 1) % self.stride]

    def phase(self, tick: int) -> float:
        """Where in its step a tick's terms are taken."""
        return self._starts[(tick - 1) % self.stride] + self.rule.implicitness

    def time(self, tick: int) -> float:
        return self.timeline.time(self.step_of(tick) - 1 + self.phase(tick))

    def boundary_time(self, tick: int) -> float:
        """A single substep holds y⁺ to the boundary value. Several hold the states in between."""
        return self.timeline.time(tick) if self.stride == 1 else self.time(tick)

    def centre_time(self, step: int) -> float:
        return self.timeline.time(step - 1 + self.rule.centre)
