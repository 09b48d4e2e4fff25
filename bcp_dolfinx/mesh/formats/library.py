"""Files that meshio or VTK parses, in a child process.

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


def read_med(path: Path) -> Contents:
    """Each cell and node is in one numbered family, and a family in any number of named groups."""
    listing = ask_meshio("med", "mesh.med", path.read_bytes())
    points, blocks = listing["points"], meshio_blocks(listing, "cell_tags")
    present = {(b.dimension, n) for b in blocks for n in np.unique(b.tags[GROUP]).tolist()}
    names = [(d, n, name) for d, n in sorted(present) for name in listing["cell_tags"].get(n, ())]
    families, sets = listing["point_tags"], dict[str, Indices]()
    for name in sorted({name for groups in families.values() for name in groups}):
        numbers = [number for number, groups in families.items() if name in groups]
        sets[name] = np.flatnonzero(np.isin(listing["point_data"].get("point_tags", []), numbers))

    snapshots = {}
    for key, arrays in listing["cell_data"].items():
        # Arrays of three axes are at Gauss points, whose places are not known.
        own = [(b, a) for b, a in zip(blocks, arrays, strict=True) if np.ndim(a) in (1, 2)]
        if own and key != "cell_tags":
            values = np.concatenate([array for _, array in own])
            snapshots[key] = Snapshot(points, [block for block, _ in own], values, on_cells=True)
    for key, values in listing["point_data"].items():
        if key != "point_tags":
            snapshots[key] = Snapshot(points, blocks, values)
    variables: dict[str, list[Step]] = {}
    for key, snapshot in snapshots.items():
        name, time = re.findall(r"(.+?)(?:\[\d+\] - (\S+))?$", key)[0]  # how meshio names steps
        step = Step(float(time) if time else None, partial(Snapshot, *snapshot))
        variables.setdefault(name, []).append(step)
    return Contents(points, blocks, names, variables, node_sets=sets)


def read_vtk(reader: str, path: Path) -> Contents:
    """`reader` is "legacy", "xml", "hdf" or "exodus"."""
    listing = _ask("VTK", "read", reader, str(path))
    contents = contents_of(Piece(**listing["mesh"]))
    blocks, names = contents.blocks, []
    if reader == "exodus":
        blocks = [replace(block, tags={GROUP: block.tags["ObjectId"]}) for block in blocks]
        dimension = max(SHAPES[block.kind].dimension for block in blocks if block.kind in SHAPES)
        names = [(dimension, number, name) for number, name in listing["blocks"] if name]
        for number, name, arrays in listing["side_sets"]:
            for block in blocks_of(Piece(**arrays))[0]:
                blocks.append(replace(block, tags={GROUP: np.full(len(block.nodes), number)}))
            names += [(dimension - 1, number, name)] if name else []
    sets = {key: nodes for n, name, nodes in listing["node_sets"] for key in (name, str(n)) if key}

    @cache
    def history(name: str) -> list[Listing]:
        return _ask("VTK", "read_history", reader, str(path), name)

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
    return Contents(contents.points, blocks, names, variables, sets, doubts=contents.doubts)


def _ask(library: str, task: str, *arguments: object) -> Any:
    script = Path(__file__).with_name(f"{library.lower()}_worker.py")
    try:
        return run_worker(script, task, *arguments)
    except WorkerError as error:
        raise InputError(
            f"the file is damaged, or of a variant that {library} cannot read ({error}). "
            "Save it again, or as .msh, .vtu or .xdmf"
        ) from error
