"""Loads on the unit square or cube, for tests of the quadrature."""

from functools import cache
from itertools import combinations

import numpy as np

from bcp_dolfinx.mesh import builtin
from bcp_dolfinx.mesh.mapping import Simplices
from bcp_dolfinx.mesh.sources import Sampler
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.space.quadrature import Patch, integrated_load


@cache
def unit_patch(dimension, cells, degree=2, part=None):
    """The patch of all cells or of a boundary part, and the coordinates of its nodes."""
    make = builtin.rectangle if dimension == 2 else builtin.box
    mesh = make([[0] * dimension, [1] * dimension], [cells] * dimension)
    corners = mesh.points[mesh.cells if part is None else mesh.boundary[mesh.select([part])]]
    edges = list(combinations(range(corners.shape[1]), 2))
    places = np.concatenate([corners, corners[:, edges].mean(axis=2)], axis=1)
    points, nodes = np.unique(places.reshape(-1, dimension), axis=0, return_inverse=True)
    return Patch(Simplices(corners), nodes.reshape(places.shape[:2]), len(points), degree), points


def load_of(source, patch, effort=1):
    d = patch.simplices.corners.shape[2]
    bounds = [[0] * d, [1] * d]
    problem = Problem(
        mesh={"rectangle" if d == 2 else "box": bounds, "cells": [1] * d},
        time={"end": 1, "steps": 1},
        equation={"diffusion": 1, "source": source},
    )
    sampler = Sampler(problem, np.array(bounds, dtype=float))
    return integrated_load(sampler, problem.equation.source, patch, effort)
