"""Medit's .mesh and .meshb, as Mmg, FreeFEM and Gmsh write them, through meshio."""

import re
from pathlib import Path

import numpy as np

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.formats import library
from bcp_dolfinx.meshing.formats.contents import CORNERS_ONLY, Contents, decode

_CORNERS = {"Edges": 2, "Triangles": 3, "Quadrilaterals": 4, "Tetrahedra": 4, "Pyramids": 5}
_CORNERS |= {"Prisms": 6, "Hexahedra": 8, "Hexaedra": 8}
_OTHER_CELLS = re.compile(r"\b(?:Gmf)?((?:Tri|Quad|Tetra|Prism|Pyram|Hexa|Penta|Poly)\w+)")
_TAG = "medit:ref"


def read(path: Path) -> Contents:
    if path.suffix.lower() == ".meshb":
        listing = library.ask_meshio("medit", "mesh.meshb", path.read_bytes())
        skipped, curved = listing["messages"], False
    else:
        text = decode(path.read_bytes())
        (plain, skipped), curved = _plain(text), bool(re.search(r"[as][PQ][2-9]\s", text))
        listing = library.ask_meshio("medit", "mesh.mesh", plain.encode())
    if lost := _OTHER_CELLS.search(skipped):  # meshio would go on without them
        raise InputError(f"its {lost[1]} cannot be read: save the mesh with first-order cells")
    notices = (CORNERS_ONLY,) if curved else ()
    return Contents(listing["points"], library.meshio_blocks(listing, _TAG), notices=notices)


def _plain(text: str) -> tuple[str, str]:
    """The sections that matter, laid out as meshio expects, and the keywords of the others."""
    if text.startswith("MFEM"):
        raise InputError("it is an MFEM mesh, not a Medit one: have MFEM save it with PrintVTK")
    text = re.sub(r'#.*|"[^"]*"', "", text)
    _, *pieces = re.split(r"(?<!\S)([A-Z][A-Za-z]\w+)", text)
    if "Vertices" not in pieces:
        raise InputError("it has no section Vertices, so it is not a Medit mesh")
    kept, skipped = ["MeshVersionFormatted 2"], []  # version 1 would round to single precision
    for keyword, body in zip(pieces[::2], pieces[1::2], strict=True):
        if keyword in ("Dimension", "Vertices", *_CORNERS):
            kept += [keyword, *body.split(maxsplit=1)]
        elif (linear := re.sub("[PQ][2-9]$", "", keyword)) in _CORNERS:
            count, *words = body.split()
            rows = np.reshape(words, (int(count), -1))[:, [*range(_CORNERS[linear]), -1]]
            kept += [linear, count, " ".join(rows.ravel())]
        else:
            skipped.append(keyword)
    return "\n".join([*kept, "End\n"]), " ".join(skipped)
