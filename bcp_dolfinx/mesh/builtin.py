"""Structured meshes of rectangles and boxes."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.mesh.topology import bounding_box_sides, exterior_facets


def rectangle(corners: Sequence[Sequence[float]], cells: Sequence[int]) -> SimplexMesh:
    """A grid of rectangles, each cut from its lower left to its upper right corner."""
    return _kuhn_grid(corners, cells, dimension=2)


def box(corners: Sequence[Sequence[float]], cells: Sequence[int]) -> SimplexMesh:
    """A grid of bricks, each cut into the six tetrahedra round its main diagonal."""
    return _kuhn_grid(corners, cells, dimension=3)


def _kuhn_grid(
    corners: Sequence[Sequence[float]], counts: Sequence[int], dimension: int
) -> SimplexMesh:
    """Vertices and bricks are numbered with x running fastest, then y, then z."""
    if [len(corner) for corner in corners] != [dimension] * 2 or len(counts) != dimension:
        raise InputError(f"expected two corners of {dimension} coordinates, and {dimension} counts")
    low, high = np.sort(np.array(corners, dtype=np.float64), axis=0)
    if min(counts) < 1 or not np.isfinite([low, high]).all():
        raise InputError("the corners must be finite, with at least one cell in each direction")
    axes = [np.linspace(a, b, n + 1) for a, b, n in zip(low, high, counts, strict=True)]
    if any((np.diff(axis) <= 0).any() for axis in axes):
        raise InputError(f"the corners {low.tolist()} and {high.tolist()} leave no room for cells")

    grids = np.meshgrid(*axes, indexing="ij")
    points = np.column_stack([grid.ravel(order="F") for grid in grids])
    strides = np.cumprod([1, *map(len, axes[:-1])])
    origins = strides @ np.indices(counts).reshape(dimension, -1, order="F")
    # Each simplex is a path across its brick, taking one step along each axis in some order.
    paths = np.array([np.cumsum([0, *steps]) for steps in permutations(strides)])
    cells = (origins[:, None, None] + paths).reshape(-1, dimension + 1)
    boundary = exterior_facets(cells)
    return SimplexMesh(points, cells, boundary, bounding_box_sides(points, boundary))
