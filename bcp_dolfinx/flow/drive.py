"""What the objective needs of the map from a control to the whole flow."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Protocol

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.parallel.series import Series
from bcp_dolfinx.parallel.timeline import Timeline
from bcp_dolfinx.pde.sweeps import Flow

type Pull = tuple[range, Callable[[Floats], None]]
"""Steps that share a velocity, and a function that adds the cost's derivative by that velocity
to a dual array at the nodes."""


class Drive(Protocol):
    """All methods are collective."""

    def flow(self, control: Series) -> Flow:
        """The background and the control together."""

    def linearised(self, flow: Flow, w: Series) -> Flow:
        """The derivative of `flow` in the direction w."""

    def shared(self, segment: range) -> Iterable[range]:
        """The runs of steps, in order, within which the flow cannot change."""

    def pull_back(self, flow: Flow, pulls: Iterable[Pull], dual: Series) -> None:
        """Add the transpose of `linearised`. The pulls cover this group's steps, from the last."""


class DirectDrive:
    """The flow is the velocity that each row of the control stands for."""

    def __init__(self, space: ControlSpace, timeline: Timeline) -> None:
        self._space, self._timeline = space, timeline

    def flow(self, control: Series) -> Flow:
        return own_flow(self._space, self._timeline, control)

    def linearised(self, flow: Flow, w: Series) -> Flow:
        return own_flow(self._space, self._timeline, w)

    def shared(self, segment: range) -> Iterable[range]:
        timeline = self._timeline
        for interval in range(
            timeline.interval_of(segment[0]), timeline.interval_of(segment[-1]) + 1
        ):
            steps = timeline.steps_of(range(interval, interval + 1))
            yield range(max(steps.start, segment.start), min(steps.stop, segment.stop))

    def pull_back(self, flow: Flow, pulls: Iterable[Pull], dual: Series) -> None:
        for steps, add in pulls:
            row = self._timeline.row_of(steps.start)
            with dual.edit(slice(row, row + 1)) as out, self._space.adding_to(out[0]) as nodal:
                add(nodal)


def own_flow(space: ControlSpace, timeline: Timeline, control: Series) -> Flow:
    """The control's own part of the velocity."""
    velocity = lru_cache(1)(lambda row: space.velocity(control.row(row)))
    return lambda step: velocity(timeline.row_of(step))
