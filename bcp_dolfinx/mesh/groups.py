"""Boundary parts and regions, from the tagged facets and cells of a mesh."""

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.formats.contents import GROUP, Block, GroupName
from bcp_dolfinx.mesh.simplex import WHOLE_BOUNDARY
from bcp_dolfinx.mesh.topology import ascending, bounding_box_sides, find_rows

# Arrays that converters and VTK add by themselves.
_BOOKKEEPING = ("gmsh:geometrical", "vtk")
_MOST_REGIONS = 1000  # an array with more values than this is data, or numbers the cells
_NO_ROWS = np.empty(0, dtype=np.int64)


def boundary_parts(
    points: Floats,
    boundary: Indices,
    blocks: list[Block],
    group_names: list[GroupName],
    node_sets: dict[str, Indices],
    notices: list[str],
) -> dict[str, Indices]:
    """The `parts` of a SimplexMesh. What the user should know of them is added to `notices`."""
    facet_dimension = points.shape[1] - 1
    facet_blocks = [block for block in blocks if block.dimension == facet_dimension]
    numbered = _numbered_groups(boundary, facet_blocks, _group_arrays(facet_blocks))
    groups = numbered | _named_groups(numbered, group_names, boundary, blocks)
    for name, vertices in node_sets.items():
        if not len(groups.get(name, _NO_ROWS)):
            groups[name] = np.flatnonzero(np.isin(boundary, vertices).all(axis=1))
    parts = {key: ascending(rows[rows >= 0]) for key, rows in groups.items()}

    partly = [key for key, rows in groups.items() if len(parts[key]) and (rows < 0).any()]
    if partly := [key for key in partly if key != "0"]:  # 0 is what untagged facets get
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


def cell_regions(
    cells: Indices, cell_blocks: list[Block], group_names: list[GroupName]
) -> dict[str, Indices]:
    """The `regions` of a SimplexMesh."""
    dimension = cells.shape[1] - 1
    arrays = [
        array
        for array in _group_arrays(cell_blocks)
        if array == GROUP
        or all(len(np.unique(b.tags.get(array, ()))) <= _MOST_REGIONS for b in cell_blocks)
    ]
    numbered = _numbered_groups(cells, cell_blocks, arrays)
    own_names = [entry for entry in group_names if entry[0] == dimension]
    groups = numbered | _named_groups(numbered, own_names, cells, cell_blocks)
    return {key: ascending(rows) for key, rows in groups.items()}


def _named_groups(
    numbered: dict[str, Indices], group_names: list[GroupName], table: Indices, blocks: list[Block]
) -> dict[str, Indices]:
    """The rows under each name; none for a name of another dimension."""
    own_dimension = table.shape[1] - 1
    named: dict[str, Indices] = {}
    for dimension, number, name in group_names:
        rows = numbered.get(str(number), _NO_ROWS) if dimension == own_dimension else _NO_ROWS
        named[name] = np.concatenate([named.get(name, _NO_ROWS), rows])
    own = [block for block in blocks if block.name and block.dimension == own_dimension]
    found = find_rows(np.concatenate([table[:0], *(block.nodes for block in own)]), table)
    for block in blocks:
        if block.name:
            count = len(block.nodes) if block.dimension == own_dimension else 0
            named[block.name] = np.concatenate([named.get(block.name, _NO_ROWS), found[:count]])
            found = found[count:]
    return named


def _numbered_groups(table: Indices, blocks: list[Block], arrays: list[str]) -> dict[str, Indices]:
    """For each group, its members as rows of `table`, with -1 for those that are not there."""
    groups = {}
    for array in arrays:
        facets = np.concatenate([block.nodes for block in blocks if array in block.tags])
        numbers = np.concatenate([block.tags[array] for block in blocks if array in block.tags])
        rows = find_rows(facets, table)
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
