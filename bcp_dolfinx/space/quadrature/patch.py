"""The simplices over which data are integrated."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices

from .rules import basis_on_children


@dataclass(frozen=True, eq=False)
class Patch:
    """Some coarse cells, or some coarse facets.

    Attributes:
        corners: (m, k + 1, d) coordinates.
        nodes: (m, n) places in a vector: vertices, then the midpoints of edges 01, 02, ..., 12, ...
        size: the length of that vector.
        degree: 2 is quadratic on each simplex, and 1 is linear on its children.
    """

    corners: Floats
    nodes: Indices
    size: int
    degree: int

    @property
    def dimension(self) -> int:
        """Of the simplices themselves."""
        return int(self.corners.shape[1]) - 1

    @cached_property
    def measures(self) -> Floats:
        edges = self.corners[:, 1:] - self.corners[:, :1]
        heights = np.linalg.qr(edges.mT, mode="r").diagonal(axis1=1, axis2=2)
        return np.asarray(np.abs(heights.prod(axis=1)) / math.factorial(self.dimension))

    @property
    def basis(self) -> Floats:
        return basis_on_children(self.dimension, self.degree)

    def assemble(self, means: Floats) -> Floats:
        """The dual vector, from each simplex's means of a function times its basis functions."""
        shares = (means * self.measures[:, None]).ravel()
        return np.bincount(self.nodes.ravel(), shares, self.size).astype(float, copy=False)
