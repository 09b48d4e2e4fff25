"""The points and cells that XDMF's Geometry and Topology describe."""

import re
from collections import defaultdict
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import Block, as_indices, polygonal_kind, rows_at
from bcp_dolfinx.mesh.formats.xdmf_document import Document, option

_KINDS = {  # by how the topology type starts; the node count is None where the file gives it
    "polyv": ("points", 1),
    "polyl": ("polylines", None),
    "polyg": ("polygons", None),
    "edge": ("lines", 2),
    "tri": ("triangles", 3),
    "tet": ("tetrahedra", 4),
    "quad": ("quadrilaterals", 4),
    "hex": ("hexahedra", 8),
    "wedge": ("prisms", 6),
    "pyr": ("pyramids", 5),
}
_MIXED_CODES = {
    1: "polyvertex",
    2: "polyline",
    3: "polygon",
    4: "tri",
    5: "quad",
    6: "tet",
    7: "pyr",
    8: "wedge",
    9: "hex",
    34: "edge_3",
    35: "quad_9",
    36: "tri_6",
    37: "quad_8",
    38: "tet_10",
    39: "pyr_13",
    40: "wedge_15",
    41: "wedge_18",
    48: "hex_20",
    50: "hex_27",
}


def read_points(document: Document, geometry: Element) -> Floats:
    layout = option(geometry, "geometrytype", "type") or "xyz"
    if layout in ("x_y", "x_y_z"):
        columns = [document.array(item).ravel() for item in geometry.iterfind("dataitem")]
        return np.column_stack(columns).astype(np.float64)
    if layout not in ("xy", "xyz"):
        raise InputError(f"the geometry type {layout.upper()} is not supported")
    values = document.array(geometry).astype(np.float64)
    return values if values.shape[1:] in ((2,), (3,)) else values.reshape(-1, len(layout))


def _cell_type(name: str) -> tuple[str, int | None]:
    """The kind and the node count of a topology type such as "triangle" or "tet_10"."""
    for prefix, (kind, count) in _KINDS.items():
        if name.startswith(prefix):
            suffix = re.search(r"\d+$", name)
            return kind, int(suffix[0]) if suffix else count
    raise InputError(f"the topology type {name!r} is not supported: have ParaView save it as .vtu")


def read_blocks(
    document: Document, topology: Element, attributes: dict[str, Element]
) -> tuple[list[Block], Indices]:
    """The blocks, and the place in the topology of each of their cells in turn."""
    name = option(topology, "topologytype", "type")
    if name == "mixed":
        runs = list(_mixed_cells(as_indices(document.array(topology)).ravel()))
    else:
        kind, width = _cell_type(name)
        nodes = as_indices(document.array(topology))
        width = int(option(topology, "nodesperelement") or width or nodes.shape[-1])
        nodes = nodes.reshape(-1, width)
        runs = [(kind, nodes, np.arange(len(nodes)))]

    count = sum(len(nodes) for _, nodes, _ in runs)
    if count < int(option(topology, "numberofelements") or 0):
        raise ValueError("a topology holds fewer cells than it announces")
    data = {key: document.array(attribute).ravel() for key, attribute in attributes.items()}
    blocks = [
        Block(
            polygonal_kind(kind, nodes.shape[1]),
            nodes - int(option(topology, "baseoffset") or 0),
            {key: values[rows] for key, values in data.items() if len(values) == count},
        )
        for kind, nodes, rows in runs
    ]
    return blocks, np.concatenate([np.arange(0), *(rows for _, _, rows in runs)])


def _mixed_cells(values: Indices) -> Iterator[tuple[str, Indices, Indices]]:
    """For each kind in a mixed topology: its name, its cells, and their places in the list."""
    types = {code: _cell_type(name) for code, name in _MIXED_CODES.items()}
    found = defaultdict(list)
    position = row = 0
    while position < len(values):
        code = int(values[position])
        if code not in types:
            raise InputError(f"XDMF cell type {code} is not supported: use triangles or tetrahedra")
        kind, width = types[code]
        if width is None or kind == "points":  # a node count follows the code
            position += 1
            width = max(int(values[position]), 0)
        found[kind, width].append((position + 1, row))
        position, row = position + 1 + width, row + 1
    for (kind, width), places in found.items():
        starts, rows = np.transpose(places)
        yield kind, rows_at(values, starts, width), rows
