"""The directions in which a flow may point at the boundary."""

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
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
    """The boundary vertices, and for each the projector onto the directions that cross a wall."""
    d = mesh.dimension
    vertices, corners = np.unique(mesh.boundary, return_inverse=True)
    corners = corners.reshape(mesh.boundary.shape)
    sides = mesh.points[mesh.boundary[:, 1:]] - mesh.points[mesh.boundary[:, :1]]
    normals = _unit(sides[:, 0, ::-1] * [1, -1] if d == 2 else np.cross(sides[:, 0], sides[:, 1]))
    spread = np.zeros((len(vertices), d, d))
    np.add.at(spread, corners, _outer(normals)[:, None])
    strengths, axes = np.linalg.eigh(spread)
    blocked = strengths > np.tan(_CORNER / 2) ** 2 * strengths[:, -1:]

    outward = _unit(_hat_gradients(mesh, vertices))
    smooth = blocked.sum(axis=1) == 1
    # At the tip of a thin wedge the facets are nearly parallel, and the outward normal along them.
    tip = smooth & (np.abs(np.einsum("ia,ia->i", outward, axes[:, :, -1])) < np.cos(_CORNER))
    blocked[tip] = True
    across = np.einsum("iak,ik,ibk->iab", axes, blocked, axes)
    across[smooth & ~tip] = _outer(outward[smooth & ~tip])
    across[blocked.all(axis=1)] = np.eye(d)
    across[np.abs(across) < 1e-13] = 0  # keeps the components apart along straight walls
    return vertices, across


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
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    unit: Floats = vectors / np.where(lengths > 0, lengths, 1)
    return unit


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]
