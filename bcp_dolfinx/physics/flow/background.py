"""The flow to which the control adds."""

from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.rules import Clock


class Background(Protocol):
    """Methods are collective in space, and take the steps of this time group."""

    @property
    def steady(self) -> Floats | None:
        """The velocity, if it never changes."""

    def during(self, step: int) -> Floats:
        """The velocity that carries the scalar."""

    def after(self, step: int) -> Floats:
        """The velocity at the end of a step, followed by the pressure if there is one."""


class SteadyBackground:
    def __init__(self, stack: Floats, width: int) -> None:
        self._stack, self.steady = stack, stack[:width]

    def during(self, step: int) -> Floats:
        return self.steady

    def after(self, step: int) -> Floats:
        return self._stack


class ChangingBackground:
    """One without memory. Unless it may `store` its steps, each is solved for when it is needed."""

    steady = None

    def __init__(
        self, solve: Callable[[float], Floats], width: int, clock: Clock, store: bool
    ) -> None:
        self._solve, self._timeline = solve, clock.timeline

        def velocity(step: int) -> Floats:
            return solve(clock.centre_time(step))[:width].copy()

        self._during = lru_cache(None if store else 1)(velocity)
        for step in clock.timeline.steps:  # what is wrong with the flow must be known now
            self._during(step)

    def during(self, step: int) -> Floats:
        return self._during(step)

    def after(self, step: int) -> Floats:
        return self._solve(self._timeline.time(step))
