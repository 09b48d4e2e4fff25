"""Nastran's bulk data, in small, large or free fields. Groups are the property numbers.

meshio ignores coordinate systems and included files, and takes a shell's thickness for a node.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import (
    GROUP,
    Block,
    Contents,
    decode,
    find_companion,
    renumbered,
)
from bcp_dolfinx.mesh.shapes import SHAPES

_ELEMENTS = {  # the kind, and the most nodes
    **dict.fromkeys(["CBAR", "CBEAM", "CROD"], ("lines", 2)),
    **dict.fromkeys(["CTRIA3", "CTRIAR", "CTRAX3", "CPLSTN3", "CPLSTS3"], ("triangles", 3)),
    **dict.fromkeys(["CQUAD4", "CQUADR", "CQUADX4", "CPLSTN4", "CPLSTS4"], ("quadrilaterals", 4)),
    **dict.fromkeys(["CPYRAM", "CPYRA"], ("pyramids", 13)),
    "CTRIA6": ("triangles", 6),
    "CQUAD8": ("quadrilaterals", 8),
    "CQUAD": ("quadrilaterals", 9),
    "CTETRA": ("tetrahedra", 10),
    "CPENTA": ("prisms", 15),
    "CHEXA": ("hexahedra", 20),
}
_UNREAD = re.compile("CTR[IA]|CQUAD|CHEX|CPLST|CSHEAR|EGRID|=")


def read(path: Path) -> Contents:
    numbers, points, cells = [], [], defaultdict(list)
    for keyword, *fields in _cards(_expanded(path)):
        if keyword in ("GRID", "GRDSET") and int(fields[1] or 0):
            raise InputError(
                f"its nodes are in the coordinate system {fields[1]}: save them in the basic one"
            )
        if keyword == "GRID":
            numbers.append(int(fields[0]))
            points.append([_real(fields[k]) for k in (2, 3, 4)])
        elif keyword in _ELEMENTS:
            kind, most = _ELEMENTS[keyword]
            nodes = [int(word) for word in fields[2 : 2 + most] if word.strip("0")]
            nodes = nodes if len(nodes) == most else nodes[: SHAPES[kind].corners]
            cells[kind, len(nodes)].append([int(fields[1] or fields[0]), *nodes])
        elif _UNREAD.match(keyword):
            raise InputError(f"its {keyword} entries are not read: use plain shells or solids")
    if not points:
        raise InputError("it has no GRID entry, so it is not Nastran's bulk data")
    tables = {kind: np.array(rows, dtype=np.int64) for kind, rows in cells.items()}
    blocks = [Block(kind, rows[:, 1:], {GROUP: rows[:, 0]}) for (kind, _), rows in tables.items()]
    return Contents(np.array(points), renumbered(blocks, np.array(numbers)))


def _expanded(path: Path) -> str:
    return re.sub(
        r"(?im)^INCLUDE +'([^']+)'",
        lambda found: _expanded(find_companion(path.parent, found[1].replace("\n", ""))),
        re.sub(r"\$.*", "", decode(path.read_bytes())),
    )


def _cards(text: str) -> Iterator[list[str]]:
    """A line has a keyword or a continuation mark, then eight fields, or four large ones."""
    card: list[str] = []
    bulk = re.split(r"(?m)^ *BEGIN +BULK.*", text.upper(), maxsplit=1)[-1].partition("ENDDATA")[0]
    for line in filter(str.strip, bulk.expandtabs().split("\n")):
        head = line.partition(",")[0][:8].strip()
        count = 4 if "*" in head else 8
        fixed = (line[start : start + 64 // count] for start in range(8, 72, 64 // count))
        fields = [word.strip() for word in (line.split(",")[1:] if "," in line else fixed)]
        if len(fields) == count + 1:
            fields.pop()
        if head and head[0] not in "+*":
            if card:
                yield card
            card = [head.rstrip("* ")]
        card += fields + [""] * (count - len(fields))
    if card:
        yield card


def _real(word: str) -> float:
    """1.5-3 and 1.5D-3 are 1.5e-3."""
    return float(re.sub(r"(?<=[\d.])(?=[-+])|D", "E", word) or 0)
