"""Medit's .mesh and .meshb, as Mmg, FreeFEM and Gmsh write them, through meshio."""

import re
from pathlib import Path

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats import library
from bcp_dolfinx.mesh.formats.contents import (
    CORNERS_ONLY,
    Contents,
    as_indices,
    decode,
    parse_numbers,
)

_NODE_COUNTS = {  # corners first
    "Edges": (2, 3, 4, 5),
    "Triangles": (3, 6, 10, 15),
    "Quadrilaterals": (4, 8, 9, 16, 25),
    "Tetrahedra": (4, 10, 20, 35),
    "Pyramids": (5, 13, 14),
    "Prisms": (6, 15, 18),
    **dict.fromkeys(["Hexahedra", "Hexaedra"], (8, 20, 27, 64)),
}
_OTHER_CELLS = re.compile(r"\b(?:Gmf)?((?:Tri|Quad|Tetra|Prism|Pyram|Hexa|Penta|Poly)\w+)")
_TAG = "medit:ref"
_GMSH_START = re.compile(rb" MeshVersionFormatted 2\r?\n Dimension\r?\n \d")
_BY_GMSH = (
    "Gmsh seems to have written this file. Its group numbers are then those of the curves, "
    "surfaces and volumes, not of the physical groups, unless Mesh.SaveElementTagType was 2."
)


def read(path: Path) -> Contents:
    if path.suffix.lower() == ".meshb":
        listing = library.ask_meshio("medit", "mesh.meshb", path.read_bytes())
        skipped, curved = listing["messages"], False
    else:
        plain, skipped, curved = _plain(decode(path.read_bytes()))
        listing = library.ask_meshio("medit", "mesh.mesh", plain.encode())
    if lost := _OTHER_CELLS.search(skipped):  # meshio would go on without them
        raise InputError(f"its {lost[1]} cannot be read: save the mesh with first-order cells")
    notices = (CORNERS_ONLY,) * curved + (_BY_GMSH,) * bool(_GMSH_START.match(path.read_bytes()))
    return Contents(listing["points"], library.meshio_blocks(listing, _TAG), notices=notices)


def _plain(text: str) -> tuple[str, str, bool]:
    """The sections that matter, as meshio needs them; the others' keywords; any higher order?"""
    if text.startswith("MFEM"):
        raise InputError("it is an MFEM mesh, not a Medit one: have MFEM save it with PrintVTK")
    text = re.sub(r'#.*|"[^"]*"', "", text)
    _, *pieces = re.split(r"(?<!\S)([A-Z][A-Za-z]\w+)", text)
    if "Vertices" not in pieces:
        raise InputError("it has no section Vertices, so it is not a Medit mesh")
    kept = ["MeshVersionFormatted 2"]  # version 1 would round to single precision
    skipped, curved = [], False
    for keyword, body in zip(pieces[::2], pieces[1::2], strict=True):
        if keyword in ("Dimension", "Vertices"):
            kept += [keyword, *body.split(maxsplit=1)]
        elif (linear := re.sub("[PQ][2-9]$", "", keyword)) not in _NODE_COUNTS:
            skipped.append(keyword)
        elif (numbers := as_indices(parse_numbers(body))).any():
            # Gmsh puts cells of second order under the keywords for the first.
            nodes, counts = (len(numbers) - 1) / int(numbers[0]) - 1, _NODE_COUNTS[linear]
            if nodes not in counts:
                raise ValueError(f"its {keyword} are not as many as it announces")
            rows = numbers[1:].reshape(numbers[0], -1)[:, [*range(counts[0]), -1]]
            kept += [linear, str(len(rows)), " ".join(map(str, rows.ravel().tolist()))]
            curved |= nodes > counts[0]
    return "\n".join([*kept, "End\n"]), " ".join(skipped), curved
