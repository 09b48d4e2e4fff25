"""Which vertices of opposite sides are one and the same."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.refine import Numbering
from bcp_dolfinx.mesh.simplex import SimplexMesh, show_point
from bcp_dolfinx.mesh.topology import SIDE_NAMES, bounding_box_sides, find

_SAME_PLACE = 1e-3  # relative to the shortest edge on the sides


class Twins(NamedTuple):
    """Fine vertices on the high sides, and those on the low sides that stand for them."""

    copies: Indices
    originals: Indices

    def original_of(self, vertices: Indices) -> Indices:
        if not len(self.copies):
            return vertices
        places = find(vertices, self.copies)
        return np.where(places >= 0, self.originals[places], vertices)


def match_sides(mesh: SimplexMesh, numbering: Numbering, axes: Sequence[str]) -> tuple[Twins, Mask]:
    """The twins, and which rows of the boundary are seams rather than boundary."""
    seams = np.zeros(len(mesh.boundary), dtype=bool)
    twins = Twins(*np.empty((2, 0), dtype=np.int64))
    sides = bounding_box_sides(mesh.points, mesh.boundary) if axes else {}
    for name in axes:
        axis = "xyz".index(name)
        if not sides.keys() >= set(SIDE_NAMES[axis]):
            raise InputError(f"mesh.periodic: the mesh lacks two flat sides across {name}")
        low, high = (sides[side] for side in SIDE_NAMES[axis])
        seams[low] = seams[high] = True
        found = _match(mesh, numbering, mesh.boundary[low], mesh.boundary[high], axis)
        # A corner is a copy along several axes, and must end at the lowest corner of all.
        copies = np.union1d(twins.copies, found.copies)
        twins = Twins(copies, found.original_of(twins.original_of(copies)))
    return twins, seams


def _match(
    mesh: SimplexMesh, numbering: Numbering, low: Indices, high: Indices, axis: int
) -> Twins:
    corners = mesh.points[np.concatenate([low, high])]
    reach = _SAME_PLACE * np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min()
    originals, copies = (np.unique(numbering.family_of(facets)) for facets in (low, high))
    partners = _partners(numbering.points_of(originals), numbering.points_of(copies), axis, reach)
    # Two ways to cut a square share all their vertices and midpoints, but not their centroids.
    _partners(mesh.points[low].mean(axis=1), mesh.points[high].mean(axis=1), axis, reach)
    return Twins(copies, originals[partners])


def _partners(low: Floats, high: Floats, axis: int, reach: float) -> Indices:
    """For each point of the high side, the one that faces it."""
    from scipy.spatial import KDTree

    for points, others in ((low, high), (high, low)):
        gaps, partners = KDTree(np.delete(others, axis, 1)).query(np.delete(points, axis, 1))
        if gaps.max() > reach:
            raise InputError(
                f"mesh.periodic: the two sides across {'xyz'[axis]} do not match: nothing faces "
                f"{show_point(points[gaps.argmax()])}. In Gmsh, make the sides Periodic."
            )
    return np.asarray(partners)
