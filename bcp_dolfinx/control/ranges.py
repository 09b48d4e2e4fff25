"""The nearest schedules that keep a range and a rate."""

from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.runtime.kernels import ordered_kernel
from bcp_dolfinx.runtime.timeline import Timeline

_TIED = 1e-9  # of the change that a rate allows: along a chain of them, rounding adds up


class Nearest(NamedTuple):
    """A projection, and the constraints that are active at it. Rows are intervals."""

    values: Floats
    at_end: Mask
    """Where a value is at an end of the range."""
    at_rate: Mask
    """Where the change from the row before is as large as the rate allows."""

    def groups(self) -> tuple[Indices, Mask]:
        """Entries that a rate ties together can move only as one.

        Returns:
            For each entry of the flat array, the first of its group, and whether that group is
            held by the range.
        """
        own = np.arange(self.values.size).reshape(self.values.shape)
        first = np.maximum.accumulate(np.where(self.at_rate, 0, own), axis=0).ravel()
        is_held = np.zeros(first.size, dtype=bool)
        is_held[first[self.at_end.ravel()]] = True
        return first, is_held[first]


class Range:
    """low ≤ q_k ≤ high and |q_{k+1} - q_k| ≤ rate × the distance between their midpoints."""

    def __init__(self, low: float, high: float, rate: float, timeline: Timeline) -> None:
        self.low, self.high, self._durations = low, high, timeline.durations
        self.changes: Floats | None = None
        if np.isfinite(rate) and timeline.interval_count > 1:
            self.changes = rate * np.diff(timeline.midpoints)
        self.binds = bool(np.isfinite([low, high]).any()) or self.changes is not None

    def nearest(self, values: Floats) -> Nearest:
        """In L² over time, for each column of (intervals, columns) values."""
        if self.changes is None:
            return self.active(values.clip(self.low, self.high))
        found, work = np.array(values, order="C"), np.empty((3, 4 * len(values) + 2))
        _project(found, self._durations, self.changes, float(self.low), float(self.high), work)
        return self.active(found)

    def active(self, values: Floats, step: Floats | None = None) -> Nearest:
        """The constraints that hold with equality, and that did so before any `step` to here."""
        at_rate, slack = np.zeros(values.shape, dtype=bool), 0.0
        if self.changes is not None:
            slack = _TIED * float(self.changes.min())
            at_rate[1:] = np.abs(np.diff(values, axis=0)) >= self.changes[:, None] - slack
        at_end = (values <= self.low + slack) | (values >= self.high - slack)
        if step is not None:
            at_rate[1:] &= np.abs(np.diff(step, axis=0)) <= slack
            at_end &= np.abs(step) <= slack
        return Nearest(values, at_end, at_rate)


@ordered_kernel
def _project(
    values: Floats, weights: Floats, changes: Floats, low: float, high: float, work: Floats
) -> None:
    """By dynamic programming, in place.

    The least cost of the first k rows, as a function of row k, is convex and piecewise quadratic.
    Its derivative is kept as knots `x` and values `slope`. To pass to the next row, it is cut at
    its minimiser, and the two sides move apart by the change that is allowed.
    """
    rows = len(values)
    x, slope, best = work[0], work[1], work[2]
    for column in range(values.shape[1]):
        least, most = high, low
        for k in range(rows):
            inside = min(max(values[k, column], low), high)
            least, most = min(least, inside), max(most, inside)
        x[0], x[1], slope[0], slope[1], count = least, most, 0.0, 0.0, 2
        for k in range(rows):
            for j in range(count):
                slope[j] += weights[k] * (x[j] - values[k, column])
            i = 0
            while i < count - 1 and x[i] < most and (slope[i] < 0 or x[i] < least):
                i += 1
            best[k], rest = x[i], 0.0
            if i and x[i] > x[i - 1] and slope[i] > slope[i - 1]:
                steepness = (slope[i] - slope[i - 1]) / (x[i] - x[i - 1])
                best[k] = min(max(x[i] - slope[i] / steepness, x[i - 1], least), x[i], most)
                rest = slope[i] + steepness * (best[k] - x[i])
            best[k] = min(max(best[k], least), most)
            if k == rows - 1:
                break
            for j in range(count - 1, i - 1, -1):
                x[j + 4], slope[j + 4] = x[j] + changes[k], slope[j]
            for j in range(i):
                x[j] -= changes[k]
            x[i] = x[i + 1] = best[k] - changes[k]
            x[i + 2] = x[i + 3] = best[k] + changes[k]
            slope[i + 1] = slope[i + 2] = 0.0
            slope[i], slope[i + 3] = min(rest, 0.0), max(rest, 0.0)
            count += 4
        values[rows - 1, column] = best[rows - 1]
        for k in range(rows - 2, -1, -1):
            later = values[k + 1, column]
            values[k, column] = min(max(best[k], later - changes[k]), later + changes[k])
