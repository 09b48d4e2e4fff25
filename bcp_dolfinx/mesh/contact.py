"""Places where the boundary runs through or along other cells.

From each boundary facet, a step inwards and a small step outwards are looked up in the mesh. If
the first ends in a second cell, pieces overlap. If the second ends in any, they touch.
"""

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.locate import Locator
from bcp_dolfinx.mesh.simplex import show_point
from bcp_dolfinx.mesh.topology import exterior_sides, faces, vertex_set_keys

_GAP = 1e-4  # a gap this narrow, beside a facet's shortest edge, is rounding
_REMEDY = "In Gmsh, join the pieces with BooleanFragments or Coherence before meshing"


def check_contacts(points: Floats, cells: Indices) -> tuple[list[str], list[str]]:
    """Notices of slits, and doubts about other contacts. Overlaps are refused."""
    owners, local = exterior_sides(cells)
    corners = points[np.take_along_axis(cells[owners], local, axis=1)]
    middles, centres = corners.mean(axis=1), points[cells[owners]].mean(axis=1)
    locator = Locator(points, cells)

    facet, cell, _ = locator.holders(centres)
    if len(overlapping := facet[cell != owners[facet]]):
        raise InputError(
            f"the mesh has pieces that overlap, {_place(centres[overlapping])}, so some of the "
            f"domain would count twice. {_REMEDY}; to make a hole, use BooleanDifference"
        )

    edges = corners - np.roll(corners, 1, axis=1)
    reach = _GAP * np.linalg.norm(edges, axis=2).min(axis=1)
    facet, cell, _ = locator.holders(middles + reach[:, None] * _normals(edges, middles - centres))
    facet, cell = facet[cell != owners[facet]], cell[cell != owners[facet]]
    if not len(facet):
        return [], []

    piece = _pieces(cells)
    apart = piece[owners[facet]] != piece[cell]
    slit = ~apart & _have_twins(middles, reach)[facet]
    notices, doubts = [], []
    if apart.any():
        doubts.append(
            f"The mesh has pieces that touch without being joined, {_place(middles[facet[apart]])}."
            f" Nothing passes between them, and the seam counts as boundary. {_REMEDY}."
        )
    if (hanging := ~apart & ~slit).any():
        doubts.append(
            "The mesh has cells that touch without sharing a whole side, as at hanging nodes, "
            f"{_place(middles[facet[hanging]])}. Nothing passes there, and the seam counts as "
            "boundary. Unless it is meant as a slit, use a conforming mesh."
        )
    if slit.any():
        notices.append(
            f"The mesh has a slit, {_place(middles[facet[slit]])}, with vertices in the same place "
            "on both sides. It counts as boundary. To close it in Gmsh, use Coherence."
        )
    return notices, doubts


def _normals(edges: Floats, outwards: Floats) -> Floats:
    if edges.shape[2] == 2:
        normals = edges[:, 0, ::-1] * [1, -1]
    else:
        normals = np.cross(edges[:, 0], edges[:, 1])
    lengths = np.copysign(np.linalg.norm(normals, axis=1), np.vecdot(normals, outwards))
    return normals / lengths[:, None]


def _pieces(cells: Indices) -> Indices:
    """Numbers the sets of cells that are joined through facets."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size = cells.shape[1] - 1
    keys = vertex_set_keys(faces(cells, size).reshape(-1, size))
    order = np.argsort(keys)
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    pairs = order[shared] // (size + 1), order[shared + 1] // (size + 1)
    graph = coo_array((np.ones(len(shared)), pairs), (len(cells), len(cells)))
    return connected_components(graph, directed=False)[1]


def _have_twins(middles: Floats, reach: Floats) -> Mask:
    from scipy.spatial import KDTree

    return KDTree(middles).query(middles, k=[2])[0][:, 0] <= 2 * reach


def _place(places: Floats) -> str:
    low, high = show_point(places.min(axis=0)), show_point(places.max(axis=0))
    extent = f" and elsewhere between {low} and {high}" if low != high else ""
    return f"at {show_point(places[len(places) // 2])}{extent}"
