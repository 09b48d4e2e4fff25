"""The bounds, linearised at a control, as `Sqp` needs them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.limits.blend import Blend
from bcp_dolfinx.optimize.limits.metric import Metric
from bcp_dolfinx.optimize.limits.region import Region
from bcp_dolfinx.runtime.series import Series


@dataclass(frozen=True)
class MeasuredRegion:
    """A region with its inner product: `metric` in space, times `blend` in time."""

    region: Region
    metric: Metric
    blend: Blend | None

    def lower(self, primal: Series) -> Series:
        return self.metric.lower(primal if self.blend is None else self.blend.sharpened(primal))

    def riesz(self, dual: Series) -> Series:
        primal = self.metric.riesz(dual)
        return primal if self.blend is None else self.blend.smoothed(primal)

    def tangents(self, control: Series) -> "Tangents":
        return Tangents(self, control)

    def curvatures(self, direction: Series) -> Floats:
        return self.region.curvatures(direction)

    def retract(self, control: Series) -> Series:
        return self.region.retract(control)


class Tangents:
    """One series holds the gradients in space of a bound's values, each in its own row."""

    def __init__(self, measured: MeasuredRegion, control: Series) -> None:
        self._region, self._metric, self._blend = measured.region, measured.metric, measured.blend
        self._rows, bounds = self._region.speeds.rows, self._region.bounds
        self.values = self._region.values(control)
        self._gradients = [bound.gradient(control, self._metric) for bound in bounds]
        self.gram = sp.csr_array((0, 0))
        if bounds:
            gather = self._region.gather
            self.gram = sp.csr_array(gather @ self._gram_of_rows() @ gather.T)

    def along(self, primals: Sequence[Series]) -> Floats:
        if not self._gradients:
            return np.zeros((0, len(primals)))
        return np.asarray(self._region.gather @ self._products(primals))

    def add(self, weights: Floats, out: Series) -> Series:
        if not weights.any():
            return out
        factors = (self._region.gather.T @ weights).reshape(len(self._gradients), -1)
        total = out if self._blend is None else out.pool.zeros()
        for part, gradient in zip(factors, self._gradients, strict=True):
            self._rows.add(part, gradient, total)
        if self._blend is not None:
            out.assign([(1.0, out), (1.0, self._blend.smoothed(total))])
        return out

    def _gram_of_rows(self) -> sp.csr_array:
        if (blend := self._blend) is not None:
            duals = map(self._metric.lower, self._gradients)
            parts = [[sp.coo_array(blend.cross(d, g)) for g in self._gradients] for d in duals]
            return sp.csr_array(sp.block_array(parts))
        count, intervals = len(self._gradients), len(self._rows.durations)
        places = np.arange(count * intervals)
        partners = places[:, None] % intervals + intervals * np.arange(count)
        entries = self._products(self._gradients).ravel()
        return sp.csr_array((entries, (np.repeat(places, count), partners.ravel())))

    def _products(self, primals: Sequence[Series]) -> Floats:
        """A row for each bound and interval."""
        duals = map(self._metric.lower, self._gradients)
        return np.vstack([self._rows.dots(dual, primals) for dual in duals])
