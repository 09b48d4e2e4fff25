"""Salome's MED: a cell or node is in one numbered family, and a family in any named groups."""

from functools import partial
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.mesh.formats import library
from bcp_dolfinx.mesh.formats.contents import GROUP, Block, Contents, Snapshot, Step, as_indices

_TYPES = {
    "points": "PO1",
    "lines": "SE2 SE3 SE4",
    "triangles": "TR3 TR6 TR7",
    "quadrilaterals": "QU4 QU8 QU9",
    "tetrahedra": "TE4 T10",
    "pyramids": "PY5 P13",
    "prisms": "PE6 P15 P18",
    "hexahedra": "HE8 H20 H27",
}
_KINDS = {code: kind for kind, codes in _TYPES.items() for code in codes.split()}


def read(path: Path) -> Contents:
    listing = library.ask_h5py("med", str(path))
    points, node_families = listing["tables"].pop("NOE")
    points = np.asarray(points, dtype=float)
    blocks = {
        code: Block(_KINDS[code], as_indices(nodes) - 1, {GROUP: as_indices(families)})
        for code, (nodes, families) in listing["tables"].items()
    }
    present = {(b.dimension, n) for b in blocks.values() for n in np.unique(b.tags[GROUP]).tolist()}
    names = [(d, n, name) for d, n in sorted(present) for name in listing["ELEME"].get(n, ())]
    families, sets = listing["NOEUD"], dict[str, Indices]()
    for name in sorted({name for groups in families.values() for name in groups}):
        numbers = [number for number, groups in families.items() if name in groups]
        sets[name] = np.flatnonzero(np.isin(node_families, numbers))

    def load(values: dict[str, np.ndarray]) -> Snapshot:
        if "NOE" in values:
            return Snapshot(points, list(blocks.values()), values["NOE"])
        own = [blocks[code] for code in values]
        return Snapshot(points, own, np.concatenate(list(values.values())), on_cells=True)

    variables = {
        name: [Step(t if len(steps) > 1 else None, partial(load, v)) for t, v in steps if v]
        for name, steps in listing["fields"].items()
        if any(values for _, values in steps)
    }
    return Contents(points, list(blocks.values()), names, variables, node_sets=sets)
