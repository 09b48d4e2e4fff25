"""A smooth boundary through the vertices of a mesh that has only straight facets.

The boundary and the interfaces between regions keep their corners and ridges, and what is flat
over several facets stays flat. Curves are blends of circular arcs, and surfaces follow local
quadrics, so circles, spheres, cylinders and cones are recovered.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.mesh.curved import Bulges, CurvedFacets, lattice
from bcp_dolfinx.mesh.levels import chunks
from bcp_dolfinx.mesh.mapping import normals_of
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.mesh.topology import faces, vertex_set_keys

CORNER = np.radians(35)
"""Facets that turn by less than this stand for a smooth wall; beyond it they form a corner."""
_FLAT = 1e-4  # radians: above the rounding of coordinates in single precision
_CURVE_POINTS = 7
_RINGS = 3  # of neighbouring facets, to whose vertices a quadric is fitted
# Where the vertices leave a quadric open, these prefer one that is a graph, and flat.
_PENALTIES = np.array([0, 0, 0, 1e-8, 1e-8, 1e-8, 1e-5, 1e-5, 1e-5])


def fitted(mesh: SimplexMesh) -> CurvedFacets | None:
    """None if no facet stands for a curve."""
    facets = np.concatenate([mesh.boundary, _interfaces(mesh)])
    if mesh.dimension == 2:
        at = lattice(2, _CURVE_POINTS)
        return CurvedFacets.through(facets, at, _curves(mesh.points, facets, at[:, 1]))
    return CurvedFacets.of_edges(_surfaces(mesh.points, facets), mesh.points, facets)


def _interfaces(mesh: SimplexMesh) -> Indices:
    labels, d = np.zeros(len(mesh.cells), dtype=np.int64), mesh.dimension
    count = 1
    for rows in mesh.regions.values():  # cells share a label if they are in the same regions
        old, new = np.unique(labels[rows], return_inverse=True)
        labels[rows], count = count + new, count + len(old)
    lowest, highest = np.full(len(mesh.points), count), np.zeros(len(mesh.points), dtype=int)
    np.minimum.at(lowest, mesh.cells, labels[:, None])
    np.maximum.at(highest, mesh.cells, labels[:, None])
    near = np.flatnonzero((lowest < highest)[mesh.cells].sum(axis=1) >= d)
    sides, labels = faces(mesh.cells[near], d).reshape(-1, d), labels[near].repeat(d + 1)
    first, second = _pairs(vertex_set_keys(sides))
    return sides[first[labels[first] != labels[second]]]


def _pairs(keys: Indices) -> tuple[Indices, Indices]:
    """The two places of each key that occurs just twice."""
    order = np.argsort(keys, kind="stable")
    _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    return order[starts[counts == 2]], order[starts[counts == 2] + 1]


def _curves(points: Floats, edges: Indices, fractions: Floats) -> Floats:
    """The (e, n, d) places at some fractions of each edge of a network of lines.

    At each smooth end, the circle through the next vertex gives an arc. The two are blended.
    """
    near, far = edges.ravel(), edges[:, ::-1].ravel()
    first, second = _pairs(near)
    beyond = far.copy()  # at a free end or a junction, the line seems to turn right back
    beyond[first], beyond[second] = far[second], far[first]
    chords, before = points[far] - points[near], points[near] - points[beyond]
    turns = _angles(before, chords)
    is_straight = (turns < _FLAT).reshape(-1, 2).any(axis=1).repeat(2)
    usable = (turns <= CORNER) & ~is_straight
    usable[first] &= ~is_straight[second]
    usable[second] &= ~is_straight[first]

    # By the inscribed angle theorem, an arc leaves its chord at the angle under which the next
    # vertex sees that chord.
    half = _angles(before, before + chords)[:, None].clip(1e-30, CORNER)
    lengths = np.linalg.norm(chords, axis=1, keepdims=True)
    outwards = _unit(before - np.vecdot(before, chords)[:, None] * chords / lengths**2)
    shares = np.tile([fractions, 1 - fractions], (len(edges), 1))
    reach = np.sin(shares * half) / np.sin(half)
    along, across = (
        reach * np.cos((1 - shares) * half) - shares,
        reach * np.sin((1 - shares) * half),
    )
    offsets = along[..., None] * chords[:, None] + across[..., None] * (lengths * outwards)[:, None]

    is_blended = usable.reshape(-1, 2).all(axis=1).repeat(2)
    offsets *= (usable[:, None] * np.where(is_blended[:, None], 1 - shares, 1))[..., None]
    straight = np.c_[1 - fractions, fractions] @ points[edges]
    return np.asarray(straight + offsets[::2] + offsets[1::2])


def _surfaces(points: Floats, facets: Indices) -> Bulges:
    """Ridges and the rims of flat parts follow curves; other edges the quadrics of their facets."""
    ends, opposite = faces(facets, 2).reshape(-1, 2), facets[:, ::-1].ravel()
    keys = vertex_set_keys(ends)
    first, second = _pairs(keys)
    origins, axes = points[ends[first, 0]], _unit(np.diff(points[ends[first]], axis=1)[:, 0])
    one, other = (np.cross(points[opposite[side]] - origins, axes) for side in (first, second))
    turns = _angles(one, -other)
    is_flat = _flat_parts(facets, ends, first[turns < _FLAT], second[turns < _FLAT])
    is_rim = (is_flat[first // 3] | is_flat[second // 3]) & (turns >= _FLAT)
    first, second = (side[(turns <= CORNER) & ~is_rim] for side in (first, second))

    middles, bent = points[ends].mean(axis=1), ~is_flat[first // 3]
    if bent.any():
        links = _graph(first[bent] // 3, second[bent] // 3, len(facets))
        on_quadrics = _midpoints_on_quadrics(points, facets, links).reshape(-1, 3)
        middles[first] = middles[second] = (on_quadrics[first] + on_quadrics[second]) / 2
    is_ridge = ~np.isin(keys, keys[first])
    _, ridges, copies = np.unique(keys[is_ridge], return_index=True, return_inverse=True)
    middles[is_ridge] = _curves(points, ends[is_ridge][ridges], np.array([0.5]))[copies, 0]
    return Bulges.of(ends, middles, points)


def _flat_parts(facets: Indices, ends: Indices, first: Indices, second: Indices) -> Mask:
    """The facets in a plane that surrounds a vertex, given the pairs of sides that lie level."""
    parts = connected_components(_graph(first // 3, second // 3, len(facets)))[1].astype(np.int64)
    is_edge = np.ones(len(ends), dtype=bool)
    is_edge[first] = is_edge[second] = False
    labelled = parts.repeat(3)[:, None] << 32 | ends
    return np.isin(parts, np.setdiff1d(labelled, labelled[is_edge]) >> 32)


def _midpoints_on_quadrics(points: Floats, facets: Indices, links: sp.csr_array) -> Floats:
    """Over each facet's plane, w = q(u, v, w) is fitted to the vertices round it."""
    starts = np.arange(0, facets.size + 1, 3)
    around = sp.csr_array((np.ones(facets.size), facets.ravel(), starts))
    for _ in range(_RINGS):
        around = around + links @ around  # which counts paths, and so favours near vertices
    middles = points[faces(facets, 2)].mean(axis=2)
    curved = np.flatnonzero(np.diff(links.indptr))
    for rows in (curved[some] for some in chunks(len(curved))):
        corners, pairs = points[facets[rows]], around[rows].tocoo()
        sides, centres = corners[:, 1:] - corners[:, :1], corners.mean(axis=1)
        u, w = _unit(sides[:, 0]), _unit(normals_of(sides))
        frames = np.stack([u, np.cross(w, u), w], axis=2)
        frames /= np.linalg.norm(sides, axis=2).max(axis=1)[:, None, None]
        local = np.vecmat(points[pairs.col] - centres[pairs.row], frames[pairs.row])
        terms, sums = _quadric_terms(local), (pairs.data, (pairs.row, np.arange(pairs.nnz)))
        weigh = sp.csr_array(sums)
        gram = np.stack([weigh @ (terms * term[:, None]) for term in terms.T], axis=1)
        gram += _PENALTIES * gram * np.eye(9) + 1e-14 * gram[:, :1, :1] * np.eye(9)
        quadrics = np.linalg.solve(gram, (weigh @ (terms * local[:, 2:]))[..., None])
        at = (np.concatenate([corners, middles[rows]], axis=1) - centres[:, None]) @ frames
        for _ in range(8):
            at[..., 2] = (_quadric_terms(at) @ quadrics)[..., 0].clip(-0.25, 0.25)
        # The quadric may miss the corners, and then misses the midpoints alike.
        heights = at[:, 3:, 2] - at[:, faces(np.arange(3)[None], 2)[0], 2].mean(axis=2)
        middles[rows] += heights[..., None] * np.linalg.inv(frames)[:, None, 2]
    return np.asarray(middles)


def _quadric_terms(local: Floats) -> Floats:
    u, v, w = np.moveaxis(local, -1, 0)
    return np.stack([np.ones_like(u), u, v, u * u, u * v, v * v, u * w, v * w, w * w], axis=-1)


def _graph(first: Indices, second: Indices, size: int) -> sp.csr_array:
    links = sp.csr_array((np.ones(len(first)), (first, second)), (size, size))
    return sp.csr_array(links + links.T)


def _angles(first: Floats, second: Floats) -> Floats:
    first, second = _unit(first), _unit(second)
    gap, total = (np.linalg.norm(first + sign * second, axis=1) for sign in (-1, 1))
    return np.asarray(2 * np.arctan2(gap, total))


def _unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1))
