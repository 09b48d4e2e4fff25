"""SU2's mesh format. meshio would drop the names of its markers."""

import re
from pathlib import Path

import numpy as np

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import Block, Contents, decode
from bcp_dolfinx.mesh.formats.vtk_cells import KINDS
from bcp_dolfinx.mesh.shapes import SHAPES


def read(path: Path) -> Contents:
    _, *pieces = re.split(r"(?m)^\s*(\w+) *=(.*)", re.sub("%.*", "", decode(path.read_bytes())))
    if pieces[::3].count("NPOIN") != 1:
        raise InputError("it must have one section NPOIN: save each zone in a file of its own")
    dimension, name, blocks = int(pieces[pieces.index("NDIME") + 1]), None, []
    for keyword, value, body in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        if keyword == "MARKER_TAG":
            name = value.strip()
        if keyword not in ("NPOIN", "NELEM", "MARKER_ELEMS"):
            continue
        rows = [row for line in body.split("\n") if (row := line.split())]
        if len(rows) != int(value.split()[0]):
            raise ValueError(f"its {keyword} announces {value.strip()} lines but has {len(rows)}")
        if keyword == "NPOIN":
            points = np.array([row[:dimension] for row in rows], dtype=float)
        for code in sorted({row[0] for row in rows}) if keyword != "NPOIN" else ():
            kind = KINDS[int(code)]
            nodes = [row[1 : 1 + SHAPES[kind].corners] for row in rows if row[0] == code]
            own_name = None if keyword == "NELEM" else name
            blocks.append(Block(kind, np.array(nodes, dtype=np.int64), name=own_name))
    return Contents(points, blocks)
