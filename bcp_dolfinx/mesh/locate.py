"""Finding points in a mesh.

DOLFINx's own search has absolute tolerances, so it gives wrong cells in small, thin or graded
meshes. This one works in barycentric coordinates.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.boxtree import BoxTree
from bcp_dolfinx.mesh.topology import exterior_sides, faces

_ROUNDING = 1e-10  # a point this far outside a cell, relative to the cell's size, is in it
_ON_A_SIDE = 1e-4  # and one this near is on its side, even if saved in single precision
_BATCH = 4096  # targets searched at once: bounds the memory, and stays in cache


class Location(NamedTuple):
    """For each target, the nearest point of the mesh.

    Attributes:
        cell: a cell that holds that point.
        weights: its barycentric coordinates there.
        distance: from the target, over the cell's longest edge; 0 inside the mesh.
    """

    cell: Indices
    weights: Floats
    distance: Floats


class Locator:
    """A mesh of simplices, made ready for any number of searches."""

    def __init__(self, points: Floats, cells: Indices) -> None:
        self.points, self.cells = points, cells
        corners = points[cells]
        self._tree = BoxTree(corners, padding=_ON_A_SIDE)
        self._origins = corners[:, 0].copy()
        self._inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])

    def nearest(self, targets: Floats) -> Location:
        count, size = len(targets), self.cells.shape[1]
        found = Location(np.full(count, -1), np.zeros((count, size)), np.zeros(count))
        target, cell, weights = self.holders(targets)
        best = _least_of_each(target, -weights.min(axis=1))
        found.cell[target[best]], found.weights[target[best]] = cell[best], weights[best]
        if (found.cell < 0).any():
            self._search_boundary(targets, found)
        return found

    def holders(
        self, targets: Floats, tolerance: float = _ROUNDING
    ) -> tuple[Indices, Indices, Floats]:
        """Every pair of a target and a cell that holds it, with barycentric coordinates."""
        found = []
        for target, cell in _candidates(self._tree, targets, np.zeros(len(targets))):
            offsets = targets[target] - self._origins[cell]
            local = np.einsum("ki,kij->kj", offsets, self._inverses[cell])
            weights = np.column_stack([1 - local.sum(axis=1), local])
            inside = weights.min(axis=1) >= -tolerance
            found.append((target[inside], cell[inside], weights[inside]))
        target, cell, weights = map(np.concatenate, zip(*found, strict=True))
        return target, cell, weights

    def surroundings(self, targets: Floats) -> tuple[Indices, Indices, Floats]:
        """Each target and cell that touch, and the cell's part of a small ball round the target."""
        target, cell, weights = self.holders(targets, _ON_A_SIDE)
        on_side = weights < _ON_A_SIDE
        shares = 0.5 ** on_side.sum(axis=1)
        in_corner = np.flatnonzero(shares < 0.5)
        inverses = self._inverses[cell[in_corner]]
        normals = np.concatenate([-inverses.sum(axis=2, keepdims=True), inverses], axis=2)
        normals *= on_side[in_corner, None] / np.linalg.norm(normals, axis=1, keepdims=True)
        cosines = np.triu(np.einsum("kij,kil->kjl", normals, normals), 1).clip(-1, 1)
        # The angle between two half-spaces, or the solid angle between three.
        shares[in_corner] *= 1 + 2 / np.pi * np.arcsin(cosines).sum(axis=(1, 2))
        return target, cell, shares.clip(min=np.finfo(float).eps)

    @cached_property
    def _exterior(self) -> tuple[Indices, Indices, Floats, BoxTree]:
        owners, local = exterior_sides(self.cells)
        corners = self.points[np.take_along_axis(self.cells[owners], local, axis=1)]
        return owners, local, corners, BoxTree(corners)

    @cached_property
    def _outer_vertices(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(np.unique(self._exterior[2].reshape(-1, self.points.shape[1]), axis=0))

    def _search_boundary(self, targets: Floats, found: Location) -> None:
        """Fill in `found` for the remaining targets, from the nearest exterior facet."""
        owners, local_corners, corners, tree = self._exterior
        missing = np.flatnonzero(found.cell < 0)
        outside = targets[missing]
        reach = self._outer_vertices.query(outside)[0] * (1 + _ROUNDING)
        for target, facet in _candidates(tree, outside, reach):
            weights, gaps = _nearest_points(corners[facet] - outside[target, None])
            best = _least_of_each(target, gaps)
            rows, facet = missing[target[best]], facet[best]
            found.cell[rows] = owners[facet]
            found.weights[rows[:, None], local_corners[facet]] = weights[best]
            ends = self.points[faces(self.cells[owners[facet]], 2)]
            longest = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2).max(axis=1)
            found.distance[rows] = np.where(
                gaps[best] > _ROUNDING * longest, gaps[best] / longest, 0
            )


def locate(points: Floats, cells: Indices, targets: Floats) -> Location:
    return Locator(points, cells).nearest(targets)


def _candidates(tree: BoxTree, targets: Floats, reach: Floats) -> Iterator[tuple[Indices, Indices]]:
    for start in range(0, max(len(targets), 1), _BATCH):
        target, item = tree.within(targets[start : start + _BATCH], reach[start : start + _BATCH])
        yield start + target, item


def _least_of_each(labels: Indices, costs: Floats) -> Indices:
    """For each distinct label, the position of its least cost."""
    order = np.lexsort((costs, labels))
    return order[np.diff(labels[order], prepend=-1) != 0]


def _nearest_points(corners: Floats) -> tuple[Floats, Floats]:
    """The barycentric coordinates and the norm of each line's or triangle's least point."""
    count, size, _ = corners.shape
    options = []
    for i, j in combinations(range(size), 2):
        edge = corners[:, j] - corners[:, i]
        along = (-np.vecdot(corners[:, i], edge) / np.vecdot(edge, edge)).clip(0, 1)
        weights = np.zeros((count, size))
        weights[:, i], weights[:, j] = 1 - along, along
        options.append(weights)
    if size == 3:  # the foot of the perpendicular, if it falls within the triangle
        opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
        normal = np.cross(opposite[:, :1], opposite[:, 1:2])
        areas = np.vecdot(np.cross(np.roll(corners, -1, axis=1), opposite), normal)
        within = (areas >= 0).all(axis=1) & areas.any(axis=1)
        options.append(options[0].copy())
        options[-1][within] = areas[within] / areas[within].sum(axis=1, keepdims=True)
    gaps = np.linalg.norm(np.einsum("oki,kij->okj", options, corners), axis=2)
    best = gaps.argmin(axis=0), np.arange(count)
    return np.array(options)[best], gaps[best]
