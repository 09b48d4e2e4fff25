"""The simplices over which data are integrated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.mapping import Simplices

from .rules import basis_on_children, mass, tabulation


def node_fluxes(facets: Simplices, outward: Floats, degree: int) -> Floats:
    """The (m, nodes, d) integrals ∮ φ n over each facet, with n on the side of `outward`."""
    rule = tabulation(facets.dimension, degree, 6)
    fluxes = (rule.values.T * rule.weights) @ facets.normals(rule.points, outward)
    # The vertices of a flat quadratic triangle have no share at all.
    sizes = np.linalg.norm(fluxes, axis=2, keepdims=True)
    return np.where(sizes > 1e-12 * sizes.sum(axis=1, keepdims=True), fluxes, 0)


@dataclass(frozen=True, eq=False)
class Patch:
    """Some coarse cells, or some coarse facets.

    Attributes:
        nodes: (m, n) places in a vector: vertices, then the midpoints of edges 01, 02, ..., 12, ...
        size: the length of that vector.
        degree: 2 is quadratic on each simplex, and 1 is linear on its children.
    """

    simplices: Simplices
    nodes: Indices
    size: int
    degree: int

    @property
    def dimension(self) -> int:
        """Of the simplices themselves."""
        return self.simplices.dimension

    @property
    def measures(self) -> Floats:
        return self.simplices.measures

    @property
    def basis(self) -> Floats:
        return basis_on_children(self.dimension, self.degree)

    def integrals(self, means: Floats) -> Floats:
        """∫ f φ_i on each simplex, from the means of f φ_i over its barycentric coordinates.

        Where the measure has a density, f is replaced by its projection on the element. That keeps
        its total if the density is in the element too, as 2πx and a triangle's Jacobian are.
        """
        integrals = means * self.measures[:, None]
        if (rows := self.simplices.weighted).any():
            rule = tabulation(self.dimension, self.degree, 2 * self.degree + 3)
            values = means[rows] @ np.linalg.solve(mass(self.dimension, self.degree), rule.values.T)
            integrals[rows] = (values * self._densities * rule.weights) @ rule.values
        return integrals

    def assemble(self, means: Floats) -> Floats:
        """The dual vector, from each simplex's means of a function times its basis functions."""
        shares = self.integrals(means).ravel()
        return np.bincount(self.nodes.ravel(), shares, self.size).astype(float, copy=False)

    @cached_property
    def _densities(self) -> Floats:
        points = tabulation(self.dimension, self.degree, 2 * self.degree + 3).points
        return self.simplices[self.simplices.weighted].density(points)
