"""Gmsh's part in meshing a shape. It runs in a child process, and imports nothing of ours."""

import importlib
import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

try:
    gmsh: Any = importlib.import_module("gmsh")
except (ImportError, OSError) as error:  # OSError: a library that it links to is missing
    gmsh, _WHY = None, str(error)

type Circle = tuple[str, float, float, float]  # name, centre and radius
type Listing = dict[str, Any]

_ORDER = {2: 6, 3: 4}  # of the polynomials that stand for the true shape
_PER_CIRCLE, _PER_HOLE = 12, 24  # the fewest cells round one
_KINDS = {1: "lines", 2: "triangles", 3: "quadrilaterals", 4: "tetrahedra"}
_KINDS |= {5: "hexahedra", 6: "prisms", 7: "pyramids"}


def mesh(task: str, *arguments: Any) -> Listing:
    """The mesh of what one of the functions below draws."""
    if gmsh is None:
        return {"missing": _WHY}
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _PER_CIRCLE)
    drawers: dict[str, Any] = {"shape": _shape, "script": _script, "solid": _solid}
    drawers[task](*arguments)
    if (dimension := gmsh.model.getDimension()) < 2:
        raise ValueError("it has no surface and no volume")
    for option, value in (("Mesh.ElementOrder", 1), ("General.NumThreads", 1)):
        gmsh.option.setNumber(option, value)
    if not len(gmsh.model.mesh.getElementTypes(dimension)):
        gmsh.model.mesh.generate(dimension)
    gmsh.model.mesh.setOrder(1)
    return _listing(dimension)


def _shape(outline: Circle | list[float], holes: list[Circle], size: float) -> None:
    """A disc or a rectangle, less some holes. Even spacing makes opposite sides match."""
    occ = gmsh.model.occ
    if isinstance(outline, list):
        domain, circles = [(2, occ.addRectangle(0, 0, 0, *outline))], holes
        width = min(outline)
    else:
        domain, circles = [_disc(outline)], [*holes, outline]
        width = 2 * outline[-1]
    if holes and not occ.cut(domain, [_disc(hole) for hole in holes])[0]:
        raise ValueError("the holes leave nothing of the domain")
    occ.synchronize()
    _set_size(size)
    groups: dict[str, list[int]] = {}
    for _, curve in gmsh.model.getEntities(1):
        (low,), (high,) = gmsh.model.getParametrizationBounds(1, curve)
        points = np.reshape(gmsh.model.getValue(1, curve, np.linspace(low, high, 3)), (3, 3))
        length, spacing = occ.getMass(1, curve), size
        for circle in circles:
            name, *centre, radius = circle
            if np.allclose(np.linalg.norm(points[:, :2] - centre, axis=1), radius, 1e-6, 0):
                groups.setdefault(name, []).append(curve)
                count = _PER_CIRCLE if circle is outline else _PER_HOLE
                # A hole gets as many cells as the widest circle in the domain would, within reason.
                share = np.clip(2 * radius / width, 1 / 4, 1)
                spacing = min(share * size, 2 * math.pi * radius / count)
                break
        gmsh.model.mesh.setTransfiniteCurve(curve, math.ceil(length / spacing - 1e-6) + 1)
    for name, curves in groups.items():
        gmsh.model.addPhysicalGroup(1, curves, name=name)


def _disc(circle: Circle) -> tuple[int, int]:
    """In quarters, so that there is a vertex at either end of each axis."""
    occ, (_, x, y, radius) = gmsh.model.occ, circle
    steps = [(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)]
    centre, *ends = (occ.addPoint(x + radius * a, y + radius * b, 0) for a, b in steps)
    arcs = [occ.addCircleArc(ends[k - 1], centre, ends[k]) for k in range(4)]
    occ.remove([(0, centre)])
    return 2, occ.addPlaneSurface([occ.addCurveLoop(arcs)])


def _script(text: str, size: float | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "script.geo")).write_text(text, encoding="utf-8")
        gmsh.merge(str(path))
    _set_size(size)


def _solid(path: str, size: float | None) -> None:
    """Bodies that touch are joined. Faces and bodies go by their labels, and by number."""
    occ, model = gmsh.model.occ, gmsh.model
    occ.importShapes(path, highestDimOnly=False)
    occ.synchronize()
    dimension = model.getDimension()
    bodies, faces = model.getEntities(dimension), model.getEntities(dimension - 1)
    names = [model.getEntityName(*entity).rpartition("/")[2] for entity in bodies + faces]
    pieces = [[entity] for entity in bodies + faces]
    if len(bodies) > 1:
        pieces = occ.fragment(bodies, faces)[1]
        occ.synchronize()
    named: dict[tuple[int, str], list[int]] = {}
    for (own, number), name, found in zip(bodies + faces, names, pieces, strict=True):
        tags = [tag for _, tag in found if len(model.getAdjacencies(own, tag)[0]) < 2]
        named.setdefault((own, f"body{number}" if own == dimension else f"face{number}"), tags)
        if name and not name.startswith("Open CASCADE"):
            named.setdefault((own, name), []).extend(tags)
    for (own, name), tags in named.items():
        if tags:  # an interface between bodies takes no condition
            model.addPhysicalGroup(own, sorted(set(tags)), name=name)
    _set_size(size)


def _set_size(size: float | None) -> None:
    """Points that have a smaller size of their own keep it."""
    if size is not None:
        gmsh.model.mesh.clear()  # a script may have meshed itself
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        points = gmsh.model.getEntities(0)
        sizes = gmsh.model.mesh.getSizes(points)
        gmsh.model.mesh.setSize([p for p, own in zip(points, sizes, strict=True) if not own], size)


def _listing(dimension: int) -> Listing:
    """As in a saved file, cells outside the groups are left out once there is a group of cells."""
    model = gmsh.model
    groups = [group for own in (dimension, dimension - 1) for group in model.getPhysicalGroups(own)]
    blocks, entities = [], model.getEntities(dimension) + model.getEntities(dimension - 1)
    for own, entity in entities:
        numbers = list(model.getPhysicalGroupsForEntity(own, entity))
        if own == dimension and not model.getPhysicalGroups(own):
            numbers = [0]
        for code, _, nodes in zip(*model.mesh.getElements(own, entity), strict=True):
            rows = nodes.reshape(-1, model.mesh.getElementProperties(code)[3])
            blocks += [(_KINDS[code], rows, abs(int(number))) for number in numbers]
    tags, points, _ = model.mesh.getNodes()
    listing = {
        "tags": tags,
        "points": points.reshape(-1, 3),
        "blocks": blocks,
        "names": [(*g, name) for g in groups if (name := model.getPhysicalName(*g))],
        "periodic": any(model.mesh.getPeriodicNodes(*e)[0] != e[1] for e in entities),
    }
    return listing | {"facets": _true_facets(dimension)}


def _true_facets(dimension: int) -> tuple[Any, Any] | None:
    """The reference points of a facet of high order, and their places on every facet.

    None if some are not simplices, or have no shape behind them.
    """
    model, entities = gmsh.model, gmsh.model.getEntities(dimension - 1)
    if any(model.getType(*entity).startswith("Discrete") for entity in entities):
        return None
    model.mesh.clear(model.getEntities(dimension))
    model.mesh.setOrder(_ORDER[dimension])
    code, *others = model.mesh.getElementTypes(dimension - 1)
    *_, count, reference, corners = model.mesh.getElementProperties(code)
    if others or corners != dimension:
        return None
    tags, points, _ = model.mesh.getNodes()
    order, nodes = np.argsort(tags), model.mesh.getElementsByType(code)[1].reshape(-1, count)
    places = points.reshape(-1, 3)[order[np.searchsorted(tags[order], nodes)]]
    reference = np.reshape(reference, (count, -1))
    return (reference + 1) / 2 if dimension == 2 else reference, places
