"""Variables that are schedules, and those that live on the boundary."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from scipy.sparse import coo_array, csgraph

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.refine import split
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.charts import charts, finish, level, png
from bcp_dolfinx.report.columns import read_series
from bcp_dolfinx.report.curves import schedules
from bcp_dolfinx.report.numbers import ROUNDING, number
from bcp_dolfinx.report.style import BLUE, Picture, screen_axes, shorten, spread
from bcp_dolfinx.report.variables import facets_of

_MOST_TIMES = 5


def draw_schedules(run: SavedRun) -> Picture | None:
    times, columns = read_series(run.folder / files.VARIABLES)
    if len(times) < 2:
        return None
    ranges = {name: _range(run, name) for name in columns}
    caption = "The value of each on each of its intervals."
    caption += " Dashes mark the ends of its range." * any(ranges.values())
    return Picture("variables.png", "Schedules", caption, schedules(times, columns, ranges))


def draw_boundary_fields(run: SavedRun) -> Picture | None:
    figures, is_flat = [], run.points.shape[1] == 2
    for name, variable in run.catalogue.variables.items():
        if (families := facets_of(run, name)) is None:
            continue
        keys, midpoints = run.catalogue.keys_of_variable(name), variable.timeline.midpoints
        rows = {
            f"t = {number(midpoints[k])}" * variable.in_time: run.row(keys[k])
            for k in spread(range(len(keys)), _MOST_TIMES if is_flat else 3)
        }
        figure, grid = charts(1 if is_flat else len(rows), height=2.6 if is_flat else 3.2)
        if is_flat:
            across = _draw_along(grid[0], run.points, split(families), rows)
            for bound in filter(np.isfinite, _range(run, name)):
                level(grid[0], bound)
            finish(grid[0], name, across)
        else:
            _draw_surfaces(grid, run.points, split(families), rows, name)
        figures.append(figure)
    if not figures:
        return None
    caption = "Each on the part where it acts. A time is the middle of an interval."
    return Picture("boundary-variables.png", "Variables on the boundary", caption, png(*figures))


def _range(run: SavedRun, name: str) -> list[float]:
    """Without an end that is a formula in a scenario's parameters."""
    return [end for end in run.catalogue.variables[name].range or () if not isinstance(end, str)]


def _draw_along(axes: Axes, points: Floats, edges: Indices, rows: dict[str, Floats]) -> str:
    """Connected pieces follow one another. Returns the name of the abscissa."""
    paths = _paths(points, edges)
    widths = np.ptp(points[np.unique(edges)], axis=0)
    is_straight, start, places = widths.min() <= ROUNDING * widths.max(), 0.0, []
    for path in paths:
        lengths = np.linalg.norm(np.diff(points[path], axis=0), axis=1)
        along = start + np.r_[0, lengths.cumsum()]
        places.append(points[path, widths.argmax()] if is_straight else along)
        start = along[-1]
    shades = colormaps["viridis"](np.linspace(0.85, 0, len(rows))) if len(rows) > 1 else [BLUE]
    for (label, values), colour in zip(rows.items(), shades, strict=True):
        for index, (path, place) in enumerate(zip(paths, places, strict=True)):
            axes.plot(place, values[path], color=colour, label="" if index else label)
    origin = ", ".join(number(x, 3) for x in points[paths[0][0]])
    return "xy"[widths.argmax()] if is_straight else f"length along it, from ({origin})"


def _paths(points: Floats, edges: Indices) -> list[Indices]:
    """The nodes of each connected piece in order, from its lowest end. A loop is closed."""
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), (len(points),) * 2).tocsr()
    nodes, counts = np.unique(edges, return_counts=True)
    paths, is_done = [], np.zeros(len(points), bool)
    for index in np.lexsort([*points[nodes].T[::-1], counts]):
        if not is_done[first := nodes[index]]:
            path = csgraph.depth_first_order(graph, first, False, return_predecessors=False)
            is_done[path] = True
            paths.append(np.r_[path, first] if counts[index] > 1 else path)
    return paths


def _draw_surfaces(
    grid: list[Axes], points: Floats, triangles: Indices, rows: dict[str, Floats], name: str
) -> None:
    """Face on if the part lies across an axis, and otherwise as the other pictures see it."""
    widths, view = np.ptp(points[np.unique(triangles)], axis=0), screen_axes()
    labels = ["", ""]
    if is_level := widths.min() <= ROUNDING * widths.max():
        view = np.delete(np.eye(3), widths.argmin(), axis=0)
        labels = ["xyz"[axis] for axis in view.argmax(axis=1)]
    triangles = triangles[np.argsort(points[triangles].mean(axis=1) @ np.cross(*view))]
    means = [values[triangles].mean(axis=1) for values in rows.values()]
    for axes, label, values in zip(grid, rows, means, strict=True):
        faces = PolyCollection(list(points[triangles] @ view.T), array=values, edgecolors="face")
        faces.set_clim(np.nanmin(means), np.nanmax(means))
        axes.add_collection(faces)
        axes.autoscale_view()
        axes.set(aspect="equal", xlabel=labels[0], ylabel=labels[1])
        axes.set_title(f"{shorten(name)}  {label}")
        axes.axis("on" if is_level else "off")
        axes.figure.colorbar(faces, ax=axes)
