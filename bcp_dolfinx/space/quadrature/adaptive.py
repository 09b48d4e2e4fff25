"""Integrates a function over simplices, cutting each one only where the function is rough.

A polynomial is fitted to the values on a lattice in each simplex. Where it fits, it is
integrated exactly. Elsewhere the simplex is halved into pieces, again and again, until no piece
that is still rough matters much. Those last pieces are sampled at scattered points, whose errors
cancel along a jump where those of a fixed rule would add up.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.mesh.mapping import Simplices

from . import rules
from .integrand import Integrand

BLOCK = 2**17  # values held at once
ROUNDING = 1e-13
HIDDEN_ERROR = 0.3  # a jump leaves a fit about this fraction of its height away
_FITS = 1e-4  # of the variation in a simplex
_JUMPS = 0.02  # a fit that is this far off, beside the variation, is not used
_SMALL = {1: 1e-7, 2: 2e-4, 3: 1e-3}  # a piece's error, beside the integral over its simplex
_WIDE = 15  # a feature that fills a simplex spans many, whose errors average out
_DEEPEST = {1: 30, 2: 14, 3: 11}
_MOST_PIECES = 512  # of one simplex, that are halved again
_PIECES_AT_ONCE = 4096


class Integrals(NamedTuple):
    """Of each simplex: the means of a function times each basis function, and the range seen."""

    means: Floats
    low: Floats
    high: Floats


def integrate(
    integrand: Integrand, simplices: Simplices, basis: Floats, effort: int = 1
) -> Integrals:
    """`basis` is as `rules.basis_on_children` gives it. Doubling `effort` halves all spacings.

    Means are over the barycentric coordinates, whatever the density of the measure.
    """
    count, k = len(simplices), simplices.dimension
    # Without bounds, only the lattice can find a narrow feature.
    is_blind = integrand.enclose is None and not integrand.is_sampled
    depth = (effort - 1).bit_length() + ((3 if k < 3 else 2) if is_blind else 2 if k == 1 else 1)
    grid = rules.lattice(k, 4 * 2**depth, 5, integrand.is_sampled)
    result = Integrals(np.empty((count, basis.shape[-1])), np.empty(count), np.empty(count))
    step = max(1, BLOCK // len(grid.points))
    for start in range(0, count, step):
        block = _Block(integrand, simplices[start : start + step], effort)
        rough = block.fit_whole(grid)
        for group in np.array_split(rough, 1 + len(rough) * 2 ** (k * depth) // _PIECES_AT_ONCE):
            pieces = _Pieces.whole(group, k)
            for _ in range(depth):
                pieces = pieces.halved()
            block.fit_pieces(pieces)
        moments = block.moments + block.level[:, None, None] * rules.moments_of_one(k)
        place = slice(start, start + step)
        result.means[place] = moments.reshape(len(moments), -1) @ np.concatenate(basis)
        result.low[place], result.high[place] = block.low, block.high
    return result


@dataclass(frozen=True)
class _Pieces:
    """Equal parts of simplices, in the order of their owners.

    Attributes:
        corners: in the owner's barycentric coordinates.
        labels: the path from the owner, with one digit for each halving.
    """

    owners: Indices
    corners: Floats
    labels: Indices
    depth: int

    @classmethod
    def whole(cls, owners: Indices, k: int) -> "_Pieces":
        return cls(owners, np.tile(np.eye(k + 1), (len(owners), 1, 1)), np.zeros_like(owners), 0)

    def __getitem__(self, chosen: Mask) -> "_Pieces":
        return _Pieces(self.owners[chosen], self.corners[chosen], self.labels[chosen], self.depth)

    def halved(self) -> "_Pieces":
        k = self.corners.shape[1] - 1
        corners = (rules.children(k) @ self.corners[:, None]).reshape(-1, k + 1, k + 1)
        labels = (2**k * self.labels[:, None] + np.arange(2**k)).ravel()
        return _Pieces(self.owners.repeat(2**k), corners, labels, self.depth + 1)


class _Block:
    """The work on some simplices. Values count from a level in each, so offsets change nothing."""

    def __init__(self, integrand: Integrand, simplices: Simplices, effort: int) -> None:
        self._integrand, self._simplices, self._k = integrand, simplices, simplices.dimension
        leeway = (8 if integrand.is_sampled else 1) / effort**2
        self._small, self._most = leeway * _SMALL[self._k], _MOST_PIECES / leeway
        self._deepest = 4 + effort if integrand.is_sampled else _DEEPEST[self._k]
        self._fits = leeway * _FITS
        self._size = np.zeros(len(simplices))  # the mean of |value|, from the finished pieces
        self.level, self.low, self.high = np.zeros((3, len(simplices)))
        self.moments = np.zeros((len(simplices), *rules.moments_of_one(self._k).shape))

    def fit_whole(self, grid: rules.Lattice) -> Indices:
        """Returns the simplices in which the function is too rough for that."""
        integrand, centres = self._integrand, self._simplices.corners.mean(axis=1)
        width, hidden = integrand.doubt(self._simplices)
        flat = width <= integrand.negligible
        self.level[flat] = self.low[flat] = self.high[flat] = integrand.at(centres[flat])
        rest = np.flatnonzero(~flat)
        values = integrand.at(rules.placed(grid.points, self._simplices[rest]))
        self.low[rest], self.high[rest] = values.min(axis=1), values.max(axis=1)
        middle = values.shape[1] // 2
        self.level[rest] = np.partition(values, middle, axis=1)[:, middle]
        coefficients, misfit = grid.fit(values - self.level[rest, None])
        allowed = self._fits * (self.high - self.low)[rest] + self._noise(rest)
        fits = np.maximum(misfit, HIDDEN_ERROR * hidden[rest]) <= allowed
        self.moments[rest[fits]] = np.tensordot(coefficients[fits], grid.moments, 1)
        return rest[~fits]

    def fit_pieces(self, pieces: _Pieces) -> None:
        owners, count = pieces.owners, len(self._simplices)
        if not len(owners):
            return
        if len(owners) > _PIECES_AT_ONCE and owners[0] != owners[-1]:
            earlier = owners <= (owners[0] + owners[-1]) // 2
            self.fit_pieces(pieces[earlier])
            self.fit_pieces(pieces[~earlier])
            return
        grid = rules.lattice(self._k, 4, 3, self._integrand.is_sampled)
        share = 0.5 ** (self._k * pieces.depth)
        places = self._simplices[owners].pieces(pieces.corners)
        values = self._values(owners, rules.placed(grid.points, places))
        (coefficients, misfit), spread = grid.fit(values), np.ptp(values, axis=1)
        _, hidden = self._integrand.doubt(places)
        if self._integrand.enclose is None:  # a cubic may fit a blurred jump by chance
            _, of_quadratic = rules.lattice(self._k, 4, 2, self._integrand.is_sampled).fit(values)
            hidden = np.where(of_quadratic > 2 * _JUMPS * spread, 2 * of_quadratic, 0)
        error = np.maximum(misfit, HIDDEN_ERROR * hidden) - self._noise(owners)
        sizes = share * np.abs(values).mean(axis=1)
        size = self._size + np.bincount(owners, sizes, count)
        filled = size / np.maximum(self.high - self.low, np.finfo(float).tiny)
        small = self._small * size * (1 + _WIDE * filled)
        goes_on = (share * error > small[owners]) & (pieces.depth < self._deepest)
        goes_on &= np.bincount(owners, goes_on, count)[owners] <= self._most

        done = ~goes_on
        self._size += np.bincount(owners[done], sizes[done], count)
        moments = coefficients @ grid.moments.sum(axis=1)
        if (jumps := done & (error > _JUMPS * spread)).any():
            points = places[jumps].at(rules.scattered(self._k, pieces.labels[jumps]))
            means = self._values(owners[jumps], points).mean(axis=1)
            moments[jumps] = np.outer(means, rules.moments_of_one(self._k).sum(axis=0))
        self._add(pieces[done], share * moments[done])
        self.fit_pieces(pieces[goes_on].halved())

    def _values(self, owners: Indices, points: Floats) -> Floats:
        values = self._integrand.at(points)
        np.minimum.at(self.low, owners, values.min(axis=1))
        np.maximum.at(self.high, owners, values.max(axis=1))
        return np.asarray(values - self.level[owners, None])

    def _noise(self, owners: Indices) -> Floats:
        return np.asarray(self._integrand.negligible + ROUNDING * np.abs(self.level[owners]))

    def _add(self, pieces: _Pieces, moments: Floats) -> None:
        basis = rules.quadratic_basis(rules.nodes(self._k) @ pieces.corners)
        child = pieces.labels >> (self._k * (pieces.depth - 1))
        np.add.at(self.moments, (pieces.owners, child), (moments[:, None] @ basis)[:, 0])
