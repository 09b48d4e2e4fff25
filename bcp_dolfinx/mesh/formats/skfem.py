"""scikit-fem saves its named cells and facets as cell data, in whatever format it writes."""

from dataclasses import replace

import numpy as np

from bcp_dolfinx.mesh.formats.contents import Block, Contents, as_indices

_CELLS, _FACETS = "skfem:s:", "skfem:b:"
# Bit k of a cell's value says that its side k is in the group.
_SIDES = {
    "triangles": ("lines", [[0, 1], [1, 2], [0, 2]]),
    "tetrahedra": ("triangles", [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]),
}


def with_groups(contents: Contents) -> Contents:
    named = []
    for key, steps in contents.variables.items():
        if not key.startswith((_CELLS, _FACETS)):
            continue
        if (data := steps[-1].load()) is None or not data.on_cells:
            continue
        name, ends = key[len(_CELLS) :], np.cumsum([len(block.nodes) for block in data.blocks])
        values = np.split(as_indices(data.values.ravel()), ends[:-1])
        for block, marks in zip(data.blocks, values, strict=True):
            if key.startswith(_CELLS):
                named.append(replace(block.rows(marks != 0), tags={}, name=name))
            elif block.kind in _SIDES:
                kind, sides = _SIDES[block.kind]
                facets = [block.nodes[marks >> k & 1 == 1][:, side] for k, side in enumerate(sides)]
                named.append(Block(kind, np.concatenate(facets), name=name))
    return replace(contents, blocks=[*contents.blocks, *named])
