"""Quadrilaterals, pyramids, prisms and hexahedra as conforming simplices.

A four-sided face is cut through its first vertex, unless that cut lies outside it, and a solid is
the cone from its first vertex over its faces, so neighbours agree. Vertices are ordered by
position: then a grid of bricks is cut like the built-in box, opposite sides of a periodic mesh
match, and numbering has no effect.
"""

from dataclasses import replace

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.mesh.formats.contents import Block
from bcp_dolfinx.mesh.shapes import SHAPES, SIMPLICES
from bcp_dolfinx.mesh.simplex import signed_measures
from bcp_dolfinx.mesh.topology import vertex_set_keys

_HALVES = np.array([[0, 1, 2], [0, 2, 3]])
_RESOLUTION = 2**20  # positions are compared on a grid this fine, so that rounding does not count
_FLAT = 0.98  # the cosine between the halves of a face; a warped one has no outside
_SLIVER = 1e-3  # of its parent's measure


def split_blocks(points: Floats, blocks: list[Block]) -> tuple[Floats, list[Block], list[Indices]]:
    """The points with any new ones; blocks of simplices; and the row that each came from."""
    simplices = [block.corners for block in blocks]
    parents: list[Indices] = [np.arange(len(block.nodes)) for block in blocks]
    kinds = sorted({block.kind for block in blocks} - set(SIMPLICES))
    rank = _ranks(points) if kinds else np.empty(0, dtype=np.int64)
    for kind in kinds:  # all of a kind together, since a cell may be in several blocks
        members = [i for i, block in enumerate(blocks) if block.kind == kind]
        corners = np.concatenate([simplices[i] for i in members])
        if SHAPES[kind].dimension == 3:
            points, pieces = _split_solids(points, rank, corners, SHAPES[kind].sides)
        elif points.shape[1] == 2:
            pieces = _split_flat(points, _from_first(rank, corners))
        else:
            pieces = _halves(points, rank, corners)[0]
        ends = np.cumsum([len(simplices[i]) for i in members])
        for i, own in zip(members, np.split(pieces, ends[:-1]), strict=True):
            kept = _are_proper(own)
            kept[~kept.any(axis=1), 0] = True  # a cell that has collapsed must be found out
            simplices[i], parents[i] = own[kept], np.nonzero(kept)[0]
    split = [
        replace(block.rows(rows), kind=SIMPLICES[block.dimension], nodes=nodes)
        for block, nodes, rows in zip(blocks, simplices, parents, strict=True)
    ]
    return points, split, parents


def _ranks(points: Floats) -> Indices:
    width = np.ptp(points, axis=0)
    grid = np.rint((points - points.min(axis=0)) / np.where(width, width, 1) * _RESOLUTION)
    return np.argsort(np.lexsort((*points.T, *grid.T)))


def _from_first(rank: Indices, quadrilaterals: Indices) -> Indices:
    turns = rank[quadrilaterals].argmin(axis=1)
    return np.take_along_axis(quadrilaterals, (turns[:, None] + np.arange(4)) % 4, axis=1)


def _halves(points: Floats, rank: Indices, quadrilaterals: Indices) -> tuple[Indices, Mask]:
    """The triangles of faces in space, and whether the usual diagonal would have lain outside."""
    corners = _from_first(rank, quadrilaterals)
    usual, other = corners[:, _HALVES], corners[:, (_HALVES + 1) % 4]
    cosines = []
    for a, b, c in (np.moveaxis(points[halves], 2, 0) for halves in (usual, other)):
        normals = np.cross(b - a, c - a)
        sizes = np.linalg.norm(normals, axis=2).prod(axis=1)
        cosines.append(np.vecdot(normals[:, 0], normals[:, 1]) / sizes.clip(1e-300))
    turned = (cosines[0] < -_FLAT) & (cosines[1] > _FLAT)
    return np.where(turned[:, None, None], other, usual), turned


def _are_proper(simplices: Indices) -> Mask:
    """Whether no vertex repeats, as it does where a brick stands in for a prism."""
    return np.diff(np.sort(simplices, axis=-1), axis=-1).all(axis=-1)


def _are_sound(points: Floats, pieces: Indices) -> Mask:
    """For each cell, whether none of its pieces is inside out or a sliver."""
    corners = points[pieces.reshape(-1, pieces.shape[2])]
    measures = signed_measures(corners).reshape(pieces.shape[:2])
    total = measures.sum(axis=1, keepdims=True)
    return ((measures * np.sign(total) > _SLIVER * np.abs(total)) | ~_are_proper(pieces)).all(1)


def _split_flat(points: Floats, corners: Indices) -> Indices:
    """In the plane either diagonal conforms, so take the shorter of those that lie inside."""
    usual, other = corners[:, _HALVES], corners[:, (_HALVES + 1) % 4]
    lengths = np.linalg.norm(points[corners[:, 2:]] - points[corners[:, :2]], axis=2)
    shorter = lengths[:, 1] < 0.999 * lengths[:, 0]
    better = _are_sound(points, other) & (shorter | ~_are_sound(points, usual))
    return np.where(better[:, None, None], other, usual)


def _split_solids(
    points: Floats, rank: Indices, corners: Indices, sides: tuple[tuple[int, ...], ...]
) -> tuple[Floats, Indices]:
    """A tetrahedron for each triangle of the surface; those that touch the apex are improper."""
    surface, turned, cuts = [], np.zeros(len(corners), dtype=int), np.zeros((len(corners), 3))
    for side in sides:
        if len(side) == 3:
            surface.append(corners[:, None, side])
        else:
            halves, is_turned = _halves(points, rank, corners[:, side])
            surface.append(halves)
            turned += is_turned
            cuts[is_turned] += points[halves[is_turned, 1, :2]].mean(axis=1)
    pieces = np.pad(np.concatenate(surface, axis=1), [(0, 0), (0, 0), (1, 0)])
    pieces[:, :, 0] = np.take_along_axis(corners, rank[corners].argmin(axis=1)[:, None], axis=1)
    for corner in corners.T if turned.any() else ():  # another one may see all of such a cell
        trial = pieces[rows := np.flatnonzero(turned)]
        trial[:, :, 0] = corner[rows, None]
        sound = _are_sound(points, trial)
        pieces[rows[sound]] = trial[sound]

    # A distorted cell may not be wholly visible from that vertex, so it gets one at its centre.
    distorted = np.flatnonzero(~_are_sound(points, pieces))
    keys = vertex_set_keys(corners[distorted])
    _, first, centre = np.unique(keys, return_index=True, return_inverse=True)
    pieces[distorted, :, 0] = len(points) + centre[:, None]
    rows = distorted[first]
    # Between two faces that are not convex, the mean of the corners may lie outside the cell.
    centres = np.where(turned[rows, None] == 2, cuts[rows] / 2, points[corners[rows]].mean(axis=1))
    return np.concatenate([points, centres]), pieces
