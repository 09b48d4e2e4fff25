"""The inner product in which a limited search measures its steps.

It follows the Hessian of the limits, so that iteration counts do not grow with the mesh.
This is its part in space, which is the same in each interval.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.limits.rows import RowMap
from bcp_dolfinx.optimize.limits.speeds import Speeds
from bcp_dolfinx.runtime.series import Series


class Metric:
    def __init__(
        self,
        speeds: Speeds,
        apply: RowMap,
        project: Callable[[Floats, Floats], None],
        own_limit: str | None = None,
    ) -> None:
        self._rows, self._apply, self._project = speeds.rows, apply, project
        self.own_limit = own_limit
        """The limit whose matrix this is. Its gradient is then the control itself."""

    def lower(self, primal: Series) -> Series:
        return self._rows.mapped(self._apply, primal, self._rows.durations)

    def riesz(self, dual: Series) -> Series:
        return self._rows.mapped(self._projected, dual, 1 / self._rows.durations)

    def _projected(self, duals: Floats) -> Floats:
        out = np.empty(duals.shape)
        self._project(duals, out)
        return out


def effort_metric(speeds: Speeds) -> Metric:
    """The control's own L² product."""
    own_limit = "rms_speed" if speeds.kind in ("field", "uniform") else None
    return Metric(speeds, speeds.space.mass, speeds.space.project, own_limit)


def field_metric(speeds: Speeds, length: float, mean_flow: "MeanFlow | None") -> Metric:
    """∫ v·w + length² ∫ ∇v:∇w, or the second term alone if the length is infinite."""
    space, stiffness = speeds.space, speeds.product("rms_gradient")
    if not length:
        return effort_metric(speeds)
    if np.isinf(length) and not len(space.free_translations):
        return Metric(speeds, stiffness, space.projection(1.0, weight=0.0), "rms_gradient")
    smoothness = min(length, speeds.length) ** 2
    projection = space.projection(smoothness)

    def project(duals: Floats, out: Floats) -> None:
        projection(duals, out)
        if mean_flow is not None:
            mean_flow.remove(out)

    return Metric(speeds, lambda rows: space.mass(rows) + smoothness * stiffness(rows), project)


def amplitude_metric(speeds: Speeds, bounds: Floats | None) -> Metric:
    """For amplitudes that cost nothing. They may differ in units, so only their bounds compare."""
    space, grid = speeds.space, speeds.operators.grid
    matrix = np.zeros((space.width, space.width))
    for name, limit in speeds.limits.items():
        matrix += speeds.gram(name) / (space.measure * limit**2)
    if bounds is not None:
        matrix += np.diag(4 / np.where(bounds[1] > bounds[0], bounds[1] - bounds[0], np.inf) ** 2)
    # Patterns may depend on each other, or give no flow.
    matrix += np.diag(np.where(matrix.diagonal() > 0, 1e-3 * matrix.diagonal(), 1))
    inverse, share = np.linalg.inv(matrix), matrix / grid.space.size

    def project(duals: Floats, out: Floats) -> None:
        out[:] = grid.sum_in_space(duals) @ inverse

    return Metric(speeds, lambda rows: rows @ share, project)


def force_metric(speeds: Speeds) -> Metric:
    """For a force that costs nothing: the power that it spends, which is that of ∇v."""
    space: Any = speeds.space

    def flows(forces: Floats) -> Floats:
        return np.array([space.velocity(force) for force in forces])

    def project(duals: Floats, out: Floats) -> None:
        space.project(duals, out)  # a derivative by the force is the mass times a flow
        for row in out:
            row[:] = space.nearest(row)

    return Metric(speeds, lambda rows: space.mass(flows(rows)), project)


class MeanFlow:
    """Takes the admissible uniform flows out of a field. That is orthogonal in every metric."""

    def __init__(self, speeds: Speeds) -> None:
        space, self._grid = speeds.space, speeds.operators.grid
        directions = space.free_translations
        self._flows = np.tile(directions, space.width // directions.shape[1])
        self._means = space.mass(self._flows) / space.measure

    def remove(self, rows: Floats) -> None:
        rows -= self._grid.sum_in_space(rows @ self._means.T) @ self._flows
