"""Quadrilaterals, pyramids, prisms and hexahedra as conforming simplices.

A four-sided face is cut through its first vertex, and a solid is the cone from its first vertex
over its faces, so neighbours agree. Vertices are ordered by position: then a grid of bricks is cut
like the built-in box, opposite sides of a periodic mesh match, and numbering has no effect.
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
            pieces = _from_first(rank, corners)[:, _HALVES]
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
    surface = [
        corners[:, None, side]
        if len(side) == 3
        else _from_first(rank, corners[:, side])[:, _HALVES]
        for side in sides
    ]
    pieces = np.pad(np.concatenate(surface, axis=1), [(0, 0), (0, 0), (1, 0)])
    pieces[:, :, 0] = np.take_along_axis(corners, rank[corners].argmin(axis=1)[:, None], axis=1)

    # A distorted cell may not be wholly visible from that vertex, so it gets one at its centre.
    distorted = np.flatnonzero(~_are_sound(points, pieces))
    keys = vertex_set_keys(corners[distorted])
    _, first, centre = np.unique(keys, return_index=True, return_inverse=True)
    pieces[distorted, :, 0] = len(points) + centre[:, None]
    return np.concatenate([points, points[corners[distorted[first]]].mean(axis=1)]), pieces
