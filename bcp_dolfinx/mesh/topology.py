"""Edges and facets of simplices, identified by integer keys, which sort far faster than rows."""

from itertools import combinations

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices

SIDE_NAMES = (("left", "right"), ("bottom", "top"), ("back", "front"))


def faces(simplices: Indices, size: int) -> Indices:
    """The (m, k, size) faces with `size` vertices. Edges come in the order 01, 02, ..., 12, ..."""
    return simplices[:, list(combinations(range(simplices.shape[1]), size))]


def vertex_set_keys(rows: Indices) -> Indices:
    """An integer per row, ordered like the sorted rows. Keys of separate calls do not compare."""
    rows = np.sort(rows, axis=1)
    base = int(rows.max(initial=0)) + 1
    keys = rows[:, 0]
    for column in rows.T[1:]:
        if (int(keys.max(initial=0)) + 1) * base > np.iinfo(np.int64).max:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def count_facets(cells: Indices) -> tuple[Indices, Indices]:
    """The distinct facets, sorted within and across rows, and how many cells share each."""
    size = cells.shape[1] - 1
    facets = faces(np.sort(cells, axis=1), size).reshape(-1, size)
    _, first, counts = np.unique(vertex_set_keys(facets), return_index=True, return_counts=True)
    return facets[first], counts


def exterior_facets(cells: Indices) -> Indices:
    facets, counts = count_facets(cells)
    return facets[counts == 1]


def exterior_sides(cells: Indices) -> tuple[Indices, Indices]:
    """For each exterior facet, its cell and the places of its vertices within that cell."""
    size = cells.shape[1] - 1
    keys = vertex_set_keys(faces(cells, size).reshape(-1, size))
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    owners, sides = np.divmod(first[counts == 1], size + 1)
    return owners, np.array(list(combinations(range(size + 1), size)))[sides]


def ascending(values: Indices) -> Indices:
    """The distinct values. `np.unique` hashes them, which is far slower for millions."""
    values = np.sort(values, axis=None)
    return values[np.diff(values, prepend=values[:1] - 1) != 0]


def find(values: Indices, table: Indices) -> Indices:
    """The position of each value in `table`, or -1."""
    order = np.argsort(table, kind="stable")
    return np.append(order, -1)[find_sorted(values, table[order])]


def find_sorted(values: Indices, table: Indices) -> Indices:
    """The same for a table in ascending order."""
    if not len(table):
        return np.full(values.shape, -1)
    positions = np.searchsorted(table, values).clip(max=len(table) - 1)
    return np.where(table[positions] == values, positions, -1)


def find_rows(rows: Indices, table: Indices) -> Indices:
    """The row of `table` with the same vertices as each of `rows`, or -1. Rows may hold -1."""
    keys = vertex_set_keys(np.concatenate([rows, table]) + 1)
    return find(keys[: len(rows)], keys[len(rows) :])


def bounding_box_sides(points: Floats, boundary: Indices) -> dict[str, Indices]:
    """The rows of `boundary` on each side of the bounding box that has any."""
    corners = points[boundary]
    sides: dict[str, Indices] = {}
    for axis, names in enumerate(SIDE_NAMES[: points.shape[1]]):
        along = corners[:, :, axis]
        low, high = along.min(), along.max()
        # Allow for rounding, but never so much as to take in a small facet round the corner.
        extent = np.ptp(np.delete(corners, axis, axis=2), axis=1).min(axis=1)
        tolerance = np.minimum(1e-6 * (high - low), 1e-3 * extent)
        for name, level in zip(names, (low, high), strict=True):
            rows = np.flatnonzero(np.abs(along - level).max(axis=1) <= tolerance)
            if len(rows):
                sides[name] = rows
    return sides
