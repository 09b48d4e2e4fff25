"""Small meshes, and comparisons that do not depend on numbering."""

from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay

from bcp_dolfinx.mesh.builtin import box, rectangle
from bcp_dolfinx.mesh.file_data import FileVariable
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.mesh.topology import exterior_facets
from bcp_dolfinx.problem import FileData


def grid(dimension, cells=2):
    """[0, 2] x [0, 1], or [0, 2] x [0, 1] x [0, 3]."""
    build = rectangle if dimension == 2 else box
    return build([[0] * dimension, [2, 1, 3][:dimension]], [cells] * dimension)


def scattered(dimension, seed, count=20):
    """The Delaunay mesh of random points."""
    points = np.random.default_rng(seed).random((count, dimension))
    cells = Delaunay(points).simplices.astype(np.int64)
    return SimplexMesh(points, cells, exterior_facets(cells), {})


def with_z(points):
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def shapes(points, simplices):
    """Simplices as a sorted list of sorted corners."""
    return sorted(sorted(corners) for corners in (points[simplices].round(10) + 0.0).tolist())


def side(mesh, *names):
    return mesh.boundary[mesh.select(names)]


def variable(path, name="c", **options):
    return FileVariable(FileData(Path(path), name, **options))


def sample_file(path, name, targets, component=None, t=0, **options):
    return variable(path, name, **options).at(np.asarray(targets, dtype=float), component)(t)


def inside(mesh, count=60):
    """Random points in the bounding box."""
    return np.random.default_rng(0).uniform(*mesh.bounds, (count, mesh.dimension))


def bricks(dimension, cells=2):
    """The points of `grid`, and its rectangles or bricks in VTK's order."""
    strides = (cells + 1) ** np.arange(dimension)
    origins = strides @ np.indices([cells] * dimension).reshape(dimension, -1)
    base = np.array([0, 1, 1 + strides[1], strides[1]])
    corners = base if dimension == 2 else np.concatenate([base, base + strides[2]])
    return grid(dimension, cells).points, origins[:, None] + corners


def assert_same_cells(mesh, expected):
    assert len(mesh.points) == len(expected.points)
    assert shapes(mesh.points, mesh.cells) == shapes(expected.points, expected.cells)
    assert shapes(mesh.points, mesh.boundary) == shapes(expected.points, expected.boundary)


def assert_part(mesh, name, expected, *sides):
    assert shapes(mesh.points, side(mesh, name)) == shapes(expected.points, side(expected, *sides))
