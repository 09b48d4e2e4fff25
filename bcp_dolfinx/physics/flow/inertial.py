"""A control that acts through the Navier-Stokes equations, with their sensitivity and adjoint."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.sweeps import FailedFlow, Flow
from bcp_dolfinx.physics.flow.background import Background
from bcp_dolfinx.physics.flow.drive import Pull, single_steps
from bcp_dolfinx.physics.flow.forcing import Forcing
from bcp_dolfinx.physics.flow.marching import Data, History, March
from bcp_dolfinx.runtime.series import Series


class Inputs(NamedTuple):
    """Matrices, dense or sparse, that a row of the control multiplies from the left."""

    lifts: Any
    """The velocities of the walls."""
    loads: Any
    """The forces, as duals."""
    patterns: Any
    """Flows that are added as they are."""


class _Flow:
    def __init__(self, history: History, control: Series, march: March, inputs: Inputs) -> None:
        self.history, width = history, march.equations.walls.width
        row_of = march.clock.timeline.row_of
        self._of_step = lru_cache(1)(
            lambda n: history.recent(n)[0, :width] + control.row(row_of(n)) @ inputs.patterns
        )

    def __call__(self, step: int) -> Floats:
        return self._of_step(step)


class InertialDrive:
    """Where a wall stops the control alone, the whole flow is held to the background."""

    steady_background = None

    def __init__(
        self,
        march: March,
        inputs: Inputs,
        background: Background,
        forcing: Forcing,
        doubts: list[str],
    ) -> None:
        self._march, self._inputs, self._background = march, inputs, background
        self._forcing, self.doubts = forcing, doubts
        self._equations, self._timeline = march.equations, march.clock.timeline
        self._walls = march.equations.walls

    def flow(self, control: Series) -> Flow:
        history, failure = self._march.run(self._data(control), lambda: self._background.after(0))
        if failure is not None:
            return FailedFlow(failure, np.zeros(self._walls.width))
        return _Flow(history, control, self._march, self._inputs)

    def own_part(self, control: Series, flow: Flow) -> Flow:
        return lambda step: flow(step) - self._background.during(step)

    def after(self, control: Series, flow: Flow, step: int) -> Floats:
        walls, width = self._walls, self._walls.width
        if not isinstance(flow, _Flow):
            return np.full(walls.size, np.nan)
        background = self._background.after(step)
        stack = self._march.after(flow.history, self._data(control, background[:width]), step)
        added = control.row(self._timeline.row_of(step)) @ self._inputs.patterns
        pressure = background[width:] + walls.levelled(stack[width:] - background[width:])
        return np.append(stack[:width] + added, pressure)

    def linearised(self, flow: Flow, w: Series) -> Flow:
        if not isinstance(flow, _Flow):
            return flow
        march, inputs, rest = self._march, self._inputs, np.zeros(self._walls.size)

        def advance(step: int, last: Floats, older: Floats) -> Floats:
            row, weights = w.row(self._timeline.row_of(step)), march.weights(step)
            start = np.append(row @ inputs.lifts, rest[self._walls.width :])
            load = row @ inputs.loads + march.inertia(weights, last, older)
            about = flow.history.recent(step)[0]
            return self._equations.linearised(about, start, load, weights[0])[0]

        return _Flow(march.sweep(advance, lambda: rest), w, march, inputs)

    def shared(self, segment: range) -> Iterable[range]:
        return single_steps(segment)

    def pull_back(self, flow: Flow, pulls: Iterable[Pull], dual: Series) -> None:
        timeline, inputs, walls = self._timeline, self._inputs, self._walls
        grid, rest = walls.operators.grid, np.zeros(walls.size)
        owed = np.zeros((2, walls.width))  # by the later steps, to this one and the one before it
        for (step,), add in pulls:
            if not isinstance(flow, _Flow):
                continue
            if step == timeline.steps[-1] and timeline.later_group is not None:
                grid.receive(owed, timeline.later_group)
            add(direct := np.zeros(walls.width))
            shift, *earlier = self._march.weights(step)
            adjoint, held = self._equations.linearised(
                flow.history.recent(step)[0], rest, direct + owed[0], shift, transposed=True
            )
            adjoint, row = adjoint[: walls.width], timeline.row_of(step)
            with dual.edit(slice(row, row + 1)) as out:
                out += inputs.patterns @ direct + inputs.loads @ adjoint - inputs.lifts @ held
            owed = [owed[1], 0 * owed[1]] - np.outer(earlier, self._equations.mass @ adjoint)
            if step == timeline.steps[0] and timeline.earlier_group is not None:
                grid.send(owed, timeline.earlier_group)

    def _data(self, control: Series, background: Floats | None = None) -> Data:
        def data(step: int, time: float) -> tuple[Floats, Floats]:
            row, inputs = control.row(self._timeline.row_of(step)), self._inputs
            lift = self._background.during(step) if background is None else background
            return lift + row @ inputs.lifts, self._forcing.load(time) + row @ inputs.loads

        return data
