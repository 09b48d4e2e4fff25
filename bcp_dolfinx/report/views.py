"""Views of the domain, which pyvista paints with a field."""

import functools
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.report.streamlines import draw_streamlines
from bcp_dolfinx.report.style import MUTED, NOT_FINITE, ROUNDING, Scale, among

_THINNEST = 0.2  # a side shorter than this fraction of the longest is stretched
_PIXELS_PER_SAMPLE = 2  # of the flow


class Domain:
    """The mesh, moved to the origin and scaled to unit size: VTK's tolerances are absolute."""

    def __init__(self, points: Floats, cells: Indices) -> None:
        self.cells, self.dimension = cells, points.shape[1]
        self.low, self.high = points.min(axis=0), points.max(axis=0)
        sides = (self.high - self.low) / (self.high - self.low).max()
        self.is_stretched = bool(sides.min() < _THINNEST * 0.999)
        self.shape = np.maximum(sides, _THINNEST)
        self.magnification = self.shape / (self.high - self.low)
        self.points = (points - self.low) * self.magnification

    def grid(self, cells: Indices) -> Any:
        kind = pv.CellType.TRIANGLE if self.dimension == 2 else pv.CellType.TETRA
        return pv.UnstructuredGrid(
            {kind: cells}, np.pad(self.points, [(0, 0), (0, 3 - self.dimension)])
        )

    def ruler(self, axis: int) -> list[str]:
        """Labels for the start, the middle and the end of an axis."""
        ends = self.low[axis], self.high[axis]
        return [among(ends[0], *ends), "xyz"[axis], among(ends[1], *ends)]

    def centre_of(self, weights: Floats) -> Floats:
        """A point inside a cell, as near as can be to the centroid of the weighted vertices."""
        centroid = np.average(self.points, axis=0, weights=weights if weights.any() else None)
        centres = self.points[self.cells].mean(axis=1)
        return centres[np.linalg.norm(centres - centroid, axis=1).argmin()]


class Section:
    """All of a 2D domain, or the cut through a 3D one across an axis, seen face on."""

    def __init__(self, domain: Domain, across: int = 2, level: float = 0.0) -> None:
        self._domain, self._across, self._level = domain, across, level
        self._plane = [axis for axis in range(3) if axis != across]
        self._size, cells, self.name = domain.shape[self._plane], domain.cells, ""
        self.aspect = float(self._size[0] / self._size[1])
        if domain.dimension == 3:
            above = domain.points[cells, across] >= level
            cells = cells[above.any(axis=1) & ~above.all(axis=1)]
            position = domain.low[across] + level / domain.magnification[across]
            self.name = (
                f"{'xyz'[across]} = {among(position, domain.low[across], domain.high[across])}"
            )
        self._grid = domain.grid(cells)
        self.outline = self.surface(np.zeros(len(domain.points))).extract_feature_edges(
            feature_edges=False, manifold_edges=False, non_manifold_edges=False
        )

    def surface(self, values: Floats) -> Any:
        self._grid.point_data["values"] = values
        if self._domain.dimension == 2:
            return self._grid
        return self._grid.slice("xyz"[self._across], origin=[self._level] * 3)

    def paint(self, values: Floats, scale: Scale, pixels: tuple[int, int]) -> np.ndarray:
        plotter = _stage([self.surface(scale.fractions(values))], scale, pixels)
        focus, (right, up) = np.full(3, self._level), np.eye(3)[self._plane]
        focus[self._plane] = self._size / 2
        return _photograph(plotter, focus, np.cross(right, up), up, self._size[1] / 2)

    def frame(self, axes: Axes, *, left: bool, bottom: bool) -> None:
        """Draw the boundary, and mark the true coordinates at the ends of the axes."""
        ends = self.outline.points[self.outline.lines.reshape(-1, 3)[:, 1:]]
        edges = LineCollection(list(ends[..., self._plane] / self._size), color=MUTED, lw=0.8)
        edges.set(clip_on=False, capstyle="round")
        axes.add_collection(edges, autolim=False)
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0, labelsize=8)
        axes.set(xticks=[], yticks=[])
        if bottom:
            axes.set_xticks([0, 0.5, 1], self._domain.ruler(self._plane[0]))
            first, _, last = axes.get_xticklabels()
            inwards = self.aspect > 0.6
            first.set(ha="left" if inwards else "right")
            last.set(ha="right" if inwards else "left")
        if left:
            labels = self._domain.ruler(self._plane[1])
            turned = max(map(len, labels)) > 6 and self.aspect < 2
            axes.set_yticks([0, 0.5, 1], labels, rotation=90 * turned)
            first, _, last = axes.get_yticklabels()
            first.set(va="bottom")
            last.set(va="top")
            axes.set_ylabel(self.name, labelpad=2)

    def draw_flow(self, axes: Axes, velocity: Floats, scale: Scale) -> None:
        """The part of the flow that lies in the plane, where that is more than rounding."""
        counts = np.round(np.array(axes.bbox.size) / _PIXELS_PER_SAMPLE).astype(int)
        probes = np.full((counts.prod(), 3), self._level)
        probes[:, self._plane] = (np.indices(counts).reshape(2, -1).T + 0.5) / counts * self._size
        self._grid.point_data["values"] = velocity / scale.high
        found = np.array(pv.PolyData(probes).sample(self._grid)["values"])  # zero outside
        found = found.reshape(*counts, -1)
        flow, stretch = found[..., self._plane], self._domain.magnification[self._plane]
        flow[~(np.linalg.norm(flow, axis=-1) > ROUNDING)] = 0
        is_dark = np.linalg.norm(found, axis=-1) > 0.55
        draw_streamlines(axes, flow * (stretch / stretch.max()), is_dark)


class Slices:
    """Three sections of a 3D domain, seen from a corner."""

    _TOWARDS = np.array([0.55, -0.7, 0.46])

    def __init__(self, domain: Domain, centre: Floats) -> None:
        self.sections = [Section(domain, axis, centre[axis]) for axis in (2, 1, 0)]
        self._shape = domain.shape
        box = pv.Box(np.c_[np.zeros(3), domain.shape].ravel()).outline()
        self._edges = pv.merge([box, *(section.outline for section in self.sections)])
        right = np.cross([0, 0, 1], self._TOWARDS)
        self._screen = np.array(
            [d / np.linalg.norm(d) for d in (right, np.cross(self._TOWARDS, right))]
        )
        self._size = 1.08 * np.abs(self._screen) @ domain.shape
        self.aspect = float(self._size[0] / self._size[1])

    def paint(self, values: Floats, scale: Scale, pixels: tuple[int, int]) -> np.ndarray:
        surfaces = [section.surface(scale.fractions(values)) for section in self.sections]
        plotter = _stage(surfaces, scale, pixels)
        edges = plotter.add_mesh(self._edges, color="#9aa5b1", lighting=False, render=False)
        edges.mapper.SetResolveCoincidentTopologyToPolygonOffset()  # lines win over surfaces
        return _photograph(plotter, self._shape / 2, self._TOWARDS, [0, 0, 1], self._size[1] / 2)

    def frame(self, axes: Axes, *, left: bool, bottom: bool) -> None:
        """Name the axes beside the box's nearest edges."""
        axes.set_axis_off()
        edges = {"x": (0, -0.5, -0.5), "y": (0.5, 0, -0.5), "z": (-0.5, -0.5, 0)}
        for (name, edge), offset in zip(edges.items(), [(-5, -6), (6, -6), (-6, 0)], strict=True):
            x, y = 0.5 + self._screen @ (edge * self._shape) / self._size
            style: dict[str, Any] = {"color": MUTED, "fontsize": 8, "ha": "center", "va": "center"}
            axes.annotate(name, (x, y), offset, textcoords="offset points", **style)


@functools.cache
def _plotter() -> Any:
    """One for all panels, since an OpenGL context is slow to make."""
    plotter = pv.Plotter(off_screen=True, lighting="none")
    plotter.set_background("white")
    plotter.enable_parallel_projection()
    return plotter


def _stage(surfaces: list[Any], scale: Scale, pixels: tuple[int, int]) -> Any:
    plotter = _plotter()
    plotter.clear_actors()
    plotter.window_size = pixels
    colours = {"cmap": scale.colours, "clim": (0, 1), "nan_color": NOT_FINITE}
    for surface in surfaces:
        plotter.add_mesh(
            surface,
            scalars="values",
            lighting=False,
            show_scalar_bar=False,
            render=False,
            **colours,
        )
    return plotter


def _photograph(plotter: Any, focus: Floats, towards: Floats, up: Any, reach: float) -> np.ndarray:
    plotter.camera_position = [focus + 4 * towards, focus, up]
    plotter.camera.parallel_scale = reach
    plotter.camera.clipping_range = (2, 6)
    plotter.render()
    image = np.array(plotter.screenshot())
    if (image == 0).all():
        raise RuntimeError("OpenGL gave a black picture")
    return image
