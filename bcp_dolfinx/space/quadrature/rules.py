"""Points and weights on the reference simplex, in barycentric coordinates.

A *moment* is the mean over a simplex of a function times one of its quadratic basis functions.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import basix
import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.mapping import Simplices, cell_type, gauss, quadratic_slopes
from bcp_dolfinx.mesh.mapping import nodes as nodes
from bcp_dolfinx.mesh.mapping import quadratic_basis as quadratic_basis
from bcp_dolfinx.mesh.refine import _CHILDREN

# Lattices are drawn in by this much, towards a point with no symmetry. They then never lie on
# a jump that follows the mesh, nor on a singularity at a vertex.
_INSET = 1e-5
_WIDE_INSET = 5e-3  # data from a mesh are averaged within a margin of its cells' sides
_SCATTERINGS = 2039  # a prime


@dataclass(frozen=True)
class Lattice:
    """Fits a polynomial to the values at evenly spaced points.

    Attributes:
        modes: orthonormal columns that span the polynomials' values at the points.
        moments: from the coefficients of these modes to the fit's moments on each child.
    """

    points: Floats
    modes: Floats
    moments: Floats

    def fit(self, values: Floats) -> tuple[Floats, Floats]:
        """For rows of values, the coefficients and the largest distance from the fit."""
        coefficients = values @ self.modes
        return coefficients, np.abs(values - coefficients @ self.modes.T).max(axis=-1)


@cache
def lattice(k: int, divisions: int, degree: int, is_sampled: bool = False) -> Lattice:
    counts = [c for c in product(range(divisions + 1), repeat=k) if sum(c) <= divisions]
    even = np.array([(divisions - sum(c), *c) for c in counts]) / divisions
    points = inset(even, _WIDE_INSET if is_sampled else _INSET)
    modes, factor = np.linalg.qr(_polynomials(points, degree))
    inner, weights = gauss(k, degree + 2)
    inner = inner @ children(k)
    at_inner = _polynomials(inner.reshape(-1, k + 1), degree) @ np.linalg.inv(factor)
    at_inner = at_inner.reshape(2**k, len(weights), -1)
    moments = np.einsum("cqm,q,cqa->mca", at_inner, weights / 2**k, quadratic_basis(inner))
    return Lattice(points, modes, moments)


def inset(points: Floats, by: float = _INSET) -> Floats:
    inside = np.sqrt([2, 3, 5, 7][: points.shape[-1]])
    return np.asarray((1 - by) * points + by * inside / inside.sum())


def placed(points: Floats, simplices: Simplices) -> Floats:
    """The (m, n, d) places of n points in each of m simplices, stored axis by axis."""
    if simplices.bulges is not None:
        return simplices.at(points)
    return np.moveaxis(np.tensordot(simplices.corners.transpose(2, 0, 1), points.T, 1), 0, -1)


def scattered(k: int, labels: Indices) -> Floats:
    """For each label, a random point in each grandchild, so that the errors of labels cancel."""
    return np.asarray(_scatterings(k)[labels % _SCATTERINGS])


@cache
def _scatterings(k: int) -> Floats:
    strata = (children(k) @ children(k)[:, None]).reshape(-1, k + 1, k + 1)
    random = np.random.RandomState(0)  # its stream never changes with NumPy's version
    weights = random.dirichlet(np.ones(k + 1), (_SCATTERINGS, len(strata)))
    return np.asarray(np.einsum("spa,pab->spb", weights, strata))


@cache
def children(k: int) -> Floats:
    """The corners of each child."""
    return nodes(k)[_CHILDREN[k + 1]]


@cache
def moments_of_one(k: int) -> Floats:
    """On each child."""
    inner, weights = gauss(k, 2)
    return np.asarray(weights / 2**k @ quadratic_basis(inner @ children(k)))


@cache
def basis_on_children(k: int, degree: int) -> Floats:
    """On each child, an element's basis functions as columns of values at all the nodes."""
    basis = np.zeros((2**k, len(nodes(k)), len(nodes(k))))
    for child, corners in enumerate(_CHILDREN[k + 1]):
        if degree == 2:
            basis[child] = np.eye(len(nodes(k)))
        else:
            basis[child][:, corners] = nodes(k) @ np.linalg.inv(children(k)[child])
    return basis


@cache
def mass(k: int, degree: int) -> Floats:
    """The means of the products of an element's basis functions."""
    inner, weights = gauss(k, 4)
    values = quadratic_basis(inner @ children(k)) @ basis_on_children(k, degree)
    return np.asarray(np.einsum("cqi,q,cqj->ij", values, weights / 2**k, values))


class Tabulation(NamedTuple):
    """A rule, and an element's (n, nodes) values and (n, k, nodes) slopes at its points."""

    points: Floats
    weights: Floats
    values: Floats
    slopes: Floats


@cache
def tabulation(k: int, degree: int, exactness: int) -> Tabulation:
    """The rule is exact for polynomials of degree `exactness` wherever the element is one."""
    points, weights = gauss(k, exactness)
    if degree == 2:
        return Tabulation(points, weights, quadratic_basis(points), quadratic_slopes(points))
    points, basis = points @ children(k), basis_on_children(k, 1)
    values, slopes = quadratic_basis(points) @ basis, quadratic_slopes(points) @ basis[:, None]
    points, values, slopes = map(np.concatenate, (points, values, slopes))
    return Tabulation(points, np.tile(weights / 2**k, 2**k), values, slopes)


def _polynomials(points: Floats, degree: int) -> Floats:
    """Orthogonal ones, a column each."""
    cell = cell_type(points.shape[1] - 1)
    inner = np.ascontiguousarray(points[:, 1:])
    return np.asarray(
        basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, degree, inner)
    ).T
