"""The state, sensitivity and adjoint equations, solved slab after slab.

A group hands its last value on before it does anything else with its slab, and prepares sources
before it waits for its first. So only the steps themselves are sequential.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.scheme import Scheme
from bcp_dolfinx.engine.step_data import runs
from bcp_dolfinx.engine.trajectory import Trajectory
from bcp_dolfinx.physics.given import Given
from bcp_dolfinx.runtime.grid import Grid
from bcp_dolfinx.runtime.series import Pool

type Flow = Callable[[int], Floats]
"""The velocity in a step. Steps with the same flow should get the same object, whose matrix is
then built and factored once."""
type Visit = Callable[[range, Floats], None]
"""Takes a segment of steps, and an array with one row before them and one for each tick."""


@dataclass(frozen=True)
class FailedFlow:
    """Stands for a flow that could not be found. The state under it is NaN."""

    cause: str
    rest: Floats

    def __call__(self, step: int) -> Floats:
        return self.rest


class Sweeps:
    def __init__(self, grid: Grid, scheme: Scheme, given: Given, segment: int) -> None:
        self.grid, self.scheme, self.given, self.clock = grid, scheme, given, scheme.clock
        self.timeline, self._stride = scheme.clock.timeline, scheme.clock.stride
        steps = self.timeline.steps
        # The last segment is never recomputed for the adjoint, so it should be a full one.
        self.segments = [
            steps[max(stop - segment, 0) : stop] for stop in range(len(steps), 0, -segment)
        ][::-1]
        self._pool = Pool(self._stride * min(segment, len(steps)) + 1, len(given.initial))
        self.count = 0
        self.recomputed_steps = 0

    def state(self, v: Flow, visit: Visit) -> Trajectory:
        def march(segment: range, y: Floats) -> None:
            ticks, advance, step_of = (
                self.clock.ticks_of(segment),
                self.scheme.advance,
                self.clock.step_of,
            )
            for run in runs(ticks):
                loads, held = self.given.loads.rows(run), self.given.held
                values = [None] * len(run) if held is None else held.rows(run)
                for tick, load, boundary in zip(run, loads, values, strict=True):
                    row = tick - ticks.start
                    advance(tick, v(step_of(tick)), y[row], load, boundary, y[row + 1])

        initial = self.given.initial + np.nan if isinstance(v, FailedFlow) else self.given.initial
        return self._forward(initial, lambda segment, y: None, march, visit)

    def sensitivity(self, v: Flow, states: Trajectory, w: Flow, visit: Visit) -> Trajectory:
        """The derivative of the state in the direction w."""

        def prepare(segment: range, z: Floats) -> None:
            y = states[segment]
            for row, tick, step in self._rows(segment):
                self.scheme.push(tick, v(step), y[row], y[row + 1], w(step), z[row + 1])

        def march(segment: range, z: Floats) -> None:
            y = states[segment]
            for row, tick, step in self._rows(segment):
                self.scheme.advance_tangent(tick, v(step), y[row], y[row + 1], z[row], z[row + 1])

        return self._forward(np.zeros_like(self.given.initial), prepare, march, visit)

    def adjoint(
        self, v: Flow, states: Trajectory, prepare: Visit
    ) -> Iterator[tuple[range, Floats]]:
        """Each segment from the last, with the adjoint of each of its ticks in rows 1 and up.

        `prepare` adds to each row the derivative of the cost by that state, divided by Δt.
        """
        self.count += 1
        earlier, later = self.timeline.earlier_group, self.timeline.later_group
        storage, carried = self._pool.empty(), np.zeros_like(self.given.initial)
        for segment in reversed(self.segments):
            p = storage.read(slice(self._stride * len(segment) + 1))
            p.fill(0)
            prepare(segment, p)
            y = states[segment]
            if segment == self.segments[-1] and later is not None:
                self.grid.receive(carried, later)
            for row, tick, step in reversed(self._rows(segment)):
                self.scheme.retreat(tick, v(step), y[row], y[row + 1], carried, p[row + 1])
            carried += p[0]
            if segment == self.segments[0] and earlier is not None:
                self.grid.send(carried, earlier)
            yield segment, p

    def _rows(self, segment: range) -> list[tuple[int, int, int]]:
        """Each tick, with the row of the state before it and its step."""
        ticks = enumerate(self.clock.ticks_of(segment))
        return [(row, tick, segment.start + row // self._stride) for row, tick in ticks]

    def _forward(self, initial: Floats, prepare: Visit, march: Visit, visit: Visit) -> Trajectory:
        def recompute(segment: range, values: Floats) -> None:
            self.recomputed_steps += len(segment)
            prepare(segment, values)
            march(segment, values)

        self.count += 1
        earlier, later = self.timeline.earlier_group, self.timeline.later_group
        trajectory, last = Trajectory(self._pool.empty(), self._stride, recompute), initial
        for segment in self.segments:
            values = trajectory.begin(segment)
            values[0] = last
            prepare(segment, values)
            if segment == self.segments[0] and earlier is not None:
                self.grid.receive(values[0], earlier)
            trajectory.checkpoint(segment, values[0])
            march(segment, values)
            last = values[-1]
            if segment == self.segments[-1] and later is not None:
                self.grid.send(last, later)
            visit(segment, values)
        return trajectory
