"""The map from barycentric coordinates λ to cells or facets, which may be curved.

    x(λ) = Σ_i λ_i x_i + 4 Σ_{i<j} λ_i λ_j b_ij,

where the *bulge* b_ij leads from the middle of a chord to the middle of its edge. This is the
isoparametric map of quadratic elements.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations
from typing import Self

import basix
import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask

_CELL_TYPES = {1: "interval", 2: "triangle", 3: "tetrahedron"}
_NEWTON_STEPS = 6


@dataclass(frozen=True, eq=False)
class Simplices:
    """m simplices of dimension k in d dimensions.

    Barycentric `points` are (n, k + 1) for all simplices alike, or (m, n, k + 1).

    Attributes:
        corners: (m, k + 1, d) coordinates.
        bulges: (m, e, d), for the edges 01, 02, ..., 12, ...; None if all are straight.
        axisymmetric: each stands for the ring that it sweeps round the y axis.
    """

    corners: Floats
    bulges: Floats | None = None
    axisymmetric: bool = False

    def __len__(self) -> int:
        return len(self.corners)

    def __getitem__(self, rows: Indices | Mask | slice) -> Self:
        bulges = None if self.bulges is None else self.bulges[rows]
        bulges = bulges if bulges is not None and bulges.any() else None
        return replace(self, corners=self.corners[rows], bulges=bulges)

    @property
    def dimension(self) -> int:
        return int(self.corners.shape[1]) - 1

    @property
    def weighted(self) -> Mask:
        """Those whose `density` is not constant."""
        if self.axisymmetric or self.bulges is None:
            return np.full(len(self), self.axisymmetric)
        return np.asarray(self.bulges.any(axis=(1, 2)))

    def at(self, points: Floats) -> Floats:
        """The (m, n, d) places."""
        places = points @ self.corners
        if self.bulges is not None:
            places += quadratic_basis(points)[..., self.dimension + 1 :] @ self.bulges
        return places

    def tangents(self, points: Floats) -> Floats:
        """The (m, n, k, d) derivatives of the place by λ_1, ..., λ_k."""
        sides = (self.corners[:, 1:] - self.corners[:, :1])[:, None]
        if self.bulges is None:
            return np.broadcast_to(sides, (len(self), points.shape[-2], *sides.shape[2:]))
        return sides + quadratic_slopes(points)[..., self.dimension + 1 :] @ self.bulges[:, None]

    def density(self, points: Floats) -> Floats:
        """(m, n) weights: an integral is the mean over λ of this times the integrand."""
        return _measures(self.tangents(points)) * self._circumference(points)

    def normals(self, points: Floats, outward: Floats) -> Floats:
        """Of facets: (m, n, d) vectors of length `density`, on the side of the (m, d) `outward`."""
        normals = normals_of(self.tangents(points))
        scale = np.sign(np.vecdot(normals, outward[:, None])) * self._circumference(points)
        return np.asarray(normals * scale[..., None])

    @cached_property
    def measures(self) -> Floats:
        measures = _measures(self.corners[:, 1:] - self.corners[:, :1])
        if self.axisymmetric:
            measures *= 2 * np.pi * self.corners[..., 0].mean(axis=1)
        if self.bulges is not None:
            (points, weights), bent = gauss(self.dimension, 6), self.bulges.any(axis=(1, 2))
            measures[bent] = self[bent].density(points) @ weights
        return measures

    def pieces(self, corners: Floats) -> Self:
        """The part of each between its own (m, j + 1, k + 1) barycentric corners."""
        count = corners.shape[-2]
        if self.bulges is None:
            return replace(self, corners=corners @ self.corners)
        first, second = np.triu_indices(count, 1)
        steps = corners[..., first, :] - corners[..., second, :]
        bulges = -quadratic_basis(steps)[..., self.dimension + 1 :] @ self.bulges / 4
        return replace(self, corners=self.at(corners), bulges=bulges)

    @property
    def hull(self) -> Floats:
        """Points of each whose convex hull holds it: its Bézier points."""
        if self.bulges is None:
            return self.corners
        middles = nodes(self.dimension)[self.dimension + 1 :] @ self.corners
        return np.concatenate([self.corners, middles + 2 * self.bulges], axis=1)

    def coordinates(self, places: Floats) -> Floats:
        """Of cells: the (m, d + 1) barycentric coordinates of one place in or near each."""
        points = np.full((len(self), 1, self.dimension + 1), 1 / (self.dimension + 1))
        for _ in range(1 if self.bulges is None else _NEWTON_STEPS):
            step = (places[:, None] - self.at(points)) @ np.linalg.inv(self.tangents(points)[:, 0])
            points += np.concatenate([-step.sum(axis=2, keepdims=True), step], axis=2)
        return points[:, 0]

    def corrected(self, points: Floats, places: Floats) -> Floats:
        """The (m, d + 1) coordinates of one place in each straight cell, made those of the true."""
        if self.bulges is None:
            return points
        points, bent = points.copy(), np.flatnonzero(self.bulges.any(axis=(1, 2)))
        found = self[bent].coordinates(places[bent])
        is_near = found.min(axis=1) > -0.25  # further out the map may have no inverse
        points[bent[is_near]] = found[is_near]
        return points

    def _circumference(self, points: Floats) -> Floats | float:
        return 2 * np.pi * self.at(points)[..., 0] if self.axisymmetric else 1.0


def normals_of(sides: Floats) -> Floats:
    """From the (..., d - 1, d) sides of facets, normals as long as the facets are large."""
    if sides.shape[-1] == 2:
        return np.asarray(sides[..., 0, ::-1] * [1, -1])
    return np.cross(sides[..., 0, :], sides[..., 1, :]) / 2


def _measures(sides: Floats) -> Floats:
    heights = np.linalg.qr(sides.mT, mode="r").diagonal(axis1=-2, axis2=-1)
    return np.asarray(np.abs(heights.prod(axis=-1)) / math.factorial(sides.shape[-2]))


@cache
def nodes(k: int) -> Floats:
    """The vertices, then the midpoints of the edges."""
    vertices = np.eye(k + 1)
    return np.vstack([vertices, *((a + b) / 2 for a, b in combinations(vertices, 2))])


def quadratic_basis(points: Floats) -> Floats:
    first, second = np.triu_indices(points.shape[-1], 1)
    on_edges = 4 * points[..., first] * points[..., second]
    return np.concatenate([points * (2 * points - 1), on_edges], axis=-1)


def quadratic_slopes(points: Floats) -> Floats:
    """Its (..., k, nodes) derivatives by λ_1, ..., λ_k. A central difference is exact."""
    unit, points = np.eye(points.shape[-1]), points[..., None, :]
    steps = (unit[1:] - unit[0]) / 2
    return quadratic_basis(points + steps) - quadratic_basis(points - steps)


@cache
def gauss(k: int, degree: int) -> tuple[Floats, Floats]:
    """Barycentric points, and weights that add up to one."""
    points, weights = map(np.asarray, basix.make_quadrature(cell_type(k), degree))
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def cell_type(k: int) -> basix.CellType:
    return basix.CellType[_CELL_TYPES[k]]
