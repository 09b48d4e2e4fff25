"""Time steps, control intervals, and the slab of them that each time group owns."""

from itertools import pairwise

import numpy as np

from bcp_dolfinx.arrays import Floats


class Timeline:
    """Step n = 1..N leads from t_{n-1} to t_n under the control of one interval.

    Slabs end where intervals do, so no control value is shared between groups. Groups beyond
    the number of intervals own nothing.
    """

    def __init__(self, end: float, steps: int, intervals: int, groups: int = 1, group: int = 0):
        self.end = end
        self.count = steps
        self.dt = end / steps
        self.interval_count = intervals
        self.interval_ends = np.arange(intervals + 1) * steps // intervals
        self.durations: Floats = self.dt * np.diff(self.interval_ends)

        busy = min(groups, intervals)
        cuts = [min(k, busy) * intervals // busy for k in range(groups + 1)]
        self.slabs = [range(first, last) for first, last in pairwise(cuts)]
        self.intervals = self.slabs[group]
        self.steps = self.steps_of(self.intervals)
        self.earlier_group = group - 1 if 0 < group < busy else None
        self.later_group = group + 1 if group + 1 < busy else None
        of_steps = np.repeat(np.arange(intervals), np.diff(self.interval_ends))
        self._interval_of_step: list[int] = [0, *of_steps.tolist()]

    def time(self, step: float) -> float:
        return self.end * (step / self.count)

    def steps_of(self, intervals: range) -> range:
        ends = self.interval_ends
        return range(int(ends[intervals.start]) + 1, int(ends[intervals.stop]) + 1)

    def interval_of(self, step: int) -> int:
        """The interval whose control acts in `step`; t_0 goes with the first."""
        return self._interval_of_step[step]

    def row_of(self, step: int) -> int:
        """Where the control of `step` is among this group's intervals."""
        return self._interval_of_step[step] - self.intervals.start

    @property
    def local_durations(self) -> Floats:
        return self.durations[self.intervals.start : self.intervals.stop]

    @property
    def midpoints(self) -> Floats:
        return self.dt * (self.interval_ends[1:] + self.interval_ends[:-1]) / 2
