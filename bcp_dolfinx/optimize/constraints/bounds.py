"""The bounds that every iterate keeps. Each asks c ≤ 0 of a figure in each interval."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.ranges import Range
from bcp_dolfinx.optimize.constraints.metric import Metric
from bcp_dolfinx.optimize.constraints.speeds import Speeds
from bcp_dolfinx.runtime.series import Series


class Bound(Protocol):
    @property
    def gather(self) -> sp.csr_array:
        """From the intervals' figures to the constraints: such as each by itself, or their mean."""

    def values(self, control: Series) -> Floats:
        """Of the constraints."""

    def gradient(self, control: Series, metric: Metric) -> Series:
        """Each row is the gradient of that interval's figure."""

    def curvatures(self, direction: Series) -> Floats:
        """Their terms of second order along a direction."""


class MeanBound:
    """c = (mean square / limit² - 1) / 2."""

    def __init__(self, speeds: Speeds, name: str) -> None:
        self._speeds, self.name, self.limit = speeds, name, speeds.limits[name]
        shares = speeds.rows.shares
        # A uniform flow has one speed, so its top speed is this kind of bound.
        self.always = speeds.always or name == "top_speed"
        self.gather = sp.csr_array(sp.eye_array(len(shares)) if self.always else shares[None])

    def values(self, control: Series) -> Floats:
        return self.curvatures(control) - 0.5

    def gradient(self, control: Series, metric: Metric) -> Series:
        rows, factor = self._speeds.rows, 1 / (self._speeds.space.measure * self.limit**2)
        if metric.own_limit == self.name:
            return rows.mapped(np.asarray, control, factor / rows.durations)
        factors = np.full(len(rows.durations), factor)
        return metric.riesz(rows.mapped(self._speeds.product(self.name), control, factors))

    def curvatures(self, direction: Series) -> Floats:
        squares = self._speeds.mean_squares(self.name, direction)
        return np.asarray(self.gather @ squares / (2 * self.limit**2))

    def fullness(self, control: Series) -> Floats:
        """The share of the limit that is used, for each constraint."""
        return np.sqrt(2 * self.curvatures(control))


class AmplitudeBound:
    """c = `gather` a - `ends`, for one actuator's amplitudes a over their `size`."""

    def __init__(
        self, speeds: Speeds, column: int, size: float, gather: sp.sparray, ends: Floats | float
    ) -> None:
        self._rows, self.gather, self.ends = speeds.rows, sp.csr_array(gather), ends / size
        self._dual = speeds.objective.pool.zeros()
        with self._dual.edit(slice(0, self._dual.pool.rows)) as rows:
            rows[:, column] = 1 / size / speeds.operators.grid.space.size

    def values(self, control: Series) -> Floats:
        return np.asarray(self.gather @ self._rows.dots(self._dual, [control])[:, 0] - self.ends)

    def gradient(self, control: Series, metric: Metric) -> Series:
        return metric.riesz(self._dual)

    def curvatures(self, direction: Series) -> Floats:
        return np.zeros(self.gather.shape[0])


def amplitude_bounds(speeds: Speeds, ranges: Sequence[Range]) -> list[AmplitudeBound]:
    """One for each actuator that has a range or a rate."""
    count, bounds = len(speeds.rows.durations), []
    same = sp.eye_array(count)
    jumps = sp.eye_array(count - 1, count, k=1) - sp.eye_array(count - 1, count)
    for column, span in enumerate(ranges):
        sides = [(s * same, np.full(count, s * end)) for s, end in ((-1, span.low), (1, span.high))]
        sides = [side for side in sides if np.isfinite(side[1][0])]
        if span.changes is not None:
            sides += [(-jumps, span.changes), (jumps, span.changes)]
        if sides:
            gather, ends = sp.vstack([side[0] for side in sides]), np.hstack([s[1] for s in sides])
            bounds.append(AmplitudeBound(speeds, column, np.abs(ends).max() or 1.0, gather, ends))
    return bounds
