"""Navier-Stokes flows in time, by the backward differentiation formula of second order.

The flow is solved for at the times at which the scalar's steps take it, so each such flow is
admissible, and has the boundary values and the force of that step. The first step is Euler's.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.engine.trajectory import Trajectory
from bcp_dolfinx.physics.flow.navier_stokes import FlowFailure, NavierStokes
from bcp_dolfinx.runtime.series import Pool

type Advance = Callable[[int, Floats, Floats], Floats]
"""Takes a step, and the stacks of the last step and of the one before it."""
type Data = Callable[[int, float], tuple[Floats, Floats]]
"""The lift and the load in a step, at a time."""


class History:
    """The stacks of this group's steps, kept by segments as the state is."""

    def __init__(self, segments: Sequence[range], pool: Pool, advance: Advance) -> None:
        self._segments, self._advance = segments, advance
        self._trajectory = Trajectory(pool.empty(), 1, self._march)
        self._older: dict[range, Floats] = {}

    def fill(self, recent: Floats) -> Floats:
        """From the last stack and the one before it, to the same at the end."""
        for segment in self._segments:
            values = self._trajectory.begin(segment)
            values[0], self._older[segment] = recent
            self._trajectory.checkpoint(segment, values[0])
            self._march(segment, values)
            recent = np.array([values[-1], values[-2]])
        return recent

    def recent(self, step: int) -> Floats:
        """A copy of the stack of this step and of the one before it."""
        segment = next(segment for segment in self._segments if step in segment)
        row = step - segment.start + 1
        return self._trajectory[segment][[row, row - 1]]

    def _march(self, segment: range, values: Floats) -> None:
        for row, step in enumerate(segment):
            older = values[row - 1] if row else self._older[segment]
            values[row + 1] = self._advance(step, values[row], older)


class March:
    """A steady problem is one step, with no memory."""

    def __init__(self, equations: NavierStokes, clock: Clock, segments: Sequence[range]) -> None:
        self.equations, self.clock, self._segments = equations, clock, segments
        self._grid, self._width = equations.walls.operators.grid, equations.walls.width
        self._pool = Pool(max(map(len, segments), default=0) + 1, equations.walls.size)

    def weights(self, step: int, cut: bool = False) -> tuple[float, float, float]:
        """∂u/∂t from a step's flow and the two before it. If `cut`, at the start of the step."""
        if self.equations.is_steady:
            return 0.0, 0.0, 0.0
        short, long = self._gaps(step, cut)
        if not long:
            return 1 / short, -1 / short, 0.0
        own, older = 1 / short + 1 / (short + long), short / (long * (short + long))
        return own, -own - older, older

    def inertia(self, weights: Sequence[float], last: Floats, older: Floats) -> Floats:
        """The load that the earlier flows leave."""
        width = self._width
        return np.asarray(self.equations.mass @ (-weights[1] * last - weights[2] * older)[:width])

    def sweep(self, advance: Advance, initial: Callable[[], Floats]) -> History:
        """Slab after slab. Collective."""
        timeline, history = self.clock.timeline, History(self._segments, self._pool, advance)
        recent = np.empty((2, self._pool.width))
        if timeline.earlier_group is not None:
            self._grid.receive(recent, timeline.earlier_group)
        elif timeline.steps:
            recent[:] = initial()
        recent = history.fill(recent)
        if timeline.later_group is not None:
            self._grid.send(recent, timeline.later_group)
        return history

    def run(self, data: Data, initial: Callable[[], Floats]) -> tuple[History, str | None]:
        """The flows, and on all ranks the reason why they could not be found, if there is one."""
        failures = []

        def advance(step: int, last: Floats, older: Floats) -> Floats:
            try:
                if self.equations.is_finite(last):
                    return self._step(
                        step, False, data(step, self.clock.centre_time(step)), last, older
                    )
            except FlowFailure as failure:
                failures.append(str(failure))
            return last + np.nan

        history, ranks = self.sweep(advance, initial), self._grid.ranks
        if not ranks.max(len(failures)):
            return history, None
        return history, next(filter(None, ranks.comm.allgather(failures)))[0]

    def after(self, history: History, data: Data, step: int) -> Floats:
        """The stack at the end of a step, by what remains of it."""
        (last, older), time = history.recent(max(step, 1)), self.clock.timeline.time(step)
        if step == 0:
            return np.append(older[: self._width], last[self._width :])
        if self.clock.rule.centre < 1:
            try:
                return self._step(step + 1, True, data(step, time), last, older)
            except FlowFailure:
                pass  # nothing depends on this flow, so the run is worth keeping
        return np.asarray(last)

    def _step(
        self, step: int, cut: bool, data: tuple[Floats, Floats], last: Floats, older: Floats
    ) -> Floats:
        equations, width, (lift, load) = self.equations, self._width, data

        def held(guess: Floats) -> Floats:
            return np.append(lift + equations.walls.free(guess[:width] - lift), last[width:])

        if equations.is_steady:
            return equations.continued(held(last), load)
        weights, (short, long) = self.weights(step, cut), self._gaps(step, cut)
        load = load + self.inertia(weights, last, older)
        for guess in [last + short / long * (last - older), last] if long else [last]:
            if equations.is_finite(stack := equations.solve(held(guess), load, weights[0])):
                return stack
        raise FlowFailure(
            f"Newton's method lost the Navier-Stokes flow at t = {self.clock.centre_time(step):.4g}"
            f", at a Reynolds number of {equations.reynolds(held(last)):.3g}. Raise time.steps, "
            "mesh.refine or flow.viscosity."
        )

    def _gaps(self, step: int, cut: bool) -> tuple[float, float]:
        """To the last flow, and from that to the one before. Equal steps give equal numbers."""
        dt, centre = self.clock.timeline.dt, self.clock.rule.centre
        short, long = (dt * min(max(n - 1 + centre, 0), 1) for n in (step, step - 1))
        return dt * (1 - centre) if cut else short, long


class MarchedBackground:
    steady = None

    def __init__(self, march: March, data: Data, initial: Callable[[], Floats]) -> None:
        self._march, self._data, width = march, data, march.equations.walls.width
        self._history, failure = march.run(data, initial)
        with march.equations.walls.operators.grid.ranks.watch.together():
            if failure is not None:
                raise FlowFailure(f"flow: {failure}")
        self._during = lru_cache(1)(lambda step: self._history.recent(step)[0, :width])

    def during(self, step: int) -> Floats:
        return self._during(step)

    def after(self, step: int) -> Floats:
        return self._march.after(self._history, self._data, step)
