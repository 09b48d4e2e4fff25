"""From the points and cells that a source lists to a mesh that is safe to solve on."""

from dataclasses import replace

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.contact import check_contacts
from bcp_dolfinx.mesh.formats.contents import CORNERS_ONLY, Block, Contents, check_nodes
from bcp_dolfinx.mesh.groups import boundary_parts, cell_regions
from bcp_dolfinx.mesh.midpoints import listed_bulges
from bcp_dolfinx.mesh.shapes import SHAPES, SIMPLICES
from bcp_dolfinx.mesh.simplex import SimplexMesh, show_point
from bcp_dolfinx.mesh.split import split_blocks
from bcp_dolfinx.mesh.topology import ascending, count_facets, find_rows, vertex_set_keys
from bcp_dolfinx.mesh.validity import check_cells

_FLAT = 1e-6  # z may vary this much, relative to the mesh's width: single-precision rounding
_SAME_PLACE = 1e-11  # relative to the mesh's width
_GMSH_HINT = (
    "Gmsh saves only what is in a physical group once there is any, so put the {} in one too"
)


def assemble_mesh(contents: Contents) -> SimplexMesh:
    dimension = cell_dimension(contents.points, contents.blocks)
    blocks = [b for b in contents.blocks if len(b.nodes) and b.dimension >= dimension - 1]
    notices = list(contents.notices)
    listed = _listed_cells([block for block in blocks if block.dimension == dimension], notices)
    sources, renumber = _number_vertices(contents, listed, notices)
    points = contents.points[sources]
    axes = spanned_axes(points, dimension, notices)
    points = np.ascontiguousarray(points[:, axes])
    own = [block for block in blocks if block.dimension == dimension]
    bulges = listed_bulges(contents.points[:, axes], own, renumber, points)
    points, blocks, _ = split_blocks(
        points, [replace(block, nodes=renumber[block.corners]) for block in blocks]
    )
    cell_blocks = [block for block in blocks if block.dimension == dimension]
    facet_blocks = [block for block in blocks if block.dimension < dimension]
    cells = _distinct(np.concatenate([block.nodes for block in cell_blocks]))
    check_cells(points, cells)
    slits, doubts = check_contacts(points, cells)

    facets, counts = count_facets(cells)
    boundary = facets[counts == 1]
    notices += _stray_facet_notices(facet_blocks, facets) + slits
    node_sets = {name: renumber[nodes] for name, nodes in contents.node_sets.items()}
    names = contents.group_names
    return SimplexMesh(
        points,
        cells,
        boundary,
        parts=boundary_parts(points, boundary, blocks, names, node_sets, notices),
        notices=(*notices, *contents.doubts, *doubts),
        regions=cell_regions(cells, cell_blocks, names),
        doubts=(*contents.doubts, *doubts),
        periodic_hint=contents.periodic,
        listed_bulges=bulges,
    )


def cell_dimension(points: Floats, blocks: list[Block]) -> int:
    """2 or 3, once the blocks are known to be well formed."""
    blocks = [block for block in blocks if len(block.nodes)]
    for block in blocks:
        if block.kind not in SHAPES:
            raise InputError(
                f"the mesh has {block.kind}, which cannot be split here. ParaView's filters "
                "Triangulate and Tetrahedralize turn them into triangles and tetrahedra"
            )
        if block.nodes.shape[1] < SHAPES[block.kind].corners:
            raise InputError(f"the mesh has {block.kind} with too few nodes")
        check_nodes(block, len(points))
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension < 2:
        raise InputError(
            f"the mesh has no triangles or tetrahedra, nor other cells with an area or a volume. "
            f"{_GMSH_HINT.format('surface or volume')}. A file of facets alone goes in "
            "mesh.boundary_file, and the mesh that they belong to in mesh.file"
        )
    if points.shape[1] not in range(dimension, 4):
        raise InputError(f"its {dimension}D cells have points of {points.shape[1]} coordinates")
    finite = np.isfinite(points).all(axis=1)
    if not all(finite[block.corners].all() for block in blocks if block.dimension == dimension):
        raise InputError("the mesh has coordinates that are not finite")
    return dimension


def spanned_axes(points: Floats, dimension: int, notices: list[str]) -> list[int]:
    """The columns of `points` to keep: a 2D mesh in space must lie in a plane of the axes."""
    if points.shape[1] == dimension:
        return list(range(dimension))
    extent = np.ptp(points, axis=0)
    noise = _FLAT * extent.max()
    if extent.min() > noise:
        raise InputError(
            f"the cells form a surface in space, from {show_point(points.min(axis=0))} to "
            f"{show_point(points.max(axis=0))}. A 2D mesh must lie in a plane of constant x, y or "
            "z, so rotate it if it is flat. A 3D mesh needs cells with a volume: "
            + _GMSH_HINT.format("volume")
        )
    *_, flat = np.flatnonzero(extent <= noise)
    if flat < 2 or abs(points[0, flat]) > noise:
        first, second = np.delete(list("xyz"), flat)
        notices.append(
            f"The mesh lies in the plane {'xyz'[flat]} = {points[0, flat]:g}, and is read as 2D "
            + ("without z." if flat == 2 else f"with its {first} and {second} as x and y.")
        )
    return [axis for axis in range(3) if axis != flat]


def _listed_cells(blocks: list[Block], notices: list[str]) -> list[Indices]:
    """The corners of the distinct cells of each kind."""
    if any(block.nodes.shape != block.corners.shape for block in blocks):
        notices.append(CORNERS_ONLY)
    listed = {
        kind: _distinct(np.concatenate([block.corners for block in blocks if block.kind == kind]))
        for kind in dict.fromkeys(block.kind for block in blocks)
    }
    if others := [f"{len(rows)} {kind}" for kind, rows in listed.items() if kind not in SIMPLICES]:
        simplices = SIMPLICES[blocks[0].dimension]
        notices.append(f"The mesh's {' and '.join(others)} are split into {simplices}.")
    return list(listed.values())


def _distinct(cells: Indices) -> Indices:
    """Cells in their first order, each once: a cell in two groups is listed twice."""
    return cells[np.sort(np.unique(vertex_set_keys(cells), return_index=True)[1])]


def _number_vertices(
    contents: Contents, listed: list[Indices], notices: list[str]
) -> tuple[Indices, Indices]:
    """The points that are vertices, and each point's vertex number or -1."""
    used = ascending(np.concatenate([cells.ravel() for cells in listed]))
    renumber = np.full(len(contents.points), -1)
    # Discontinuous output gives every cell its own points, which would leave them unconnected.
    exploded = sum(map(len, listed)) > 1 and len(used) == sum(cells.size for cells in listed)
    if not exploded and contents.piece_of_point is None:
        renumber[used] = np.arange(len(used))
        return used, renumber
    kept, renumber[used] = np.unique(first_twins(contents.points[used]), return_inverse=True)
    if not exploded and contents.piece_of_point is not None:
        copies = contents.piece_of_point[used] * len(used) + renumber[used]
        if len(ascending(copies)) < len(used):
            notices.append(
                "The mesh's pieces are joined wherever points coincide, and some do within one "
                "piece. If those are the sides of a slit, save the mesh in one piece."
            )
    return used[kept], renumber


def first_twins(points: Floats) -> Indices:
    """For each point, the first that is in the same place up to rounding."""
    from scipy.spatial import KDTree

    # Exact copies go first, since many in one place would make the pairs quadratic in number.
    distinct, first, place = np.unique(points, axis=0, return_index=True, return_inverse=True)
    radius = _SAME_PLACE * np.ptp(points, axis=0).max()
    pairs = KDTree(distinct).query_pairs(radius, output_type="ndarray")
    np.minimum.at(first, pairs.ravel(), first[pairs[:, ::-1].ravel()])
    return first[place]


def _stray_facet_notices(blocks: list[Block], facets: Indices) -> list[str]:
    if not blocks:
        return []
    listed = np.concatenate([block.nodes for block in blocks])
    strays = np.count_nonzero(find_rows(listed, facets) < 0)
    notice = (
        f"The mesh lists {strays} {blocks[0].kind} that are no side of any cell; they are ignored."
    )
    return [notice] if strays else []
