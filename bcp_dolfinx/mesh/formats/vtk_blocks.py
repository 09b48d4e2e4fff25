"""What VTK reads as named blocks: a .vtm file, or an OpenFOAM case.

The blocks of the highest dimension are the mesh, and those of one less are parts of its boundary.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.boundary_file import with_facets
from bcp_dolfinx.mesh.formats import library
from bcp_dolfinx.mesh.formats.contents import Contents, Snapshot, Step, join_pieces, time_folders
from bcp_dolfinx.mesh.formats.vtk_cells import Piece, contents_of
from bcp_dolfinx.mesh.shapes import SHAPES


def read(reader: str, path: Path) -> Contents:
    times, (leaves,) = library.ask_vtk("read_blocks", reader, str(path))
    dimension = max((leaf["dimension"] for leaf in leaves), default=0)
    if dimension < 2:
        raise InputError("it has no block of cells with an area or a volume")

    def joined(leaves: list[library.Listing], key: str, wanted: int = dimension) -> Contents:
        pieces = []
        for leaf in leaves:
            if leaf["dimension"] == wanted:
                piece = contents_of(Piece(**leaf[key if key in leaf else "mesh"]))
                blocks = [replace(block, name=leaf["name"]) for block in piece.blocks]
                pieces.append(replace(piece, blocks=blocks))
        return join_pieces(pieces)

    @cache
    def history(name: str) -> list[list[library.Listing]]:
        return list(library.ask_vtk("read_blocks", reader, str(path), name)[1])

    def load(name: str, index: int) -> Snapshot | None:
        apart = time_folders(path.parent / "processor0") - time_folders(path.parent)
        if reader == "foam" and apart:
            raise InputError("some of its times are only in processor0: run reconstructPar")
        step = last if index + 1 >= len(times) else joined(history(name)[index], "simplices")
        return step.variables[name][0].load() if name in step.variables else None

    mesh, last = joined(leaves, "mesh"), joined(leaves, "simplices")
    has_facets = any(leaf["dimension"] == dimension - 1 for leaf in leaves)
    if has_facets and all(block.kind in SHAPES for block in mesh.blocks):
        facets = joined(leaves, "mesh", dimension - 1)
        with suppress(InputError):  # they may be slices, which are no boundary
            mesh = with_facets(mesh, facets)
    steps = list(enumerate(times or [None]))
    variables = {
        name: [Step(time, partial(load, name, index)) for index, time in steps]
        for name in last.variables
    }
    return replace(mesh, variables=variables)
