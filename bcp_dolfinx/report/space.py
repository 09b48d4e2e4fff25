"""A 3D domain seen from a corner, which pyvista fills with isosurfaces or stream tubes."""

from typing import Any

import numpy as np
import pyvista as pv
from matplotlib.colors import ListedColormap
from PIL import Image
from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.report.domain import Domain
from bcp_dolfinx.report.scales import SHADES, Scale, finite_range, palette
from bcp_dolfinx.report.sheet import write
from bcp_dolfinx.report.style import MUTED, NOT_FINITE, TOWARDS, screen_axes

_MARGIN = 0.14
_FINER = 1.5  # pictures are rendered this much larger and then shrunk, to smooth them
_TUBES = 48
_SHINE = {"ambient": 0.38, "diffuse": 0.8, "specular": 0.25, "specular_power": 25}


class Space:
    def __init__(self, domain: Domain, size: tuple[int, int]) -> None:
        self._domain, self.size = domain, size
        self._grid = pv.UnstructuredGrid({pv.CellType.TETRA: domain.cells}, domain.points)
        self._volumes = np.bincount(
            domain.cells.ravel(), np.repeat(np.abs(self._grid.compute_cell_sizes()["Volume"]), 4)
        )
        self._plotter = plotter = pv.Plotter(
            off_screen=True, window_size=[round(_FINER * side) for side in size]
        )
        plotter.set_background("white")
        plotter.disable_anti_aliasing()
        plotter.enable_parallel_projection()
        skin = _skin(self._grid)
        walls = {"color": "#f5f7fa", "ambient": 0.88, "diffuse": 0.14}
        plotter.add_mesh(skin, culling="front", render=False, **walls)
        edges = skin.extract_feature_edges(40)
        if edges.n_points:
            plotter.add_mesh(edges, color="#8793a0", line_width=1.5, lighting=False)
        self._shown: list[str] = []
        self._solids = self._grid.extract_cells(np.flatnonzero(domain.is_solid))

    @staticmethod
    def aspect(domain: Domain) -> float:
        across, up = _extent(domain)
        return float(across / up)

    def scalar(self, values: Floats, scale: Scale) -> Image.Image:
        """Shaded isosurfaces. Those far from the bulk of the values are the more opaque."""
        fractions = scale.fractions(values)
        self._grid.point_data["values"] = np.nan_to_num(fractions)
        self._add(self._solids, color="#aab2bc", opacity=0.3)
        if (broken := np.isnan(fractions)).any():
            self._add(self._grid.extract_points(broken), color=NOT_FINITE)
        for level, opacity in isolevels(fractions, self._volumes):
            surface = self._grid.contour([level], "values")
            colour = palette(scale.kind)[round(level * (SHADES - 1))].tolist()
            self._add(surface, color=colour, opacity=opacity, smooth_shading=True)
        return self._photograph()

    def flow(self, velocity: Floats, scale: Scale) -> Image.Image:
        """Stream tubes, which start where the flow is fast and grow thin where it is slow."""
        flow = np.nan_to_num(velocity / scale.high, posinf=0, neginf=0)
        speed = np.linalg.norm(flow, axis=1)
        self._grid.point_data["values"] = speed
        self._grid.point_data["flow"] = flow * self._domain.stretch
        self._add(self._solids, color="#aab2bc", opacity=0.6)
        if speed.max() > 0.01:
            # The same draws at every time, so that the tubes of a slowly changing flow stay put.
            cells = self._domain.cells
            odds = (self._volumes * speed)[cells].sum(axis=1)
            luck = np.random.default_rng(0).exponential(size=len(cells))
            chosen = np.argsort(luck / odds)[:_TUBES]
            lines = self._grid.streamlines_from_source(
                pv.PolyData(self._domain.points[cells[chosen]].mean(axis=1)),
                "flow",
                integrator_type=4,
                initial_step_length=0.008,
                step_unit="l",
                max_length=0.55,
                terminal_speed=0.01 * float(self._domain.stretch.min()),
                compute_vorticity=False,
            )
            for shape in _tubes(lines) if lines.n_cells else ():
                self._add(shape, **_by_speed())
        return self._photograph()

    def _add(self, mesh: Any, **look: Any) -> None:
        """For one photograph."""
        if mesh.n_cells:
            self._shown.append(name := str(len(self._shown)))
            self._plotter.add_mesh(mesh, name=name, render=False, **_SHINE, **look)

    def _photograph(self) -> Image.Image:
        plotter, domain = self._plotter, self._domain
        focus, extent = domain.shape / 2, _extent(domain)
        plotter.camera_position = [focus + 4 * TOWARDS, focus, [0, 0, 1]]
        plotter.camera.parallel_scale = extent[1] / 2
        plotter.camera.clipping_range = (2, 6)
        plotter.render()
        pixels = np.array(plotter.screenshot())
        while self._shown:
            plotter.remove_actor(self._shown.pop(), render=False)
        if not pixels.any():
            raise RuntimeError("OpenGL gave a black picture")
        image = Image.fromarray(pixels).convert("RGB").resize(self.size, Image.Resampling.LANCZOS)
        for name, place in domain.axis_labels():
            x, y = (0.5 + (place - screen_axes() @ focus) / extent * [1, -1]) * self.size
            write(image, x, y + 5, name, colour=MUTED, align=0.5)
        return image


def isolevels(fractions: Floats, volumes: Floats) -> list[tuple[float, float]]:
    """Levels and their opacities, within the field's own range so that there is always a surface.

    They lie between even shares of the range, which would crowd into a thin boundary layer, and
    even shares of the volume, which would miss a small cloud.
    """
    low, high = finite_range(fractions)
    if not high - low > 1e-6:
        return []
    known, shares = np.isfinite(fractions), np.array([0.15, 0.5, 0.85])
    *by_volume, bulk = np.quantile(
        fractions[known], [*shares, 0.5], weights=volumes[known], method="inverted_cdf"
    )
    levels = (low + shares * (high - low)) * 0.7 + 0.3 * np.array(by_volume)
    distances = np.abs(levels - bulk) / np.abs(levels - bulk).max()
    # One surface is opaque, to give depth: VTK's depth peeling loses surfaces under OSMesa.
    opacities = np.where(distances == 1, 1.0, 0.14 + 0.25 * distances)
    return list(zip(levels.tolist(), opacities.tolist(), strict=True))


def _tubes(lines: Any) -> list[Any]:
    """The tubes, and a cone on each that points downstream."""
    lines["radius"] = 0.001 + 0.007 * np.sqrt(lines["values"].clip(0, 1))
    starts = lines.extract_points(lines["IntegrationTime"] == 0, include_cells=False)
    cone = pv.Cone(height=7, radius=2.6, resolution=10)
    return [
        lines.tube(radius=0.001, scalars="radius", absolute=True, n_sides=8),
        starts.glyph(orient="flow", scale="radius", geom=cone),
    ]


def _skin(grid: Any) -> Any:
    """Not by pyvista's `extract_surface`, whose arguments differ among its releases."""
    surface = vtkDataSetSurfaceFilter()
    surface.SetInputData(grid)
    surface.Update()
    return pv.wrap(surface.GetOutput())


def _by_speed() -> dict[str, Any]:
    colours = ListedColormap(palette("speed")[:SHADES] / 255)
    return {"scalars": "values", "cmap": colours, "clim": (0, 1), "show_scalar_bar": False}


def _extent(domain: Domain) -> Floats:
    return np.abs(screen_axes()) @ domain.shape + _MARGIN
