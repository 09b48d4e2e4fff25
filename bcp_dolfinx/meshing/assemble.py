"""From the points and cells that a source lists to a mesh that is safe to solve on."""

from collections import Counter

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.formats.contents import SIMPLICES, Block, Contents
from bcp_dolfinx.meshing.groups import boundary_parts, cell_regions
from bcp_dolfinx.meshing.simplex import SimplexMesh
from bcp_dolfinx.meshing.topology import count_facets, find_rows, vertex_set_keys
from bcp_dolfinx.meshing.validity import check_cells

_FLAT = 1e-6  # z may vary this much, relative to the mesh's width: single-precision rounding
_SAME_PLACE = 1e-11  # relative to the mesh's width
_GMSH_HINT = (
    "Gmsh saves only what is in a physical group once there is any, so put the {} in one too"
)


def assemble_mesh(contents: Contents) -> tuple[SimplexMesh, Indices]:
    """The checked mesh, and for each of its vertices the row of `contents.points` it came from."""
    blocks = [block for block in contents.blocks if len(block.nodes)]
    dimension = _dimension(blocks, len(contents.points))
    cell_blocks = [block for block in blocks if block.kind == SIMPLICES[dimension]]
    listed = _distinct(np.concatenate([b.nodes[:, : dimension + 1] for b in cell_blocks]))
    if not np.isfinite(contents.points).all(axis=1)[listed].all():
        raise InputError("the mesh has coordinates that are not finite")
    sources, renumber = _number_vertices(contents, listed)
    cells = _distinct(renumber[listed])

    notices = []
    if any(block.nodes.shape[1] > dimension + 1 for block in cell_blocks):
        notices.append(
            "The mesh has cells of second or higher order. They are read by their corners, "
            "so curved edges become straight."
        )
    points = contents.points[sources]
    if points.shape[1] < dimension:
        raise InputError(f"its {SIMPLICES[dimension]} have points of {points.shape[1]} coordinates")
    if points.shape[1] > dimension:
        points = flatten(points, notices)
    check_cells(points, cells)

    facets, counts = count_facets(cells)
    boundary = facets[counts == 1]
    facet_blocks = [
        Block(block.kind, renumber[block.nodes[:, :dimension]], block.tags)
        for block in blocks
        if block.kind == SIMPLICES[dimension - 1]
    ]
    notices += _stray_facet_notices(facet_blocks, facets)
    doubts = _seam_notices(points, boundary)
    notices += doubts
    parts = boundary_parts(points, boundary, facet_blocks, contents.group_names, notices)
    tagged = [Block(b.kind, renumber[b.nodes[:, : dimension + 1]], b.tags) for b in cell_blocks]
    regions = cell_regions(cells, tagged, contents.group_names)
    mesh = SimplexMesh(
        points, cells, boundary, parts, tuple(notices), regions, tuple(doubts), contents.periodic
    )
    return mesh, sources


def _dimension(blocks: list[Block], point_count: int) -> int:
    """2 or 3, once the blocks are known to be well-formed simplices."""
    census: Counter[str] = Counter()
    for block in blocks:
        census[block.kind] += len(block.nodes)
    if census.keys() - set(SIMPLICES):
        found = [f"{count} {kind}" for kind, count in census.items() if kind not in SIMPLICES[:2]]
        raise InputError(
            f"the mesh has {'mixed cells: ' if len(found) > 1 else ''}{' and '.join(found)}. "
            "Only triangles alone or tetrahedra alone are supported"
        )
    for block in blocks:
        if block.nodes.shape[1] <= SIMPLICES.index(block.kind):
            raise InputError(f"the mesh has {block.kind} with too few nodes")
        if block.nodes.min() < 0 or block.nodes.max() >= point_count:
            raise InputError(f"the mesh has {block.kind} that refer to a node it does not list")
    dimension = max(map(SIMPLICES.index, census), default=0)
    if dimension < 2:
        hint = _GMSH_HINT.format("surface or volume")
        raise InputError(f"the mesh has no triangles or tetrahedra. {hint}")
    return dimension


def _distinct(cells: Indices) -> Indices:
    """Cells in their first order, each once: a cell in two groups is listed twice."""
    return cells[np.sort(np.unique(vertex_set_keys(cells), return_index=True)[1])]


def _number_vertices(contents: Contents, cells: Indices) -> tuple[Indices, Indices]:
    """The points that are vertices, and each point's vertex number or -1."""
    used = np.unique(cells)
    renumber = np.full(len(contents.points), -1)
    # Discontinuous output gives every cell its own points, which would leave them unconnected.
    if contents.in_pieces or (len(cells) > 1 and len(used) == cells.size):
        kept, renumber[used] = np.unique(_first_twins(contents.points[used]), return_inverse=True)
        return used[kept], renumber
    renumber[used] = np.arange(len(used))
    return used, renumber


def _first_twins(points: Floats) -> Indices:
    """For each point, the first that is in the same place up to rounding."""
    from scipy.spatial import KDTree

    radius = _SAME_PLACE * np.ptp(points, axis=0).max()
    earlier, later = KDTree(points).query_pairs(radius, output_type="ndarray").T
    first = np.arange(len(points))
    np.minimum.at(first, later, earlier)
    return first


def flatten(points: Floats, notices: list[str]) -> Floats:
    """Drop the z column of a flat mesh."""
    z = points[:, 2]
    noise = _FLAT * np.ptp(points, axis=0).max()
    if np.ptp(z) > noise:
        raise InputError(
            f"the triangles form a surface in space (z runs from {z.min():g} to {z.max():g}), "
            "but a 2D mesh must lie in a plane of constant z, and a 3D mesh needs tetrahedra. "
            + _GMSH_HINT.format("volume")
        )
    if abs(z[0]) > noise:
        notices.append(f"The mesh lies in the plane z = {z[0]:g}, and is read as 2D without z.")
    return np.ascontiguousarray(points[:, :2])


def _stray_facet_notices(blocks: list[Block], facets: Indices) -> list[str]:
    if not blocks:
        return []
    listed = np.concatenate([block.nodes for block in blocks])
    attached = (listed >= 0).all(axis=1)
    strays = len(listed) - np.count_nonzero(find_rows(listed[attached], facets) >= 0)
    notice = (
        f"The mesh lists {strays} {blocks[0].kind} that are no side of any cell; they are ignored."
    )
    return [notice] if strays else []


def _seam_notices(points: Floats, boundary: Indices) -> list[str]:
    """Pieces that touch but share no vertices are a slit, or more often a mistake."""
    outer = points[np.unique(boundary)]
    twins = len(outer) - len(np.unique(_first_twins(outer)))
    notice = (
        f"The mesh has {twins} vertices in the same place as another. Cells are not connected "
        "there, and the seam counts as boundary. To join it in Gmsh, use Coherence."
    )
    return [notice] if twins else []
