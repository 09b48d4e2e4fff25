"""The nearest schedules that keep a range and a rate."""

from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.runtime.kernels import ordered_kernel
from bcp_dolfinx.runtime.timeline import Timeline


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
        at_rate = np.zeros(values.shape, dtype=bool)
        if self.changes is None:
            found = values.clip(self.low, self.high)
        else:
            found, low, high = np.array(values), float(self.low), float(self.high)
            _project(found, self._durations, self.changes, low, high, at_rate)
        return Nearest(found, (found <= self.low) | (found >= self.high), at_rate)


@ordered_kernel
def _project(
    values: Floats, weights: Floats, changes: Floats, low: float, high: float, at_rate: Mask
) -> None:
    """By dynamic programming, in place.

    The least cost of the first k rows, as a function of row k, is convex and piecewise quadratic.
    Its derivative is kept as knots `x` and values `slope`. To pass to the next row, it is cut at
    its minimiser, and the two sides move apart by the change that is allowed.
    """
    rows = len(values)
    x, slope, best = np.empty(4 * rows + 2), np.empty(4 * rows + 2), np.empty(rows)
    for column in range(values.shape[1]):
        least = min(max(values[:, column].min(), low), high)
        most = max(min(values[:, column].max(), high), low)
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
            x[:i] -= changes[k]
            x[i : i + 2], x[i + 2 : i + 4] = best[k] - changes[k], best[k] + changes[k]
            slope[i], slope[i + 1 : i + 3], slope[i + 3] = min(rest, 0.0), 0.0, max(rest, 0.0)
            count += 4
        values[-1, column] = best[-1]
        for k in range(rows - 2, -1, -1):
            later = values[k + 1, column]
            values[k, column] = min(max(best[k], later - changes[k]), later + changes[k])
            at_rate[k + 1, column] = values[k, column] != best[k]
