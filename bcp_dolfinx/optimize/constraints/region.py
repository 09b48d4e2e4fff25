"""The convex set of controls that keep the mean limits and the actuators' ranges and rates."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import MeanFlow
from bcp_dolfinx.optimize.constraints.bounds import Bound, MeanBound, amplitude_bounds
from bcp_dolfinx.optimize.constraints.speeds import Speeds
from bcp_dolfinx.runtime.series import Series


class Region:
    """All methods are collective."""

    def __init__(self, speeds: Speeds, ranges: Floats | None, mean_flow: MeanFlow | None) -> None:
        self.speeds, self.ranges, self.mean_flow = speeds, ranges, mean_flow
        self.has_nodal_limit = "top_speed" in speeds.limits and not speeds.space.has_one_speed
        """Whether the top speed is left to a penalty."""
        names = [name for name in speeds.limits if name != "top_speed" or not self.has_nodal_limit]
        self.means = [MeanBound(speeds, name) for name in names]
        self.bounds: list[Bound] = [*self.means]
        self.centre: Series | None = None
        """The control towards which others shrink, if the ranges do not allow rest."""
        self._spans = speeds.space.ranges(speeds.rows.timeline)
        self._has_rates = any(span.changes is not None for span in self._spans)
        if ranges is not None:
            self.bounds += amplitude_bounds(speeds, self._spans)
            if (centre := np.clip(0, *ranges)).any():
                self.centre = speeds.objective.pool.empty()
                self.centre.write(slice(0, self.centre.pool.rows), centre)

    def admit(self, control: Series) -> Series:
        """Bring any control within all the limits, in place."""
        self.retract(self.without_mean_flow(control))
        if self.has_nodal_limit:
            top_speeds, limit = self.speeds.top_speeds, self.speeds.limits["top_speed"]
            at_centre = 0.0 if self.centre is None else top_speeds(self.centre) / limit
            self._shrink(control, top_speeds(control) / limit, at_centre)
        return control

    def without_mean_flow(self, control: Series) -> Series:
        """If that is held at zero; in place."""
        if self.mean_flow is not None:
            for rows in control.blocks():
                with control.edit(rows) as block:
                    self.mean_flow.remove(block)
        return control

    def retract(self, control: Series) -> Series:
        """Bring a control into the region, in place."""
        if self.ranges is not None:
            rows = self.speeds.rows
            with control.edit(slice(0, control.pool.rows)) as block:
                whole = np.zeros((len(rows.durations), control.pool.width))
                whole[rows.mine] = block
                whole = rows.grid.sum_in_time(whole) if self._has_rates else whole
                for column, span in enumerate(self._spans):
                    block[:, column] = span.nearest(whole[:, [column]]).values[rows.mine, 0]
        for bound in self.means:
            at_centre = 0.0 if self.centre is None else bound.fullness(self.centre)
            self._shrink(control, bound.fullness(control), at_centre)
        return control

    def fullness(self, direction: Series) -> float:
        """The length of a direction, in multiples of what the limits and ranges allow."""
        share = 0.0
        if self.ranges is not None:
            sizes = np.abs(direction.read(slice(0, direction.pool.rows))).max(axis=0, initial=0)
            widths = self.ranges[1] - self.ranges[0]
            share = (2 * sizes / np.where(widths > 0, widths, np.inf)).max()
        return max(float(self.speeds.rows.grid.ranks.max(share)), self.speeds.fullness(direction))

    @cached_property
    def gather(self) -> sp.csr_array:
        """From the values of each bound in each interval to all the constraints."""
        return sp.csr_array(sp.block_diag([bound.gather for bound in self.bounds]))

    def values(self, control: Series) -> Floats:
        return _joined([bound.values(control) for bound in self.bounds])

    def curvatures(self, direction: Series) -> Floats:
        return _joined([bound.curvatures(direction) for bound in self.bounds])

    def prices(self, multipliers: Floats) -> dict[str, float]:
        """The change of the cost per unit of each mean limit."""
        ends = np.cumsum([bound.gather.shape[0] for bound in self.means], dtype=int)
        parts = zip(self.means, np.split(multipliers, ends), strict=False)
        return {bound.name: 0.0 - float(part.sum()) / bound.limit for bound, part in parts}

    def _shrink(self, control: Series, fullness: Floats, at_centre: Floats | float) -> None:
        """A norm is convex, so it stays below the line between its values at the two ends."""
        if fullness.max() > 1:
            rows = self.speeds.rows
            kept = (1 - at_centre) / (np.maximum(fullness, 1) - at_centre)
            if self._has_rates:  # intervals that shrank by other factors might break them
                kept = kept.min(keepdims=True)
            lost = np.broadcast_to(1 - kept, rows.durations.shape)
            for block in control.blocks():
                with control.edit(block) as values:
                    values *= np.broadcast_to(kept, lost.shape)[rows.mine][block, None]
            if self.centre is not None:
                rows.add(lost, self.centre, control)


def _joined(parts: list[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *parts])
