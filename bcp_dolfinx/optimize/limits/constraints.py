"""The bounds that every iterate keeps. Each has one value c in each interval, and asks c ≤ 0."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.limits.metric import Metric
from bcp_dolfinx.optimize.limits.speeds import Speeds
from bcp_dolfinx.runtime.series import Series


class Bound(Protocol):
    @property
    def gather(self) -> sp.csr_array:
        """From the intervals' values to the constraints: each by itself, or their mean."""

    def values(self, control: Series) -> Floats: ...

    def gradient(self, control: Series, metric: Metric) -> Series:
        """Each row is the gradient of that interval's value."""

    def curvatures(self, direction: Series) -> Floats:
        """The terms of second order along a direction."""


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
        return self._speeds.mean_squares(self.name, direction) / (2 * self.limit**2)

    def fullness(self, control: Series) -> Floats:
        """The share of the limit that is used, for each constraint."""
        return np.sqrt(2 * self.gather @ self.curvatures(control))


class RangeEnd:
    """c = ±(amplitude - end) / size, for one actuator."""

    def __init__(self, speeds: Speeds, column: int, sign: int, end: float, size: float) -> None:
        self._rows, self._end = speeds.rows, sign * end / size
        self.gather = sp.eye_array(len(speeds.rows.durations), format="csr")
        self._dual = speeds.objective.pool.zeros()
        with self._dual.edit(slice(0, self._dual.pool.rows)) as rows:
            rows[:, column] = sign / size / speeds.operators.grid.space.size

    def values(self, control: Series) -> Floats:
        return self._rows.dots(self._dual, [control])[:, 0] - self._end

    def gradient(self, control: Series, metric: Metric) -> Series:
        return metric.riesz(self._dual)

    def curvatures(self, direction: Series) -> Floats:
        return np.zeros(len(self._rows.durations))


def range_ends(speeds: Speeds, bounds: Floats) -> list[RangeEnd]:
    sizes = np.abs(np.where(np.isfinite(bounds), bounds, 0)).max(axis=0)
    return [
        RangeEnd(speeds, column, sign, end, sizes[column] or 1.0)
        for sign, ends in zip((-1, 1), bounds.tolist(), strict=True)
        for column, end in enumerate(ends)
        if np.isfinite(end)
    ]
