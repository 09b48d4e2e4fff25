"""Finding points in a mesh, and linear interpolation there."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.meshing.boxtree import BoxTree
from bcp_dolfinx.meshing.topology import faces, vertex_set_keys

_ROUNDING = 1e-10  # a point this far outside a cell, relative to the cell's size, is in it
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


def locate(points: Floats, cells: Indices, targets: Floats) -> Location:
    found = Location(
        np.full(len(targets), -1), np.zeros((len(targets), cells.shape[1])), np.zeros(len(targets))
    )
    _search_cells(points[cells], targets, found)
    if (found.cell < 0).any():
        _search_boundary(points, cells, targets, found)
    return found


def _search_cells(corners: Floats, targets: Floats, found: Location) -> None:
    """Fill in `found` for the targets that are in a cell."""
    tree = BoxTree(corners)
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    for target, cell in _candidates(tree, targets, np.zeros(len(targets))):
        local = np.einsum("ki,kij->kj", targets[target] - corners[cell, 0], inverses[cell])
        weights = np.column_stack([1 - local.sum(axis=1), local])
        excess = -weights.min(axis=1)
        best = _least_of_each(target, excess)
        best = best[excess[best] <= _ROUNDING]
        found.cell[target[best]] = cell[best]
        found.weights[target[best]] = weights[best]


def _search_boundary(points: Floats, cells: Indices, targets: Floats, found: Location) -> None:
    """Fill in `found` for the remaining targets, from the nearest exterior facet."""
    from scipy.spatial import KDTree

    size = cells.shape[1] - 1
    facets = faces(cells, size).reshape(-1, size)
    _, first, counts = np.unique(vertex_set_keys(facets), return_index=True, return_counts=True)
    exterior = first[counts == 1]
    owners, local_facets = np.divmod(exterior, size + 1)
    local_corners = np.array(list(combinations(range(size + 1), size)))[local_facets]
    corners = points[facets[exterior]]

    missing = np.flatnonzero(found.cell < 0)
    outside = targets[missing]
    reach = KDTree(points[np.unique(facets[exterior])]).query(outside)[0] * (1 + _ROUNDING)
    for target, facet in _candidates(BoxTree(corners), outside, reach):
        weights, gaps = _nearest_points(corners[facet] - outside[target, None])
        best = _least_of_each(target, gaps)
        rows, facet = missing[target[best]], facet[best]
        found.cell[rows] = owners[facet]
        found.weights[rows[:, None], local_corners[facet]] = weights[best]
        ends = points[faces(cells[owners[facet]], 2)]
        distance = gaps[best] / np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2).max(axis=1)
        found.distance[rows] = np.where(distance > _ROUNDING, distance, 0)


def _candidates(tree: BoxTree, targets: Floats, reach: Floats) -> Iterator[tuple[Indices, Indices]]:
    for start in range(0, len(targets), _BATCH):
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
