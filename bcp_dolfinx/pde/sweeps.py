"""The state, sensitivity and adjoint equations, solved slab after slab.

A group hands its last value on before it does anything else with its slab, and prepares sources
before it waits for its first. So only the steps themselves are sequential.
"""

from collections.abc import Callable, Iterator

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.parallel.grid import Grid
from bcp_dolfinx.parallel.series import Pool
from bcp_dolfinx.parallel.timeline import Timeline
from bcp_dolfinx.pde.scheme import Scheme
from bcp_dolfinx.pde.step_data import EquationData, runs
from bcp_dolfinx.pde.trajectory import Trajectory

type Flow = Callable[[int], Floats]
"""The velocity in a step."""
type Visit = Callable[[range, Floats], None]
"""Takes a segment of steps, and an array with one row before them and one for each."""


class Sweeps:
    def __init__(
        self, grid: Grid, timeline: Timeline, scheme: Scheme, data: EquationData, segment: int
    ) -> None:
        self.grid, self.timeline, self.scheme, self.data = grid, timeline, scheme, data
        steps = timeline.steps
        # The last segment is never recomputed for the adjoint, so it should be a full one.
        self.segments = [
            steps[max(stop - segment, 0) : stop] for stop in range(len(steps), 0, -segment)
        ][::-1]
        self._pool = Pool(min(segment, len(steps)) + 1, len(data.initial))
        self.count = 0
        self.recomputed_steps = 0

    def state(self, v: Flow, visit: Visit) -> Trajectory:
        def march(segment: range, y: Floats) -> None:
            for run in runs(segment):
                loads, fixed = self.data.loads.rows(run), self.data.boundary_values
                values = [None] * len(run) if fixed is None else fixed.rows(run)
                for step, load, boundary in zip(run, loads, values, strict=True):
                    row = step - segment.start
                    self.scheme.advance(v(step), y[row], load, boundary, y[row + 1])

        return self._forward(self.data.initial, lambda segment, y: None, march, visit)

    def sensitivity(self, v: Flow, states: Trajectory, w: Flow, visit: Visit) -> Trajectory:
        """The derivative of the state in the direction w."""

        def prepare(segment: range, z: Floats) -> None:
            y = states[segment]
            for row, step in enumerate(segment):
                z[row + 1] = 0
                advected = self.scheme.advected(y[row], y[row + 1])
                self.scheme.advection.explicit(w(step), advected, 0.0, z[row + 1])

        def march(segment: range, z: Floats) -> None:
            for row, step in enumerate(segment):
                self.scheme.advance(v(step), z[row], z[row + 1], None, z[row + 1])

        return self._forward(np.zeros_like(self.data.initial), prepare, march, visit)

    def adjoint(self, v: Flow, prepare: Visit) -> Iterator[tuple[range, Floats]]:
        """Each segment from the last, with p_n for its steps in rows 1 and up.

        `prepare` adds to those rows the derivative of the cost by y_n, divided by Δt.
        """
        self.count += 1
        earlier, later = self.timeline.earlier_group, self.timeline.later_group
        storage, carried = self._pool.empty(), np.zeros_like(self.data.initial)
        for segment in reversed(self.segments):
            p = storage.read(slice(len(segment) + 1))
            p.fill(0)
            prepare(segment, p)
            if segment == self.segments[-1] and later is not None:
                self.grid.receive(carried, later)
            for row in range(len(segment), 0, -1):
                self.scheme.retreat(v(segment[row - 1]), p[row], carried, p[row])
            if segment == self.segments[0] and earlier is not None:
                self.grid.send(carried, earlier)
            yield segment, p

    def _forward(self, initial: Floats, prepare: Visit, march: Visit, visit: Visit) -> Trajectory:
        def recompute(segment: range, values: Floats) -> None:
            self.recomputed_steps += len(segment)
            prepare(segment, values)
            march(segment, values)

        self.count += 1
        earlier, later = self.timeline.earlier_group, self.timeline.later_group
        trajectory, last = Trajectory(self._pool.empty(), recompute), initial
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
