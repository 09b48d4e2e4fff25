"""The region's constraints, linearised at a control, as the quadratic program needs them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.constraints.metric import Metric
from bcp_dolfinx.optimize.constraints.region import Region
from bcp_dolfinx.optimize.constraints.time_metric import TimeMetric
from bcp_dolfinx.optimize.methods.complementarity import UpdatedMatrix
from bcp_dolfinx.optimize.methods.interfaces import Preconditioner, pair
from bcp_dolfinx.runtime.series import Series


@dataclass(frozen=True)
class MeasuredRegion:
    """A region of the flow's control, with its inner product: that in space times that in time.

    While a `preconditioner` is active, it takes that product's place in the quadratic program.
    """

    region: Region
    in_space: Metric
    in_time: TimeMetric | None
    preconditioner: Preconditioner | None = None

    def lower(self, primal: Series) -> Series:
        return self.in_space.lower(primal if self.in_time is None else self.in_time.apply(primal))

    def riesz(self, dual: Series) -> Series:
        primal = self.in_space.riesz(dual)
        return primal if self.in_time is None else self.in_time.solve(primal)

    def linearised(self, control: Series) -> "Linearisation":
        if self.preconditioner is not None and self.preconditioner.is_active:
            return Preconditioned(self, control, self.preconditioner)
        return Linearisation(self, control)

    def curvatures(self, direction: Series) -> Floats:
        return self.region.curvatures(direction)

    def retract(self, control: Series) -> Series:
        return self.region.retract(control)


class Linearisation:
    """One series holds the gradients in space of a bound's values, each in its own row."""

    def __init__(self, measured: MeasuredRegion, control: Series) -> None:
        self._measured, self._region, self._in_time = measured, measured.region, measured.in_time
        self._rows, self._lower = self._region.speeds.rows, measured.in_space.lower
        self.values = self._region.values(control)
        self._gradients = [one.gradient(control, measured.in_space) for one in self._region.bounds]

    @cached_property
    def gram(self) -> sp.csr_array:
        return self._plain_gram

    def along(self, primals: Sequence[Series]) -> Floats:
        if not self._gradients:
            return np.zeros((0, len(primals)))
        return np.asarray(self._region.gather @ self._products(primals))

    def add(self, weights: Floats, out: Series) -> Series:
        if self._in_time is None or not weights.any():
            return self._add_rows(weights, self._gradients, out)
        total = self._add_rows(weights, self._gradients, out.pool.zeros())
        return out.assign([(1.0, out), (1.0, self._in_time.solve(total))])

    def add_dual(self, weights: Floats, out: Series) -> Series:
        if not weights.any():
            return out
        total = self._add_rows(weights, self._gradients, out.pool.zeros())
        return out.assign([(1.0, out), (1.0, self._lower(total))])

    def correction(self, direction: Series, weights: Floats) -> Series:
        """It is at most half as long as the direction."""
        gram, objective = self._plain_gram, self._region.speeds.objective
        matrix = UpdatedMatrix(gram, np.zeros((gram.shape[0], 0)), np.zeros((0, 0)))
        back = matrix.solve(np.flatnonzero(weights), self._region.curvatures(direction))
        square = back @ (gram @ back)
        length = max(pair(objective, self._measured.lower(direction), direction), 0.0)
        back *= math.sqrt(length / (4 * square)) if 4 * square > length else 1
        return Linearisation.add(self, back, direction.pool.zeros())

    @cached_property
    def _plain_gram(self) -> sp.csr_array:
        if not self._gradients:
            return sp.csr_array((0, 0))
        if (in_time := self._in_time) is None:
            return self._gram_with(self._gradients)
        duals, gather = map(self._lower, self._gradients), self._region.gather
        parts = [[sp.coo_array(in_time.cross(d, g)) for g in self._gradients] for d in duals]
        return sp.csr_array(gather @ sp.block_array(parts) @ gather.T)

    def _gram_with(self, gradients: Sequence[Series]) -> sp.csr_array:
        """For an inner product that keeps the intervals apart."""
        count, intervals, gather = len(gradients), len(self._rows.durations), self._region.gather
        places = np.arange(count * intervals)
        partners = places[:, None] % intervals + intervals * np.arange(count)
        entries = self._products(gradients).ravel(), (np.repeat(places, count), partners.ravel())
        return sp.csr_array(gather @ sp.csr_array(entries) @ gather.T)

    def _add_rows(self, weights: Floats, gradients: Sequence[Series], out: Series) -> Series:
        if weights.any():
            factors = (self._region.gather.T @ weights).reshape(len(gradients), -1)
            for part, gradient in zip(factors, gradients, strict=True):
                self._rows.add(part, gradient, out)
        return out

    def _products(self, primals: Sequence[Series]) -> Floats:
        """A row for each bound and interval."""
        duals = self._duals or map(self._lower, self._gradients)
        return np.vstack([self._rows.dots(dual, primals) for dual in duals])

    @cached_property
    def _duals(self) -> list[Series]:
        """Of the gradients, if memory is not rationed: each iteration pairs with them often."""
        return [self._lower(one) for one in self._gradients if one.pool.in_memory is None]


class Preconditioned(Linearisation):
    """A preconditioner that couples the intervals is applied once for each constraint."""

    def __init__(self, measured: MeasuredRegion, control: Series, apply: Preconditioner) -> None:
        super().__init__(measured, control)
        self._apply, self._pool, self._images = apply, control.pool, None
        if not apply.couples_intervals:
            self._images = [apply(self._lower(gradient)) for gradient in self._gradients]

    @cached_property
    def gram(self) -> sp.csr_array:
        if self._images:
            return self._gram_with(self._images)
        units = np.eye(len(self.values))
        images = [self.add(unit, self._pool.zeros()) for unit in units]
        return sp.csr_array(self.along(images))

    def add(self, weights: Floats, out: Series) -> Series:
        if self._images is not None:
            return self._add_rows(weights, self._images, out)
        image = self._apply(self.add_dual(weights, self._pool.zeros()))
        return out.assign([(1.0, out), (1.0, image)])
