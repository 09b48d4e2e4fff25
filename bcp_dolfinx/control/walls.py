"""The directions in which a flow may point at the boundary."""

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.mesh.fitting import CORNER
from bcp_dolfinx.mesh.partition import MeshPart
from bcp_dolfinx.mesh.refine import split
from bcp_dolfinx.space.domain import Surface

_ASKEW = np.sqrt([1, 2, 3])


class SlipWalls:
    """Removes from a velocity its components across the walls."""

    def __init__(self, part: MeshPart, surface: Surface) -> None:
        d, levels, slips = part.dimension, part.levels, surface.walls == "slip"
        facets = split(families := levels.numbering.family_of(surface.facets[slips]))
        normals = levels.coarse.node_normals(surface.facets[slips], surface.normals[slips])
        places = split(np.arange(families.size).reshape(families.shape))
        keys, across = _blocked_directions(
            levels.twins.original_of(facets),
            levels.numbering.points_of(facets),
            normals.reshape(-1, d)[places],
        )
        local = part.local_index[keys]
        local, self._across = local[local >= 0], across[local >= 0]
        self._entries = d * local[:, None] + np.arange(d)
        rows, columns = np.broadcast_arrays(self._entries[:, :, None], self._entries[:, None, :])
        shape = (d * len(part),) * 2
        self.across = sp.csr_array((self._across.ravel(), (rows.ravel(), columns.ravel())), shape)
        self.along = sp.csr_array(sp.eye_array(shape[0]) - self.across)

    def crossing(self, rows: Floats) -> Floats:
        """Those components, at the nodes of the walls."""
        return np.asarray(np.einsum("iab,kib->kia", self._across, rows[:, self._entries]))

    def remove_crossing(self, rows: Floats) -> None:
        rows[:, self._entries] -= self.crossing(rows)


def _blocked_directions(keys: Indices, corners: Floats, normals: Floats) -> tuple[Indices, Floats]:
    """The nodes of some fine facets, and the projector onto the directions that cross at each.

    A flow is tangent to a smooth wall, runs along a ridge, and rests in a corner. `normals`
    are given at each corner of each facet.
    """
    d = corners.shape[2]
    nodes, facets = np.unique(keys, return_inverse=True)
    facets, outward = facets.reshape(keys.shape), np.zeros((len(nodes), d))
    # ∮ φ n is the normal for which nothing leaks from a curved wall.
    np.add.at(outward, facets, normals)
    outward = _unit(outward)
    across = _outer(outward)

    folds, axes = _folds(facets, corners)
    fold_counts = np.bincount(folds.ravel(), minlength=len(nodes))
    resting = fold_counts > 0
    if d == 3:
        # The tip of a cone is a corner too, though no two of its facets turn by much.
        tilts = np.vecdot(outward[facets], _unit(normals))
        resting[facets[np.abs(tilts) < np.cos(CORNER)]] = True

        bends, tangents = np.zeros(outward.shape), np.zeros(across.shape)
        np.add.at(bends, folds, np.stack([axes, -axes], axis=1))
        np.add.at(tangents, folds, _outer(axes)[:, None])
        ridge = _is_straight(fold_counts, bends)
        across[ridge] = np.eye(d) - _outer(np.linalg.eigh(tangents[ridge])[1][:, :, -1])
        resting &= ~ridge
    across[resting] = np.eye(d)
    across[np.abs(across) < 1e-13] = 0  # keeps the components apart along straight walls
    return nodes, across


def _folds(facets: Indices, corners: Floats) -> tuple[Indices, Floats]:
    """The hinges, vertices in 2D and edges in 3D, at which the wall turns sharply; their axes."""
    d = corners.shape[2]
    turned, points = (
        np.concatenate([np.roll(array, shift, axis=1) for shift in range(d)])
        for array in (facets, corners)
    )
    hinges, arms = turned[:, :-1], points[:, -1] - points[:, 0]
    axes = _unit(points[:, -2] - points[:, 0])
    arms -= np.vecdot(arms, axes)[:, None] * axes
    # Ordered by direction, since across a thin periodic box two edges may join the same nodes.
    backwards = (axes @ _ASKEW[:d] < 0)[:, None]
    hinges, axes = np.where(backwards, hinges[:, ::-1], hinges), np.where(backwards, -axes, axes)
    hinges, first, numbers, counts = np.unique(
        hinges, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    bends = np.zeros((len(hinges), d))
    np.add.at(bends, numbers.ravel(), _unit(arms))
    sharp = ~_is_straight(counts, bends)
    return hinges[sharp], axes[first[sharp]]


def _is_straight(counts: Indices, bends: Floats) -> Mask:
    """Whether one unit arm ends, or two meet in nearly opposite directions. `bends` is the sum."""
    straight: Mask = (counts == 2) & (np.linalg.norm(bends, axis=1) < 2 * np.sin(CORNER / 2))
    return straight | (counts == 1)


def _unit(vectors: np.ndarray) -> Floats:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    unit: Floats = vectors / np.where(lengths > 0, lengths, 1)
    return unit


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]
