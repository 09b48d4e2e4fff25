"""Boundary parts from the tagged facets of a mesh."""

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.meshing.formats.contents import Block, GroupName
from bcp_dolfinx.meshing.simplex import WHOLE_BOUNDARY
from bcp_dolfinx.meshing.topology import bounding_box_sides, find_rows

# Arrays that converters and VTK add by themselves.
_BOOKKEEPING = ("gmsh:geometrical", "vtk")
_NO_ROWS = np.empty(0, dtype=np.int64)


def boundary_parts(
    points: Floats,
    boundary: Indices,
    facet_blocks: list[Block],
    group_names: list[GroupName],
    notices: list[str],
) -> dict[str, Indices]:
    """The `parts` of a SimplexMesh. What the user should know of them is added to `notices`."""
    facet_dimension = points.shape[1] - 1
    numbered = _numbered_groups(boundary, facet_blocks)
    named: dict[str, Indices] = {}
    for dimension, number, name in group_names:
        rows = numbered.get(str(number), _NO_ROWS) if dimension == facet_dimension else _NO_ROWS
        named[name] = np.concatenate([named.get(name, _NO_ROWS), rows])
    groups = numbered | named
    parts = {key: np.unique(rows[rows >= 0]) for key, rows in groups.items()}

    if partly := [key for key, rows in groups.items() if len(parts[key]) and (rows < 0).any()]:
        notices.append(
            f"Only the exterior facets of these groups can take a condition: {', '.join(partly)}."
        )
    if not numbered and any(d == facet_dimension for d, _, _ in group_names):
        notices.append(
            "The mesh names boundary groups but puts no facet in any. "
            "Gmsh does that with Mesh.SaveAll in format 2.2; format 4.1 keeps them."
        )
    if 0 < len(parts.pop(WHOLE_BOUNDARY, _NO_ROWS)) < len(boundary):
        notices.append(
            f'"{WHOLE_BOUNDARY}" means the whole boundary. '
            "Select the mesh's own group of that name by its number."
        )
    taken = {key.casefold() for key in parts}
    sides = bounding_box_sides(points, boundary)
    return parts | {name: rows for name, rows in sides.items() if name not in taken}


def _numbered_groups(boundary: Indices, blocks: list[Block]) -> dict[str, Indices]:
    """For each group, its facets as rows of `boundary`, with -1 for those that are not there."""
    arrays = _group_arrays(blocks)
    groups = {}
    for array in arrays:
        facets = np.concatenate([block.nodes for block in blocks if array in block.tags])
        numbers = np.concatenate([block.tags[array] for block in blocks if array in block.tags])
        attached = (facets >= 0).all(axis=1)
        rows = np.full(len(facets), -1)
        rows[attached] = find_rows(facets[attached], boundary)
        order = np.argsort(numbers)
        distinct, starts = np.unique(numbers[order], return_index=True)
        for number, members in zip(distinct, np.split(rows[order], starts[1:]), strict=True):
            # With several arrays, a bare number would be ambiguous.
            groups[f"{array}:{int(number)}" if len(arrays) > 1 else str(int(number))] = members
    return groups


def _group_arrays(blocks: list[Block]) -> list[str]:
    """The arrays that hold group numbers: those of integers, or else those of whole floats."""
    arrays = [
        (name, values)
        for block in blocks
        for name, values in block.tags.items()
        if not name.startswith(_BOOKKEEPING)
    ]
    integers = {name for name, values in arrays if values.dtype.kind in "iu"}
    fractional = {name for name, values in arrays if (values % 1 != 0).any()}
    return sorted(integers or {name for name, _ in arrays} - fractional)
