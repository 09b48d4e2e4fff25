"""COMSOL's text mesh, .mphtxt. Its boundaries get the numbers that COMSOL shows, from 1."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import (
    GROUP,
    Block,
    Contents,
    as_indices,
    decode,
    parse_numbers,
)
from bcp_dolfinx.mesh.shapes import SHAPES

_KINDS = dict(zip(("vtx", "edg", "tri", "quad", "tet", "pyr", "prism", "hex"), SHAPES, strict=True))


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        return b"# Major & minor version" in file.read(512)


def read(path: Path) -> Contents:
    _, *pieces = re.split(r"(?m)^\d+ (Mesh|Selection) *(?:#.*)?$", decode(path.read_bytes()))
    if pieces[::2].count("Mesh") != 1:
        raise InputError("it must hold one mesh, and not a geometry: export from the Mesh node")
    text = pieces[pieces.index("Mesh") + 1]
    # Version 8 has a geometric model here, and no lowest vertex index.
    model = r"(?s)(# *sdim\s*\n).*?(\d+) *# *number of mesh (?:vertices|points)"
    plain = re.sub(model, r"\1\2 0", text, count=1) if re.match(r"\s*[5-9]\s", text) else text
    head, *types = re.split(rf"(?m)^\d ({'|'.join(_KINDS)})2? *$", re.sub("#.*", "", plain))
    _, dimension, count, first = as_indices((numbers := parse_numbers(head))[:4]).tolist()
    points = numbers[4:-1].reshape(count, dimension)
    if numbers[-1] != len(types) // 2:
        raise ValueError("it lacks some of the element types that it announces")

    blocks = []
    for name, body in zip(types[::2], types[1::2], strict=True):
        lines, shape = filter(str.strip, body.split("\n")), SHAPES[_KINDS[name]]
        width = int(next(lines, ""))
        nodes = as_indices(_counted(lines)).reshape(-1, width) - first
        nodes[:, : shape.corners] = nodes[:, shape.basix_order]
        if "# number of parameter" in text:  # early versions have them here
            next(lines, "")
            _counted(lines)
        entities = as_indices(_counted(lines)) + (shape.dimension < dimension)
        if len(entities) not in (0, len(nodes)):
            raise ValueError(f"its {name} elements and their entities differ in number")
        blocks.append(Block(_KINDS[name], nodes, {GROUP: entities} if len(entities) else {}))

    names = []
    for body in (pieces[i + 1] for i in range(0, len(pieces), 2) if pieces[i] == "Selection"):
        _, label, _, *rest = (line for line in body.split("\n") if line.partition("#")[0].strip())
        length, _, label = label.partition(" ")
        own, size, *members = as_indices(parse_numbers(re.sub("#.*", "", "\n".join(rest)))).tolist()
        names += [(own, n + (own < dimension), label[: int(length)]) for n in members[:size]]
    return Contents(points, blocks, names)


def _counted(lines: Iterator[str]) -> Floats:
    """The numbers on as many lines as the next one says."""
    count = int(next(lines, ""))
    if len(rows := list(islice(lines, count))) < count:
        raise ValueError("a list is cut short")
    return parse_numbers(" ".join(rows))
