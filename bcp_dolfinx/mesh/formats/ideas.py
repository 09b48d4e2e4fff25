"""The universal files of I-DEAS, as Salome and Gmsh write them: datasets 2411, 2412 and groups."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import (
    Block,
    Contents,
    as_indices,
    decode,
    parse_numbers,
    renumbered,
)
from bcp_dolfinx.mesh.shapes import SHAPES

# By dimension and number of nodes: the kind, and where the corners are if others lie between.
_CELLS = {
    **{(shape.dimension, shape.corners): (kind, ()) for kind, shape in SHAPES.items()},
    (1, 3): ("lines", (0, 2)),
    (2, 6): ("triangles", (0, 2, 4)),
    **dict.fromkeys([(2, 8), (2, 9)], ("quadrilaterals", (0, 2, 4, 6))),
    (3, 10): ("tetrahedra", (0, 2, 4, 9)),
    (3, 13): ("pyramids", (0, 2, 4, 6, 12)),
    (3, 15): ("prisms", (0, 2, 4, 9, 11, 13)),
    (3, 20): ("hexahedra", (0, 2, 4, 6, 12, 14, 16, 18)),
}
_GROUPS, _NODE, _ELEMENT = ("2435", "2452", "2467", "2477"), 7, 8


def read(path: Path) -> Contents:
    _, *pieces = re.split(r"(?m)^ {0,4}-1 *$", decode(path.read_bytes()))
    if len(pieces) % 2:
        raise ValueError("its last dataset has no end")
    datasets: dict[str, str] = defaultdict(str)
    for piece in pieces[::2]:
        number, _, body = piece.strip().partition("\n")
        datasets[number.strip()] += body + "\n"
    if not datasets["2411"] or not datasets["2412"]:
        raise InputError("it lacks the nodes (dataset 2411) or the elements (2412) of a mesh")
    nodes = parse_numbers(datasets["2411"].upper().replace("D", "E")).reshape(-1, 7)
    numbers = as_indices(nodes[:, 0])
    blocks, labels = _elements(as_indices(parse_numbers(datasets["2412"])).tolist())
    blocks, named, node_sets = renumbered(blocks, numbers), [], dict[str, Indices]()

    lines = "".join(datasets[key] for key in _GROUPS).split("\n")[:-1]
    start = 0
    while start < len(lines):
        name, end = lines[start + 1].strip(), start + 2 + (int(lines[start].split()[7]) + 1) // 2
        kind, label = parse_numbers(" ".join(lines[start + 2 : end])).reshape(-1, 4).T[:2]
        for block, own in zip(blocks, labels, strict=True):
            if len(members := block.nodes[np.isin(own, label[kind == _ELEMENT])]):
                named.append(Block(block.kind, members, name=name))
        if (kind == _NODE).any() and _ELEMENT not in kind:
            node_sets[name] = np.flatnonzero(np.isin(numbers, label))
        start = max(end, start + 2)
    return Contents(nodes[:, 4:], blocks + named, node_sets=node_sets)


def _elements(values: list[int]) -> tuple[list[Block], list[Indices]]:
    """The blocks, and the labels of their cells."""
    found, start = defaultdict(list), 0
    while start < len(values):
        label, code, *_, count = values[start : start + 6]
        start += 9 if code < 40 else 6  # a beam has a line for its section
        if not 0 < count <= len(values) - start:
            raise ValueError("an element is cut short")
        if code < 120 or code == 312:  # the rest are springs, masses and the like
            dimension = 1 + (code >= 40) + (code >= 100)
            if (dimension, count) not in _CELLS:
                raise InputError(f"its elements of type {code} are not read: use order 1 or 2")
            found[dimension, count].append([label, *values[start : start + count]])
        start += count
    tables, blocks = [np.array(rows, dtype=np.int64) for rows in found.values()], []
    for (dimension, count), table in zip(found, tables, strict=True):
        kind, corners = _CELLS[dimension, count]
        order = [*corners, *(k for k in range(count) if k not in corners)]
        blocks.append(Block(kind, table[:, 1:][:, order]))
    return blocks, [table[:, 0] for table in tables]
