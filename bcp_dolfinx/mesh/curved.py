"""The true shape of curved facets, on the boundary or between regions.

Each is a polynomial in its barycentric coordinates, of a degree so high that refinement does not
find it out. A part of such a facet is again one, so no refinement needs to know where it came from.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Self

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.mesh.mapping import Simplices, gauss, nodes, normals_of
from bcp_dolfinx.mesh.topology import faces, find_rows, find_sorted

_STRAIGHT = 1e-9  # a bulge, beside its edge's length
_ROUNDING = 1e-13  # and beside its coordinates
_LEAST_JACOBIAN = 0.05  # of a curved cell, beside that of the straight one
_MOST_HALVINGS = 60


@dataclass(frozen=True, eq=False)
class Bulges:
    """From the middles of some chords to the middles of their edges.

    Attributes:
        keys: ascending, as `_keys` makes them.
        flattened: how many fall short of the true shape, since a cell would fold over.
    """

    keys: Indices
    offsets: Floats
    flattened: int = 0

    @classmethod
    def of(cls, ends: Indices, middles: Floats, points: Floats) -> Self:
        """From (e, 2) edges, which may repeat, and their midpoints. Straight ones are left out."""
        keys, first = np.unique(_keys(ends), return_index=True)
        chords = points[ends[first]]
        offsets = middles[first] - chords.mean(axis=1)
        bent = _is_bent(offsets[:, None], chords)
        return cls(keys[bent], offsets[bent])

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def ends(self) -> Indices:
        return np.column_stack(np.divmod(self.keys, 1 << 32))

    def between(self, ends: Indices) -> Floats:
        """For (..., 2) pairs of vertices."""
        padded = np.pad(self.offsets, [(0, 1), (0, 0)])
        return np.asarray(padded[find_sorted(_keys(ends), self.keys)])

    def on(self, simplices: Indices) -> Floats:
        """For the edges 01, 02, ..., 12, ... of each simplex."""
        return self.between(faces(simplices, 2))

    def within(self, points: Floats, cells: Indices) -> "Bulges":
        """Halved where, and as often as, a cell's Jacobian would nearly vanish."""
        touched = np.zeros(len(points), dtype=bool)
        touched[self.ends] = True
        cells = cells[touched[cells].any(axis=1)]
        edges, corners = find_sorted(_keys(faces(cells, 2)), self.keys), points[cells]
        offsets, d = np.pad(self.offsets, [(0, 1), (0, 0)]), points.shape[1]
        samples = np.vstack([gauss(d, 4)[0], 0.9 * nodes(d) + 0.1 / (d + 1)])
        for _ in range(_MOST_HALVINGS):
            jacobians = np.linalg.det(Simplices(corners, offsets[edges]).tangents(samples))
            ratios = jacobians.min(axis=1), jacobians.max(axis=1)
            straight = np.linalg.det(corners[:, 1:] - corners[:, :1])
            if not (folded := np.min(ratios / straight, axis=0) < _LEAST_JACOBIAN).any():
                break
            offsets[np.unique(edges[folded])] /= 2
        flattened = np.count_nonzero((offsets[:-1] != self.offsets).any(axis=1))
        return Bulges(self.keys, offsets[:-1], int(flattened))


@dataclass(frozen=True, eq=False)
class CurvedFacets:
    """
    Attributes:
        facets: (c, d) vertex numbers.
        coefficients: (c, n, d), of the Bernstein polynomials.
    """

    facets: Indices
    coefficients: Floats

    @classmethod
    def through(cls, facets: Indices, points: Floats, places: Floats) -> Self | None:
        """Those facets that are not flat, from (c, n, d) places at n barycentric points.

        The points must determine a polynomial of some degree, as a Lagrange element's nodes do.
        """
        coefficients = _interpolating(points, places)
        d, count = facets.shape[1], len(points)
        corners = _bernstein(np.eye(d), count) @ coefficients
        bent = _is_bent(places - points @ corners, corners)
        return cls(facets[bent], coefficients[bent]) if bent.any() else None

    @classmethod
    def of_edges(cls, bulges: Bulges, points: Floats, facets: Indices) -> Self | None:
        """Those of some facets that have a curved edge, as quadratics."""
        shapes, at = Simplices(points[facets], bulges.on(facets)), nodes(facets.shape[1] - 1)
        return cls.through(facets, at, shapes.at(at))

    def at(self, points: Floats, rows: Indices | slice = slice(None)) -> Floats:
        """The (c, n, d) places at (n, d) or (c, n, d) barycentric points."""
        coefficients = self.coefficients[rows]
        origins = coefficients[:, :1]
        return origins + _bernstein(points, coefficients.shape[1]) @ (coefficients - origins)

    def bulges(self, points: Floats, cells: Indices) -> Bulges:
        d = points.shape[1]
        ends, middles = faces(self.facets, 2), self.at(nodes(d - 1)[d:])
        return Bulges.of(ends.reshape(-1, 2), middles.reshape(-1, d), points).within(points, cells)

    def pieces(self, parents: Indices, facets: Indices, corners: Floats) -> "CurvedFacets":
        """New facets, whose (c, d, d) barycentric `corners` lie in the rows `parents`."""
        points = lattice(self.facets.shape[1], self.coefficients.shape[1])
        return CurvedFacets(facets, _interpolating(points, self.at(points @ corners, parents)))

    def normals(self, facets: Indices, points: Floats) -> tuple[Indices, Floats]:
        """Which of some facets are curved, and their unit normals, to either side, at points."""
        own = find_rows(facets, self.facets)
        rows, d = np.flatnonzero(own >= 0), facets.shape[1]
        points = points @ (facets[rows, :, None] == self.facets[own[rows], None])
        # The imaginary part of a polynomial at x + iε is ε times its derivative, with no rounding.
        steps = 1e-30j * (np.eye(d)[1:] - np.eye(d)[0])
        tangents = [1e30 * np.imag(self.at(points + step, own[rows])) for step in steps]
        normals = normals_of(np.stack(tangents, axis=-2))
        return rows, normals / np.linalg.norm(normals, axis=-1, keepdims=True)


def lattice(corners: int, count: int) -> Floats:
    """`count` evenly spaced barycentric points."""
    powers = _powers(corners, count)
    return np.asarray(powers / powers[0].sum())


@cache
def _powers(corners: int, count: int) -> Indices:
    degree = next(p for p in range(1, count) if math.comb(p + corners - 1, p) == count)
    return np.array([a for a in product(range(degree + 1), repeat=corners) if sum(a) == degree])


def _bernstein(points: Floats, count: int) -> Floats:
    powers = _powers(points.shape[-1], count)
    factors = [math.factorial(sum(a)) / math.prod(map(math.factorial, a)) for a in powers.tolist()]
    return np.asarray(factors * np.prod(points[..., None, :] ** powers, axis=-1))


def _interpolating(points: Floats, places: Floats) -> Floats:
    origins = places[:, :1]
    return np.asarray(origins + np.linalg.inv(_bernstein(points, len(points))) @ (places - origins))


def _keys(ends: Indices) -> Indices:
    return np.asarray(ends.min(axis=-1).astype(np.int64) << 32 | ends.max(axis=-1))


def _is_bent(offsets: Floats, corners: Floats) -> Mask:
    noise = _STRAIGHT * np.ptp(corners, axis=1) + _ROUNDING * np.abs(corners).max(axis=1)
    return np.asarray(np.abs(offsets).max(axis=(1, 2)) > noise.max(axis=1))
