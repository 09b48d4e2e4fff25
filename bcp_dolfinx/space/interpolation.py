"""The values of a function between its nodes."""

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.refine import split
from bcp_dolfinx.mesh.topology import faces


def shape_values(barycentric: Floats, degree: int) -> Floats:
    """At points of a coarse cell, the basis function of each node of its family."""
    corners = barycentric.shape[1]
    first, second = faces(np.arange(corners)[None], 2)[0].T
    if degree == 2:
        at_midpoints = 4 * barycentric[:, first] * barycentric[:, second]
        return np.hstack([barycentric * (2 * barycentric - 1), at_midpoints])
    unit = np.eye(corners)
    nodes = np.vstack([unit, (unit[first] + unit[second]) / 2])
    children = split(np.arange(len(nodes))[None])
    weights = np.einsum("pi,cik->pck", barycentric, np.linalg.inv(nodes[children]))
    child, points = weights.min(axis=2).argmax(axis=1), np.arange(len(barycentric))
    values = np.zeros((len(barycentric), len(nodes)))
    values[points[:, None], children[child]] = weights[points, child]
    return values


def interpolation(families: Indices, barycentric: Floats, degree: int, size: int) -> sp.csr_array:
    """Takes `size` nodal values to those at some points, each given in a coarse cell's family."""
    starts = np.arange(0, families.size + 1, families.shape[1])
    values = shape_values(barycentric, degree).ravel()
    return sp.csr_array((values, families.ravel(), starts), (len(families), size))
