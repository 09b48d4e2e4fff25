"""Fluent's meshes, which list faces with the cells on their two sides.

meshio builds no cells from the faces, and VTK gives no boundary faces.
"""

import re
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats import library
from bcp_dolfinx.mesh.formats.contents import (
    GROUP,
    Block,
    Contents,
    Snapshot,
    Step,
    companions,
    decode,
    parse_numbers,
)
from bcp_dolfinx.mesh.shapes import FACET_KINDS

_SECTION = re.compile(  # not within a line: a case's settings have such lists too
    rb"(?<![^\n)] )(?<!\()\((|20|30)(10|12|13)\s*\(((?:\s*\b[\da-fA-F]+\b){4,6})\s*\)\s*(\(?)"
)
_NAME = re.compile(rb"\((?:39|45)\s*\((\d+)\s+\S+\s+([^\s)]+)")
_BY_FACES = {  # the numbers of faces with two, three and four nodes
    (3, 0, 0): "triangles",
    (4, 0, 0): "quadrilaterals",
    (0, 4, 0): "tetrahedra",
    (0, 4, 1): "pyramids",
    (0, 2, 3): "prisms",
    (0, 0, 6): "hexahedra",
}


class _Face(NamedTuple):
    nodes: list[int]
    cells: list[int]  # 0 stands for none
    zone: int


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.match(rb"(\xef\xbb\xbf)?\s*\(\d+[\s(]", file.read(256)))


def read(path: Path) -> Contents:
    """.msh or .cas, as text or binary."""
    data, position = path.read_bytes(), 0
    points: dict[int, Floats] = {}
    faces, zones = list[_Face](), []
    while found := _SECTION.search(data, position):
        zone, first, last, *more = (int(word, 16) for word in found[3].split())
        position, count = found.end(), last - first + 1
        if zone and found[2] == b"12":
            zones.append((zone, first, last))
        if not (zone and found[4]):
            continue
        end = data.index(b"End of Binary Section" if found[1] else b")", position)
        body, position = data[position : data.rindex(b")", position, end + 1)], end
        if found[2] == b"10":
            kind = "<f4" if found[1] == b"20" else "<f8"
            values = np.frombuffer(body, kind) if found[1] else parse_numbers(body)
            points[first] = values.astype(float).reshape(count, -1)
        elif found[2] == b"13":
            numbers = np.frombuffer(body, "<i4").tolist() if found[1] else []
            numbers, start = numbers or [int(word, 16) for word in body.split()], 0
            for _ in range(count):
                is_mixed = more[1] in (0, 5)
                size, start = numbers[start] if is_mixed else more[1], start + is_mixed
                *nodes, one, other = numbers[start : (start := start + max(size, 0) + 2)]
                faces.append(_Face(nodes, [one, other], zone))
            if start != len(numbers):
                raise ValueError("a zone has more or fewer faces than it announces")
    if not faces or not points:
        raise InputError("it lists no nodes or no faces: have Fluent write the mesh or the case")
    names = {int(zone): decode(name) for zone, name in _NAME.findall(data)}
    return _contents(np.concatenate([points[k] for k in sorted(points)]), faces, zones, names)[0]


def read_hdf5(path: Path) -> Contents:
    """.cas.h5 or .msh.h5, with the values on cells in the .dat.h5 beside it."""
    listing = library.ask_h5py("fluent", str(path), str(next(companions(path), "")))
    nodes = np.split(listing["nodes"], np.cumsum(listing["sizes"], dtype=int)[:-1])
    zone_of = _zone_numbers(listing["faces"], len(nodes)).tolist()
    faces = list(map(_Face, map(np.ndarray.tolist, nodes), listing["sides"].tolist(), zone_of))
    contents, rows = _contents(listing["points"], faces, listing["cells"], listing["names"])
    cells = [block for block in contents.blocks if block.kind in rows]
    for name, values in listing["values"].items():
        on_cells = values[np.concatenate(list(rows.values()))]
        snapshot = Snapshot(contents.points, cells, on_cells, on_cells=True)
        if rows.keys() - _BY_FACES.values():  # the values of other shapes count at their centres
            centres = [contents.points[block.nodes].mean(axis=1) for block in cells]
            snapshot = Snapshot(np.concatenate(centres), [], on_cells)
        contents.variables[name] = [Step(None, partial(Snapshot, *snapshot))]
    return contents


def _zone_numbers(zones: list[tuple[int, int, int]], count: int) -> Indices:
    numbers = np.zeros(count, dtype=np.int64)
    for zone, first, last in zones:
        numbers[first - 1 : last] = zone
    return numbers


def _contents(
    points: Floats, faces: list[_Face], zones: list[tuple[int, int, int]], names: dict[int, str]
) -> tuple[Contents, dict[str, Indices]]:
    """The mesh, and the row in the file of each cell of each kind."""
    sides, outer = defaultdict(list), defaultdict(list)
    for nodes, cells, zone in faces:
        for cell in filter(None, cells):
            sides[cell].append(nodes)
        if not all(cells) and len(nodes) in FACET_KINDS:
            outer[FACET_KINDS[len(nodes)]].append([zone, *nodes])
    if sides and (min(sides), max(sides)) != (1, len(sides)):
        raise ValueError("some of its cells have no faces")
    listed = defaultdict(list)
    for cell in sorted(sides):
        kind, corners = _cell(sides[cell])
        listed[kind].append([cell, *corners])
    tables = {kind: np.array(rows, dtype=np.int64) - 1 for kind, rows in listed.items()}
    zone_of = _zone_numbers(zones, len(sides))
    blocks = [Block(kind, t[:, 1:], {GROUP: zone_of[t[:, 0]]}) for kind, t in tables.items()]
    for kind, rows in outer.items():
        table = np.array(rows, dtype=np.int64)
        blocks.append(Block(kind, table[:, 1:] - 1, {GROUP: table[:, 0]}))
    dimension, of_cells = 2 if "lines" in outer else 3, {zone for zone, _, _ in zones}
    used = of_cells | {row[0] for rows in outer.values() for row in rows}
    groups = [(dimension - (n not in of_cells), n, name) for n, name in names.items() if n in used]
    return Contents(points, blocks, groups), {kind: t[:, 0] for kind, t in tables.items()}


def _cell(faces: list[list[int]]) -> tuple[str, list[int]]:
    """A cell's kind and corners: those of a base, then where an edge leads from each of them."""
    sizes = list(map(len, faces))
    kind = _BY_FACES.get((sizes.count(2), sizes.count(3), sizes.count(4)))
    if kind is None or max(sizes) > 4:
        corners = sorted({node for face in faces for node in face})
        spread = np.linspace(0, len(corners) - 1, 32).round().astype(int)  # enough for a centre
        return "polygons" if max(sizes) == 2 else "polyhedra", [corners[k] for k in spread]
    base = (min if kind == "prisms" else max)(faces, key=len)
    edges = [(face[k - 1], face[k]) for face in faces for k in range(len(face))]
    beyond = {a: b for edge in edges for a, b in (edge, edge[::-1]) if b not in base}
    above = list(dict.fromkeys(beyond[node] for node in base))
    return kind, base + (above[::-1] if kind == "quadrilaterals" else above)
