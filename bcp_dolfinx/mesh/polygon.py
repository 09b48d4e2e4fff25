"""What a mesh with straight facets would be if they followed the curve that they stand for."""

from dataclasses import replace

import numpy as np

from bcp_dolfinx.mesh.geometry import true_shape
from bcp_dolfinx.mesh.mapping import Simplices, gauss, normals_of
from bcp_dolfinx.mesh.refine import Numbering, refine
from bcp_dolfinx.mesh.simplex import SimplexMesh, signed_measures
from bcp_dolfinx.mesh.topology import find_rows

_MOST_HALVINGS = 60


def turning(mesh: SimplexMesh) -> float:
    """The largest angle through which an edge of the true shape turns, in radians."""
    if not mesh.bulges:
        return 0.0
    chords = np.diff(mesh.points[mesh.bulges.ends], axis=1)[:, 0]
    ratios = np.linalg.norm(mesh.bulges.offsets, axis=1) / np.linalg.norm(chords, axis=1)
    return float(8 * ratios.max())


def with_true_shape(mesh: SimplexMesh) -> SimplexMesh:
    """Its cells stay straight."""
    return replace(mesh, curved=true_shape(mesh), degree=1)


def refined_alike(mesh: SimplexMesh, refinements: int) -> SimplexMesh:
    """With new vertices on the true shape, but the very cells that the straight mesh would get."""
    straight = mesh
    for _ in range(refinements):
        numbering = Numbering(mesh.points, mesh.cells, mesh.bulges)
        straight = refine(straight, Numbering(straight.points, straight.cells))[0]
        mesh = replace(straight, points=numbering.points_of(np.arange(numbering.count)))
    return mesh


def of_true_size(mesh: SimplexMesh) -> SimplexMesh:
    """With straight facets that lie as much outside the true shape as inside it.

    To first order, any smooth functional of the domain then has its true value.
    """
    if (curved := mesh.curved) is None:
        return mesh
    d, points = mesh.dimension, mesh.points
    (at, weights), chords = gauss(d - 1, 4), Simplices(points[curved.facets])
    gaps = weights @ (curved.at(at) - chords.at(at))
    steps, sizes = np.zeros(points.shape), np.zeros(len(points))
    np.add.at(steps, curved.facets, (gaps * chords.measures[:, None])[:, None])
    np.add.at(sizes, curved.facets, chords.measures[:, None])
    moved = np.flatnonzero(sizes)
    steps[moved] /= sizes[moved, None]

    # A vertex slides along the flat walls that it touches.
    flat = mesh.boundary[find_rows(mesh.boundary, curved.facets) < 0]
    normals = normals_of(points[flat[:, 1:]] - points[flat[:, :1]])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    spans = np.zeros((len(points), d, d))
    np.add.at(spans, flat, (normals[:, :, None] * normals[:, None])[:, None])
    steps[moved] -= np.matvec(np.linalg.pinv(spans[moved], 1e-6) @ spans[moved], steps[moved])

    cells = mesh.cells[(sizes[mesh.cells] > 0).any(axis=1)]
    before = signed_measures(points[cells])
    for _ in range(_MOST_HALVINGS):
        if not (thin := signed_measures(points[cells] + steps[cells]) / before < 0.2).any():
            break
        steps[np.unique(cells[thin])] /= 2
    return replace(mesh, points=points + steps, curved=None)
