"""What the objective needs of the map from a control to the whole flow."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import groupby
from typing import Protocol

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.engine.sweeps import Flow
from bcp_dolfinx.physics.flow.background import Background
from bcp_dolfinx.runtime.series import Series
from bcp_dolfinx.runtime.timeline import Timeline

type Pull = tuple[range, Callable[[Floats], None]]
"""Steps that share a velocity, and a function that adds the cost's derivative by that velocity
to a dual array at the nodes."""


class Drive(Protocol):
    """All methods are collective, and the flows that they return are collective in space."""

    @property
    def doubts(self) -> list[str]:
        """Where making a given flow admissible changed it much, with figures and a remedy."""

    @property
    def steady_background(self) -> Floats | None:
        """The background, if it never changes and the control only adds to it."""

    def flow(self, control: Series) -> Flow:
        """The background and the control together."""

    def own_part(self, control: Series, flow: Flow) -> Flow:
        """That flow less the background."""

    def after(self, control: Series, flow: Flow, step: int) -> Floats:
        """The whole velocity at the end of a step, then any pressure at the coarse vertices."""

    def linearised(self, flow: Flow, w: Series) -> Flow:
        """The derivative of `flow` in the direction w."""

    def shared(self, segment: range) -> Iterable[range]:
        """The runs of steps, in order, within which the flow cannot change."""

    def pull_back(self, flow: Flow, pulls: Iterable[Pull], dual: Series) -> None:
        """Add the transpose of `linearised`. The pulls cover this group's steps, from the last."""


class DirectDrive:
    """The flow is the background plus the velocity that each row of the control stands for.

    `pressure` gives that of a row, if it has one. With `keep`, a row's velocity is computed once.
    """

    def __init__(
        self,
        space: ControlSpace,
        timeline: Timeline,
        background: Background | None = None,
        doubts: Iterable[str] = (),
        pressure: Callable[[Floats], Floats] | None = None,
        keep: bool = False,
    ) -> None:
        self._space, self._timeline, self._background = space, timeline, background
        self._pressure, self._keep, self.doubts = pressure, keep, list(doubts)
        self.steady_background = None if background is None else background.steady
        self._ages = background is not None and background.steady is None

    def flow(self, control: Series) -> Flow:
        background, timeline, space = self._background, self._timeline, self._space
        own = lru_cache(None if self._keep else 1)(lambda row: space.velocity(control.row(row)))
        if background is None:
            return lambda step: own(timeline.row_of(step))
        if (steady := background.steady) is None:
            return lru_cache(1)(lambda step: background.during(step) + own(timeline.row_of(step)))
        whole = lru_cache(1)(lambda row: steady + own(row))
        return lambda step: whole(timeline.row_of(step))

    def own_part(self, control: Series, flow: Flow) -> Flow:
        return own_flow(self._space, self._timeline, control)

    def after(self, control: Series, flow: Flow, step: int) -> Floats:
        row = control.row(self._timeline.row_of(step))
        own = self._space.velocity(row)
        if self._background is None:
            return own
        if self._pressure is not None:
            own = np.append(own, self._pressure(row))
        stack = self._background.after(step).copy()
        stack[: len(own)] += own
        return stack

    def linearised(self, flow: Flow, w: Series) -> Flow:
        return own_flow(self._space, self._timeline, w)

    def shared(self, segment: range) -> Iterable[range]:
        if self._ages:
            return single_steps(segment)
        groups = (list(steps) for _, steps in groupby(segment, self._timeline.interval_of))
        return [range(steps[0], steps[-1] + 1) for steps in groups]

    def pull_back(self, flow: Flow, pulls: Iterable[Pull], dual: Series) -> None:
        for row, of_row in groupby(pulls, lambda pull: self._timeline.row_of(pull[0].start)):
            with dual.edit(slice(row, row + 1)) as out, self._space.adding_to(out[0]) as nodal:
                for _, add in of_row:
                    add(nodal)


def own_flow(space: ControlSpace, timeline: Timeline, control: Series) -> Flow:
    """The velocity that each row stands for. Under Navier-Stokes, that is its Stokes flow."""
    velocity = lru_cache(1)(lambda row: space.velocity(control.row(row)))
    return lambda step: velocity(timeline.row_of(step))


def single_steps(segment: range) -> list[range]:
    return [range(step, step + 1) for step in segment]
