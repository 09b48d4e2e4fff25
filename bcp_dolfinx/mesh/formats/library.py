"""Files that meshio, VTK or h5py parses, in a child process.

There their HDF5 libraries cannot meet DOLFINx's, what they print is caught, and a crash on a
damaged file becomes a refusal.
"""

import re
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import (
    GROUP,
    Block,
    Contents,
    Snapshot,
    Step,
    as_indices,
)
from bcp_dolfinx.mesh.formats.vtk_cells import Piece, blocks_of, contents_of
from bcp_dolfinx.mesh.shapes import SHAPES
from bcp_dolfinx.runtime.worker import WorkerError, run_worker

_MESHIO_KINDS = {
    "vertex": "points",
    "line": "lines",
    "triangle": "triangles",
    "quad": "quadrilaterals",
    "tetra": "tetrahedra",
    "pyramid": "pyramids",
    "wedge": "prisms",
    "hexahedron": "hexahedra",
}

type Listing = dict[str, Any]


def ask_meshio(reader: str, name: str, data: bytes) -> Listing:
    """What meshio finds in a file of this name and content, with nothing beside it."""
    listing = _ask("meshio", "read", reader, name, data)
    return listing | {"points": np.asarray(listing["points"], dtype=np.float64)}


def meshio_cell(name: str) -> tuple[str, int]:
    """The kind and the node count of a type such as "quad" or "tetra10"."""
    shape, count = re.findall(r"(\D+)(\d*)", name)[0]
    return _MESHIO_KINDS[shape], int(count or SHAPES[_MESHIO_KINDS[shape]].corners)


def meshio_blocks(listing: Listing, tag: str | None = None) -> list[Block]:
    """The cells, with the cell data `tag` as their group numbers."""
    return [
        Block(
            meshio_cell(name)[0],
            as_indices(nodes),
            {GROUP: as_indices(listing["cell_data"][tag][i])} if tag else {},
        )
        for i, (name, nodes) in enumerate(listing["cells"])
    ]


def read_vtk(reader: str, path: Path) -> Contents:
    """`reader` is "legacy", "xml", "hdf" or "exodus"."""
    listing = ask_vtk("read", reader, str(path))
    contents = contents_of(Piece(**listing["mesh"]))

    @cache
    def history(name: str) -> list[Listing]:
        return ask_vtk("read_history", reader, str(path), name)

    def load(name: str, index: int) -> Snapshot | None:
        return contents_of(Piece(**history(name)[index])).variables[name][0].load()

    *earlier, last = listing["times"] or [None]
    variables = {
        name: [
            *(Step(t, partial(load, name, i)) for i, t in enumerate(earlier)),
            Step(last, s.load),
        ]
        for name, (s,) in contents.variables.items()
        if name != "ObjectId"
    }
    contents = replace(contents, variables=variables)
    return _as_exodus(contents, listing) if reader == "exodus" else contents


def _as_exodus(contents: Contents, listing: Listing) -> Contents:
    """Blocks, side sets and node sets each have ids of their own. A bare one is the side set's."""
    dimension = max(block.dimension for block in contents.blocks if block.kind in SHAPES)
    taken = {number for number, _, _ in listing["side_sets"]}
    blocks, names, titles = [], [], dict(listing["blocks"])
    for block in contents.blocks:
        ids = block.tags["ObjectId"]
        if block.kind not in SHAPES or block.dimension == dimension:
            blocks.append(replace(block, tags={GROUP: ids}))
            names += [(dimension, n, titles[n]) for n in np.unique(ids).tolist() if titles[n]]
            continue
        for n in np.unique(ids).tolist():  # of shells or bars
            own = replace(block.rows(ids == n), tags={})
            blocks.append(replace(own, name=titles[n] or (f"block:{n}" if n in taken else None)))
            if n not in taken:
                blocks.append(replace(own, tags={GROUP: ids[ids == n]}))
    for number, name, arrays in listing["side_sets"]:
        for block in blocks_of(Piece(**arrays))[0]:
            blocks.append(replace(block, tags={GROUP: np.full(len(block.nodes), number)}))
        names += [(dimension - 1, number, name)] if name else []
    sets: dict[str, Indices] = {}
    for n, name, nodes in listing["node_sets"]:
        sets |= dict.fromkeys(filter(None, (name, f"nodeset:{n}" if n in taken else str(n))), nodes)

    def component(step: Step, column: int) -> Snapshot | None:
        whole = step.load()
        return whole and whole._replace(values=whole.values[:, column])

    variables = dict(contents.variables)
    for name, array in (listing["mesh"]["point_data"] | listing["mesh"]["cell_data"]).items():
        if name.endswith("_") and array.shape[1:] in ((2,), (3,)):  # VTK joins vel_x and vel_y
            for k in range(array.shape[1]):
                steps = [Step(s.time, partial(component, s, k)) for s in variables[name]]
                variables[name + "xyz"[k]] = steps
    return Contents(contents.points, blocks, names, variables, sets)


def _ask(library: str, task: str, *arguments: object) -> Any:
    script = Path(__file__).with_name(f"{library.lower()}_worker.py")
    try:
        return run_worker(script, task, *arguments)
    except WorkerError as error:
        raise InputError(
            f"the file is damaged, or of a variant that {library} cannot read ({error}). "
            "Save it again, or as .msh, .vtu or .xdmf"
        ) from error


ask_vtk, ask_h5py = partial(_ask, "VTK"), partial(_ask, "h5py")
