"""A variable in a file, as a field of space and time."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.file_names import VELOCITY, choose, vectors_among
from bcp_dolfinx.mesh.formats.contents import Contents, Snapshot, Step
from bcp_dolfinx.mesh.interpolation import Interpolation
from bcp_dolfinx.mesh.read import blaming, read_contents
from bcp_dolfinx.mesh.sampling import UncoveredError
from bcp_dolfinx.mesh.simplex import show_point
from bcp_dolfinx.problem import FileData

_FAR_WIDER = 9  # just under the step from one metric unit to the next
_SCALE_IT = "If it is in other units, set its `scale`"
_ROUNDING = 1e-5  # of the span of a series' times, which are often saved with few digits


class FileVariable:
    """Read once, with every step if `series` and otherwise with the last.

    Gaps among scattered points are bridged. Those of a flow are also filled where they reach the
    edge of the data, or lie in a mesh, with the nearest value.

    Attributes:
        times: of the steps that were read, in ascending order.
    """

    def __init__(
        self, field: FileData, read: Callable[[Path], Contents] = read_contents, flow: bool = False
    ) -> None:
        self._path, self._series = path, series = field.path, field.series
        self._steps: list[tuple[Interpolation, Floats]] = []
        self.times: list[float] = []
        self._gaps = self._count = 0
        with blaming(path):
            contents = read(path)
            self._if_a_piece = " ".join(contents.doubts).removesuffix(".")
            self.name, self._listed = choose(contents.variables, field.name)
            of_velocity = vectors_among(contents.variables).get(VELOCITY, [])
            self._is_flow = flow or self.name in (VELOCITY, *of_velocity)
            if series and self._listed[-1].time is None:
                raise InputError(f"{self.name!r} has no times, so leave out `series`")
            by_time = {step.time or 0.0: step for step in self._listed[None if series else -1 :]}
            for time in sorted(by_time):
                self._add(time, by_time[time], field.scale)
            if not self._steps or not np.isfinite(self.times).all():
                raise ValueError(f"{self.name!r} has no step at a finite time")

    def _add(self, time: float, step: Step, scale: float) -> None:
        if (snapshot := step.load()) is None:
            return
        values = snapshot.values.astype(np.float64).reshape(len(snapshot.values), -1)
        rows = (
            sum(len(b.nodes) for b in snapshot.blocks)
            if snapshot.on_cells
            else len(snapshot.points)
        )
        if len(values) != rows or any(v.shape[1] != values.shape[1] for _, v in self._steps[:1]):
            raise ValueError(f"{self.name!r} has the wrong number of values")
        self._whole = snapshot._replace(points=scale * snapshot.points, values=values)
        snapshot = self._without_gaps(self._whole)
        values = snapshot.values
        same_mesh = self._steps and self._steps[-1][0].suits(snapshot)
        self._steps.append((self._steps[-1][0] if same_mesh else Interpolation(snapshot), values))
        self.times.append(time)

    def _without_gaps(self, snapshot: Snapshot) -> Snapshot:
        points, blocks, values, on_cells = snapshot
        known = ~np.isnan(values).any(axis=1)
        self._count += len(known)
        if known.all() or not known.any() or (blocks and not self._is_flow):
            return snapshot
        self._gaps += int(np.count_nonzero(~known))
        if not blocks:
            return Snapshot(points[known], [], values[known])
        from scipy.spatial import KDTree

        if on_cells:
            points = np.concatenate([points[block.nodes].mean(axis=1) for block in blocks])
        values = values.copy()
        values[~known] = values[known][KDTree(points[known]).query(points[~known])[1]]
        return snapshot._replace(values=values)

    def column(self, component: int | None) -> int | None:
        """Where a scalar or a vector's component is among the values. None means that it is 0."""
        interpolation, values = self._steps[0]
        axes, width = interpolation.search.axes, values.shape[1]
        if component is None and width == 1:
            return 0
        if component is None or width not in (2, 3):
            wanted = "a scalar" if component is None else "a vector"
            raise InputError(
                f"{self._path}: {self.name!r} is not {wanted}: it has {width} components"
            )
        if width == 3:  # a flat mesh in the plane of x and z takes those two components
            return [*axes, *(axis for axis in range(3) if axis not in axes)][component]
        return component if component < width else None

    def at(self, targets: Floats, component: int | None = None) -> Callable[[float], Floats]:
        """Linear in time between steps, and constant before the first and after the last."""
        if (column := self.column(component)) is None:
            return lambda t: np.zeros(len(targets))

        bridged = bool(self._gaps) and not self._whole.blocks

        @lru_cache(2)
        def matrix(interpolation: Interpolation) -> sp.csr_array:
            try:
                if bridged and self._is_flow:  # the rows that are left out count as cover
                    self._outline.search.find(targets, str(self._path))
                return interpolation.matrix(targets, str(self._path), bridged and self._is_flow)
            except UncoveredError as error:
                remedy = self._if_a_piece or _SCALE_IT
                if bridged and not self._is_flow:
                    remedy = f"Its {self._gaps} blank rows do not count. {remedy}"
                raise InputError(f"{error}. {remedy}") from error

        def step(index: int) -> Floats:
            interpolation, values = self._steps[index]
            sampled = matrix(interpolation) @ values[:, column]
            if not (finite := np.isfinite(sampled)).all():
                place = show_point(targets[finite.argmin()])
                raise InputError(f"{self._path}: {self.name!r} is missing or not finite at {place}")
            return sampled

        def evaluate(t: float) -> Floats:
            index, part = divmod(float(np.interp(t, self.times, np.arange(len(self.times)))), 1)
            before = step(int(index))
            return before + part * (step(int(index) + 1) - before) if part else before

        first = step(0)
        return evaluate if len(self.times) > 1 else lambda t: first

    @cached_property
    def _outline(self) -> Interpolation:
        return Interpolation(self._whole)

    def notices(self, end: float | None) -> list[str]:
        """`end` is the problem's last time, if it has one."""
        subject, notices = f"{self.name!r} in {self._path}", []
        first, last = self.times[0], self.times[-1]
        slack = _ROUNDING * (last - first)
        if not self._series and len(self._listed) > 1:
            notices.append(
                f"{subject} is a series of {len(self._listed)} steps, and only the last, at "
                f"t = {last:g}, is used. To follow it in time, add series = true."
            )
        if self._series and (first > slack or last < (end or 0) - slack):
            notices.append(
                f"{subject} is given from t = {first:g} to {last:g}, and is held constant beyond."
            )
        if self._gaps:
            notices.append(
                f"{subject} is blank or flagged at {self._gaps} of its {self._count} places "
                f"({self._gaps / self._count:.1%}), which take their values from those round about."
            )
        if self._steps[0][0].by_corners:
            notices.append(
                f"{subject} is on cells whose nodes fit no Lagrange element, so only its values "
                "at their corners are used. Save it with complete elements to use them all."
            )
        return notices

    def doubts(self, bounds: Floats) -> list[str]:
        """Data that are far too narrow fail to cover the domain, and are refused for that."""
        vertices = self._steps[0][0].search.vertices
        low, high = vertices.min(axis=0), vertices.max(axis=0)
        ratio = (high - low).max() / (bounds[1] - bounds[0]).max()
        doubts = [
            f"{self._path} reaches from {show_point(low)} to {show_point(high)}, {ratio:.4g} times "
            "as far as the domain, so only a small part of it is used. If it is in other units, "
            f"convert them with `scale`: a factor of {10.0 ** -round(np.log10(ratio)):g} would fit."
        ] * bool(ratio >= _FAR_WIDER)
        points, _, values, on_cells = self._whole
        if self._gaps and self._is_flow and not on_cells and len(low) == len(bounds[0]):
            places = points[:, self._steps[0][0].search.axes]
            blank = np.isnan(values).any(axis=1)[
                ((bounds[0] <= places) & (places <= bounds[1])).all(1)
            ]
            if 2 * blank.sum() > len(blank):
                doubts.append(
                    f"{self._path} is blank or flagged at {blank.mean():.0%} of its points within "
                    "the domain's bounds. Keep the domain to where the flow is known."
                )
        return doubts
