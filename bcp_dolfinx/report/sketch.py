"""A sketch of the problem, with its boundary parts, walls and materials named."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh import topology
from bcp_dolfinx.mesh.simplex import signed_measures
from bcp_dolfinx.output.stored import TWINS, SavedRun
from bcp_dolfinx.problem import Formula
from bcp_dolfinx.report.charts import blank, png
from bcp_dolfinx.report.domain import Domain
from bcp_dolfinx.report.numbers import number
from bcp_dolfinx.report.style import (
    INK,
    MUTED,
    PALETTE,
    Picture,
    screen_axes,
    shorten,
)

_FILLS = ("#d9c7a3", "#b9cfe3", "#c5dcc0", "#e3c2cf", "#cfc6e6", "#c9ced4")
_WALLS = {
    "open": "open to the flow",
    "slip": "slip wall",
    "no-slip": "no-slip wall",
    "solid": "on a solid",
}
_SEAMS = {"name": "periodic sides", "condition": "each joins the one opposite", "wall": ""}
_LIGHT = np.array([0.25, -0.5, 0.83])
_LINE = 0.42  # inches for each entry of the key


def draw_sketch(run: SavedRun) -> Picture | None:
    if "boundary" not in run.summary:
        return None
    (parts, groups), materials = _boundary(run), run.summary.get("materials", [])
    domain = Domain(run)
    is_flat = domain.dimension == 2
    points = domain.points if is_flat else domain.points @ screen_axes().T
    (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
    drawing = min(5.4 * (top - bottom) / (right - left), 2.4 if is_flat else 3.2) + 0.5
    figure = blank(max(drawing, _LINE * (len(parts) + len(materials)) + 0.2))
    axes = figure.add_axes((0, 0, 0.56, 1), aspect="equal")
    margin = 0.06 * max(right - left, top - bottom)
    axes.set(xlim=(left - margin, right + margin), ylim=(bottom - margin, top + margin))
    axes.set_axis_off()

    colours = [colour for colour, _ in zip(cycle(PALETTE), parts, strict=False)]
    fills = [colour for colour, _ in zip(cycle(_FILLS), materials, strict=False)]
    bodies = [domain.cells[domain.materials == index] for index in range(len(materials))]
    if is_flat:
        _draw_flat(axes, points, groups, bodies, parts, colours, fills)
    else:
        bodies = [
            topology.exterior_facets(cells) if len(cells) else cells[:, :3] for cells in bodies
        ]
        _draw_solid(axes, domain, groups, bodies, colours, fills)

    entries = [*map(_describe_part, parts), *map(_describe_material, materials)]
    pieces = zip(entries, groups + bodies, colours + fills, strict=True)
    for index, ((name, details), simplices, colour) in enumerate(pieces):
        ink = "white" if index < len(parts) else INK
        _key(figure, index, len(entries), name, details, colour, ink)
        if len(simplices):
            centres = domain.points[simplices].mean(axis=1)
            middle = centres[np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()]
            x, y = middle if is_flat else screen_axes() @ middle
            axes.text(x, y, str(index + 1), **_badge(colour, ink))
    caption = domain.describe() + _mark_points(axes, run, domain)
    if is_flat and any(part["wall"] in ("open", "") for part in parts):
        caption += " Dotted parts are open to the flow."
    return Picture("sketch.png", "The problem", caption, png(figure))


def _mark_points(axes: Axes, run: SavedRun, domain: Domain) -> str:
    """The wells and the points at which quantities are taken. Returns their caption."""
    parameters = run.problem.get("parameters", {}) | run.summary.get("variables", {})
    caption = ""
    for table, marker, meaning in (("well", "o", "Rings"), ("quantity", "x", "Crosses")):
        names: dict[tuple[float, ...], list[str]] = {}
        for entry in (entry for entry in run.problem.get(table, []) if "at" in entry):
            with suppress(InputError):  # it moves, or differs between scenarios
                at = tuple(
                    float(Formula(x, parameters).at(run.points[:1])(0)[0]) for x in entry["at"]
                )
                names.setdefault(at, []).append(entry["name"])
        for at, here in names.items():
            place = (at - domain.low) * domain.shape / (domain.high - domain.low)
            x, y = place if domain.dimension == 2 else screen_axes() @ place
            axes.plot(x, y, marker, color=INK, mfc="white", markersize=6)
            label = shorten(", ".join(here), 24)
            axes.annotate(label, (x, y), (5, 4), textcoords="offset points", size=8.5)
        caption += f" {meaning} mark {'wells' if table == 'well' else 'sensors'}." * bool(names)
    return caption


def _boundary(run: SavedRun) -> tuple[list[dict[str, Any]], list[Indices]]:
    """The parts and their facets. What is in no part is periodic."""
    parts, groups = list(run.summary["boundary"]), []
    if parts:
        facets, owners = run.row("mesh/boundary").astype(int), run.row("mesh/boundary_part")
        groups = [facets[owners == index] for index in range(len(parts))]
    if run.has(TWINS):
        seams = topology.exterior_facets(run.coarse[1])
        groups.append(seams[topology.find_rows(seams, facets) < 0] if parts else seams)
        parts.append(_SEAMS)
    return parts, groups


def _draw_flat(
    axes: Axes,
    points: Floats,
    groups: list[Indices],
    bodies: list[Indices],
    parts: list[dict[str, Any]],
    colours: list[str],
    fills: list[str],
) -> None:
    for cells, fill in zip(bodies, fills, strict=True):
        _fill(axes, points[cells], fill)
    for edges, part, colour in zip(groups, parts, colours, strict=True):
        if part["wall"] not in ("open", ""):
            width = 4 if part["wall"] != "slip" else 2.5
            lines = LineCollection(list(points[edges]), color=colour, lw=width, capstyle="round")
            axes.add_collection(lines)
        elif len(edges):
            axes.plot(*_dots(points[edges]).T, ".", color=colour, markersize=4.5)


def _dots(segments: Floats, gap: float = 0.03) -> Floats:
    """Points along the segments, about one in each square of the given side."""
    along = np.linspace(0, 1, 2 + int(8 * np.ptp(segments, axis=1).max() / gap))[:, None, None]
    points = (segments[:, 0] * (1 - along) + segments[:, 1] * along).reshape(-1, 2)
    squares = np.round(points / gap)
    order = np.argsort(np.linalg.norm(points / gap - squares, axis=1))
    return points[order][np.unique(squares[order], axis=0, return_index=True)[1]]


def _draw_solid(
    axes: Axes,
    domain: Domain,
    groups: list[Indices],
    bodies: list[Indices],
    colours: list[str],
    fills: list[str],
) -> None:
    """Translucent faces, with the rim and the sharp edges of each piece."""
    points = domain.points @ screen_axes().T
    for index, (faces, colour) in enumerate(zip(groups + bodies, colours + fills, strict=True)):
        corners = domain.points[faces]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        shades = np.round(8 * np.abs(normals @ _LIGHT)) / 8
        for shade in np.unique(shades):
            tint = np.multiply(to_rgb(colour), 0.7 + 0.3 * shade)
            _fill(
                axes, points[faces[shades == shade]], (*tint, 0.1 if index < len(groups) else 0.5)
            )
        if len(faces):
            edges = list(points[_rims_and_ridges(faces, normals)])
            axes.add_collection(LineCollection(edges, color=colour, lw=1.4, capstyle="round"))
    for name, place in domain.axis_labels():
        axes.text(place[0], place[1], name, color=MUTED, ha="center", va="center")


def _rims_and_ridges(triangles: Indices, normals: Floats) -> Indices:
    edges = topology.faces(triangles, 2).reshape(-1, 2)
    _, first, which, counts = np.unique(topology.vertex_set_keys(edges), True, True, True)
    facing = np.repeat(normals, 3, axis=0)
    is_sharp = np.abs((facing * facing[first[which]]).sum(axis=1)) < 0.8
    return edges[is_sharp | (counts[which] == 1)]


def _fill(axes: Axes, triangles: Floats, colour: Any) -> None:
    """As one shape, which has no seams."""
    if len(triangles):
        is_clockwise = signed_measures(triangles) < 0
        alike = np.where(is_clockwise[:, None, None], triangles[:, ::-1], triangles)
        axes.add_artist(PathPatch(Path.make_compound_path_from_polys(alike), fc=colour, lw=0))


def _describe_part(part: Mapping[str, Any]) -> tuple[str, str]:
    wall = _WALLS.get(part["wall"], part["wall"])
    details = [shorten(part["condition"], 48), wall]
    details += [f"size {number(part['size'], 3)}"] if "size" in part else []
    return part["name"], " · ".join(filter(None, details))


def _describe_material(material: Mapping[str, Any]) -> tuple[str, str]:
    kind = "solid" if material["solid"] else "fluid"
    return material["name"], f"{kind} material · size {number(material['size'], 3)}"


def _key(
    figure: Figure, index: int, count: int, name: str, details: str, colour: str, ink: str
) -> None:
    y = figure.get_figheight() / 2 + _LINE * ((count - 1) / 2 - index)
    inches = figure.dpi_scale_trans
    figure.text(6.4, y, str(index + 1), transform=inches, **_badge(colour, ink))
    figure.text(6.62, y + 0.03, shorten(name, 58), transform=inches, size=9.5)
    figure.text(6.62, y - 0.13, details, transform=inches, size=8.5, color=MUTED)


def _badge(colour: str, ink: str) -> dict[str, Any]:
    box = {"boxstyle": "circle,pad=0.3", "facecolor": colour, "edgecolor": "white"}
    return {"bbox": box, "color": ink, "size": 8.5, "ha": "center", "va": "center_baseline"}
