"""Tagged facets that were saved apart from their mesh."""

from dataclasses import replace

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.assemble import cell_dimension
from bcp_dolfinx.mesh.formats.contents import Block, Contents, check_nodes
from bcp_dolfinx.mesh.shapes import SHAPES
from bcp_dolfinx.mesh.topology import ascending, find_rows

_SAME_PLACE = 1e-2  # of a facet's shortest edge: one file may have fewer digits than the other


def with_facets(mesh: Contents, tagged: Contents) -> Contents:
    """`mesh` with the groups of facets in `tagged` in place of its own."""
    dimension = cell_dimension(mesh.points, mesh.blocks) - 1
    kinds = [kind for kind, shape in SHAPES.items() if shape.dimension == dimension]
    facets = [b for b in tagged.blocks if b.kind in kinds and len(b.nodes) and (b.tags or b.name)]
    if not facets:
        raise InputError(f"it holds no {' or '.join(kinds)} with group numbers or names")
    cells = [b for b in mesh.blocks if len(b.nodes) and b.dimension > dimension]
    for block in facets:
        check_nodes(block, len(tagged.points) or len(mesh.points))
    # With the mesh's own numbering, the two sides of a slit can be told apart.
    if len(tagged.points) and not np.array_equal(_in_space(tagged.points), _in_space(mesh.points)):
        facets = _matched(facets, tagged.points, mesh.points, cells)
    if not any(_any_is_a_side(block.corners, cells) for block in facets):
        raise InputError(
            "none of its facets is a side of a cell in mesh.file, so it belongs to another mesh"
        )
    names = [entry for entry in mesh.group_names if entry[0] != dimension]
    names += [entry for entry in tagged.group_names if entry[0] == dimension]
    return replace(mesh, blocks=cells + facets, group_names=names)


def _matched(facets: list[Block], own: Floats, points: Floats, cells: list[Block]) -> list[Block]:
    """The facets on the vertices of `cells`. One that is not there collapses, and is ignored."""
    from scipy.spatial import KDTree

    used = ascending(np.concatenate([block.corners.ravel() for block in cells]))
    tree = KDTree(_in_space(points[used]))
    matched = []
    for block in facets:
        corners = _in_space(own)[block.corners]
        gaps, nearest = tree.query(corners)
        shortest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
        there = gaps.max(axis=1) <= _SAME_PLACE * shortest
        matched.append(replace(block, nodes=used[np.where(there[:, None], nearest, 0)]))
    return matched


def _any_is_a_side(facets: Indices, cells: list[Block]) -> bool:
    return any(
        (find_rows(facets, block.nodes[:, side]) >= 0).any()
        for block in cells
        for side in SHAPES[block.kind].sides
        if len(side) == facets.shape[1]
    )


def _in_space(points: Floats) -> Floats:
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
