"""The directions in which a flow may point at the boundary."""

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.meshing.partition import MeshPart
from bcp_dolfinx.meshing.simplex import SimplexMesh

# Facets that turn by less than this approximate a smooth wall; beyond it they form a corner.
_CORNER = np.radians(35)


class SlipWalls:
    """Removes from a velocity its components across the walls."""

    def __init__(self, part: MeshPart) -> None:
        d = part.dimension
        vertices, across = _blocked_directions(part.levels.fine)
        local = part.local_index[vertices]
        local, self._across = local[local >= 0], across[local >= 0]
        self._entries = d * local[:, None] + np.arange(d)
        rows, columns = np.broadcast_arrays(self._entries[:, :, None], self._entries[:, None, :])
        shape = (d * len(part),) * 2
        self.across = sp.csr_array((self._across.ravel(), (rows.ravel(), columns.ravel())), shape)
        self.along = sp.csr_array(sp.eye_array(shape[0]) - self.across)

    def remove_crossing(self, rows: Floats) -> None:
        rows[:, self._entries] -= np.einsum("iab,kib->kia", self._across, rows[:, self._entries])


def _blocked_directions(mesh: SimplexMesh) -> tuple[Indices, Floats]:
    """The boundary vertices, and for each the projector onto the directions that cross a wall.

    A flow is tangent to a smooth wall, runs along a ridge, and rests in a corner.
    """
    d = mesh.dimension
    vertices, facets = np.unique(mesh.boundary, return_inverse=True)
    points, facets = mesh.points[vertices], facets.reshape(mesh.boundary.shape)
    outward = _unit(_hat_gradients(mesh, vertices))
    across = _outer(outward)

    folds = _folds(points, facets)
    fold_counts = np.bincount(folds.ravel(), minlength=len(points))
    resting = fold_counts > 0
    if d == 3:
        # The tip of a cone is a corner too, though no two of its facets turn by much.
        sides = points[facets[:, 1:]] - points[facets[:, :1]]
        tilts = np.vecdot(outward[facets], _unit(np.cross(sides[:, 0], sides[:, 1]))[:, None])
        resting[facets[np.abs(tilts) < np.cos(_CORNER)]] = True

        arms = _unit(points[folds[:, ::-1]] - points[folds])
        bends, tangents = np.zeros(points.shape), np.zeros(across.shape)
        np.add.at(bends, folds, arms)
        np.add.at(tangents, folds, _outer(arms[:, 0])[:, None])
        ridge = _is_straight(fold_counts, bends)
        across[ridge] = np.eye(d) - _outer(np.linalg.eigh(tangents[ridge])[1][:, :, -1])
        resting &= ~ridge
    across[resting] = np.eye(d)
    across[np.abs(across) < 1e-13] = 0  # keeps the components apart along straight walls
    return vertices, across


def _folds(points: Floats, facets: Indices) -> Indices:
    """The hinges, vertices in 2D and edges in 3D, at which the boundary turns sharply."""
    d = points.shape[1]
    turned = np.concatenate([np.roll(facets, shift, axis=1) for shift in range(d)])
    arms = points[turned[:, -1]] - points[turned[:, 0]]
    if d == 3:
        axes = _unit(points[turned[:, 1]] - points[turned[:, 0]])
        arms -= np.vecdot(arms, axes)[:, None] * axes
    hinges, numbers, counts = np.unique(
        np.sort(turned[:, :-1]), axis=0, return_inverse=True, return_counts=True
    )
    bends = np.zeros((len(hinges), d))
    np.add.at(bends, numbers.ravel(), _unit(arms))
    return hinges[~_is_straight(counts, bends)]


def _is_straight(counts: Indices, bends: Floats) -> Mask:
    """Whether just two unit arms meet, in nearly opposite directions. `bends` is their sum."""
    straight: Mask = (counts == 2) & (np.linalg.norm(bends, axis=1) < 2 * np.sin(_CORNER / 2))
    return straight


def _hat_gradients(mesh: SimplexMesh, vertices: Indices) -> Floats:
    """∫ ∇φ = ∮ φ n, up to a constant: the normal for which nothing leaks from a curved wall."""
    cells = mesh.cells[np.isin(mesh.cells, vertices).any(axis=1)]
    sides = mesh.points[cells[:, 1:]] - mesh.points[cells[:, :1]]
    gradients = np.linalg.inv(sides).transpose(0, 2, 1)
    gradients *= np.abs(np.linalg.det(sides))[:, None, None]
    total = np.zeros(mesh.points.shape)
    np.add.at(total, cells[:, 1:], gradients)
    np.add.at(total, cells[:, 0], -gradients.sum(axis=1))
    return total[vertices]


def _unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    unit: Floats = vectors / np.where(lengths > 0, lengths, 1)
    return unit


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]
