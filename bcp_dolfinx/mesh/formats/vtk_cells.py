"""From the flat arrays of one piece of a VTK grid to blocks and variables."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.formats.contents import (
    GHOST,
    Block,
    Contents,
    Snapshot,
    Step,
    polygonal_kind,
    rows_at,
)
from bcp_dolfinx.mesh.shapes import SHAPES

_CELL_TYPES = {
    "points": (1, 2),
    "lines": (3, 21, 35, 68, 75),
    "polylines": (4,),
    "triangles": (5, 22, 34, 69, 76),
    "tetrahedra": (10, 24, 71, 78),
    "triangle strips": (6,),
    "polygons": (7,),
    "quadrilaterals": (8, 9, 23, 28, 30, 70, 77),
    "hexahedra": (11, 12, 25, 29, 33, 72, 79),
    "prisms": (13, 26, 31, 32, 73, 80),
    "pyramids": (14, 27, 37),
    "polyhedra": (42,),
}
KINDS = {code: kind for kind, codes in _CELL_TYPES.items() for code in codes}
_EMPTY, _PIXEL_AND_VOXEL, _BEZIER = 0, (8, 11), range(75, 82)
_COPY, _HIDDEN = 1, 32  # bits of GHOST

ONE_PIECE = (
    "The file is one piece of a mesh that was saved in parallel{}, so it may be only a part of the "
    "domain. For the whole, name {}."
)


class Piece(NamedTuple):
    """Arrays of data are flat or in rows. Those of points may be functions that load them."""

    points: Floats
    nodes: Indices
    ends: Indices
    types: Indices
    point_data: Mapping[str, np.ndarray | Callable[[], np.ndarray]]
    cell_data: Mapping[str, np.ndarray]


def contents_of(piece: Piece) -> Contents:
    blocks, rows = blocks_of(piece)

    def on_points(name: str) -> Snapshot:
        values = source() if callable(source := piece.point_data[name]) else source
        return Snapshot(piece.points, blocks, values.reshape(len(piece.points), -1))

    def on_cells(name: str) -> Snapshot:
        values = piece.cell_data[name].reshape(len(piece.types), -1)
        return Snapshot(piece.points, blocks, values[rows], on_cells=True)

    variables = {name: [Step(None, partial(on_cells, name))] for name in piece.cell_data}
    variables |= {name: [Step(None, partial(on_points, name))] for name in piece.point_data}
    contents = Contents(piece.points, blocks, variables=variables)
    if (_ghost_bits(piece) & _COPY).any():
        doubt = ONE_PIECE.format(" (it has ghost cells)", "the .pvtu file")
        return replace(contents, doubts=(doubt,))
    return contents


def blocks_of(piece: Piece) -> tuple[list[Block], Indices]:
    """The blocks, and the number in the piece of each of their cells in turn."""
    count = len(piece.types)
    scalars = {key: array.ravel() for key, array in piece.cell_data.items() if array.size == count}
    widths = np.diff(piece.ends, prepend=0)
    types = np.where(_ghost_bits(piece) & _HIDDEN, _EMPTY, piece.types)
    blocks, places = [], [np.empty(0, dtype=np.int64)]
    for code in np.unique(types[types != _EMPTY]).tolist():
        for width in np.unique(widths[types == code]).tolist():
            chosen = np.flatnonzero((types == code) & (widths == width))
            kind = polygonal_kind(KINDS.get(code, f"cells of VTK type {code}"), width)
            nodes = rows_at(piece.nodes, piece.ends[chosen] - width, width)
            if code in _PIXEL_AND_VOXEL:
                nodes = nodes[:, SHAPES[kind].basix_order]
            tags = {name: values[chosen] for name, values in scalars.items()}
            blocks.append(Block(kind, nodes, tags, lagrange=code not in _BEZIER))
            places.append(chosen)
    return blocks, np.concatenate(places)


def _ghost_bits(piece: Piece) -> Indices:
    bits = piece.cell_data.get(GHOST, np.zeros(len(piece.types)))
    return bits.astype(np.int64).reshape(len(piece.types))
