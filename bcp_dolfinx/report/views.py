"""Views of the domain, which pyvista paints with a field."""

import functools
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.report.style import INK, MUTED, NOT_FINITE, Scale

_THINNEST = 0.2  # a side shorter than this fraction of the longest is stretched
_SAMPLES = 120  # of the flow, along the longest side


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
            self.name = f"{'xyz'[across]} = {self._coordinate(position, across)}"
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
        plotter = _stage([self.surface(scale.fractions(values))], [self.outline], scale, pixels)
        focus, (right, up) = np.full(3, self._level), np.eye(3)[self._plane]
        focus[self._plane] = self._size / 2
        return _photograph(plotter, focus, np.cross(right, up), up, self._size[1] / 2)

    def frame(self, axes: Axes, *, left: bool, bottom: bool) -> None:
        """Mark the true coordinates at the ends of the axes."""
        axes.spines[:].set_visible(False)
        for ruler, axis, shown in zip(
            (axes.xaxis, axes.yaxis), self._plane, (bottom, left), strict=True
        ):
            low, high = (
                self._coordinate(x[axis], axis) for x in (self._domain.low, self._domain.high)
            )
            ruler.set_ticks([0, 0.5, 1] * shown, [low, "xyz"[axis], high] * shown, fontsize=8)
            ruler.set_tick_params(length=0)
        inwards = [
            ({"ha": "left"}, {"ha": "right"}, axes.get_xticklabels()),
            ({"va": "bottom"}, {"va": "top"}, axes.get_yticklabels()),
        ]
        for first, last, labels in inwards:
            for label, alignment in zip(labels[::2], (first, last), strict=False):
                label.set(**alignment)

    def draw_streamlines(self, axes: Axes, velocity: Floats, scale: Scale) -> None:
        """Of the part of the flow that lies in the plane, where that is more than rounding."""
        counts = np.maximum(_SAMPLES * self._size, 40).astype(int)
        x, y = ((np.arange(count) + 0.5) / count for count in counts)
        probes = np.full((len(y), len(x), 3), self._level)
        probes[..., self._plane] = np.stack(np.meshgrid(x, y), axis=-1) * self._size
        self._grid.point_data["values"] = velocity[:, self._plane] / scale.high
        found = pv.PolyData(probes.reshape(-1, 3)).sample(self._grid)
        flow = np.array(found["values"]).reshape(len(y), len(x), 2)  # zero outside the domain
        speed = np.linalg.norm(flow, axis=-1)
        if not (moving := speed > 1e-9).any():
            return
        sides = (self._domain.high - self._domain.low)[self._plane]
        u, v = (np.ma.array(flow[..., i] * sides.max() / sides[i], mask=~moving) for i in (0, 1))
        density = 0.75 * np.array([self.aspect**0.5, self.aspect**-0.5])
        shade = np.where(speed > 0.55, 1.0, 0.15)  # white on the dark end of the scale
        lines = {"cmap": "gray", "norm": Normalize(0, 1), "linewidth": 0.6, "arrowsize": 0.7}
        axes.streamplot(x, y, u, v, density=tuple(density), color=shade, **lines)

    def _coordinate(self, value: float, axis: int) -> str:
        """With enough digits to tell the domain's ends apart."""
        low, high = self._domain.low[axis], self._domain.high[axis]
        return f"{value:.{3 + max(0, round(np.log10(max(-low, high) / (high - low))))}g}"


class Slices:
    """Three sections of a 3D domain, seen from a corner."""

    _TOWARDS = np.array([0.55, -0.7, 0.46])

    def __init__(self, domain: Domain, centre: Floats) -> None:
        self.sections = [Section(domain, axis, centre[axis]) for axis in (2, 1, 0)]
        self._shape = domain.shape
        self._box = pv.Box(np.c_[np.zeros(3), domain.shape].ravel()).outline()
        right = np.cross([0, 0, 1], self._TOWARDS)
        self._screen = np.array(
            [d / np.linalg.norm(d) for d in (right, np.cross(self._TOWARDS, right))]
        )
        width, self._height = 1.08 * np.abs(self._screen) @ domain.shape
        self._width, self.aspect = width, float(width / self._height)

    def paint(self, values: Floats, scale: Scale, pixels: tuple[int, int]) -> np.ndarray:
        surfaces = [section.surface(scale.fractions(values)) for section in self.sections]
        plotter = _stage(surfaces, [section.outline for section in self.sections], scale, pixels)
        plotter.add_mesh(self._box, color="#b8c0c8", lighting=False)
        return _photograph(plotter, self._shape / 2, self._TOWARDS, [0, 0, 1], self._height / 2)

    def frame(self, axes: Axes, *, left: bool, bottom: bool) -> None:
        """Name the axes beside the box's nearest edges."""
        axes.set_axis_off()
        edges = {"x": (0, -0.5, -0.5), "y": (0.5, 0, -0.5), "z": (-0.5, -0.5, 0)}
        for (name, edge), offset in zip(edges.items(), [(-5, -6), (6, -6), (-6, 0)], strict=True):
            x, y = 0.5 + self._screen @ (edge * self._shape) / [self._width, self._height]
            style = {"color": MUTED, "fontsize": 8, "ha": "center", "va": "center"}
            axes.annotate(name, (x, y), offset, textcoords="offset points", **style)


@functools.cache
def _plotter() -> Any:
    """One for all panels, since an OpenGL context is slow to make."""
    plotter = pv.Plotter(off_screen=True, lighting="none")
    plotter.set_background("white")
    plotter.enable_parallel_projection()
    return plotter


def _stage(surfaces: list[Any], outlines: list[Any], scale: Scale, pixels: tuple[int, int]) -> Any:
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
    for outline in outlines:
        plotter.add_mesh(outline, color=INK, line_width=1.5, lighting=False, render=False)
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
