"""Data as polynomials on each cell, with the data's own moments there."""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.mesh.mapping import Simplices
from bcp_dolfinx.problem import Field
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.quadrature import Patch, integrated_load
from bcp_dolfinx.space.quadrature.rules import mass, nodes, quadratic_basis

# An adjoint sweep asks again for each step, and so does every later sweep.
_CACHED_BYTES = 1 << 25


class _Means(Patch):
    def integrals(self, means: Floats) -> Floats:
        return means


def projected(
    domain: Domain, field: Field, simplices: Simplices, points: Floats
) -> Callable[[float], Floats]:
    """From a step's time to the values at some barycentric points of each simplex.

    Within a step they follow the same linear fit as the loads do. The projection is over the
    barycentric coordinates, which keeps the totals as `Patch.integrals` explains.
    """
    k, time = simplices.dimension, domain.problem.time
    if domain.problem.mesh.degree == 1:
        span, at_points = nodes(k), points
    else:
        span, at_points = np.eye(len(nodes(k))), quadratic_basis(points)
    to_points = span @ np.linalg.solve(span.T @ mass(k, 2) @ span, at_points.T)
    places = np.arange(len(simplices) * len(span)).reshape(-1, len(span))
    patch = _Means(simplices, places, places.size, 2)
    load = cache(lambda: integrated_load(domain.sampler, field, patch))

    @lru_cache(1 + _CACHED_BYTES // (1 + 16 * len(simplices) * len(points)))
    def fit(start: float, stop: float) -> list[Floats]:
        return [(moments[places] @ to_points).ravel() for moments in load()(start, stop)]

    def values(now: float) -> Floats:
        if time.steady or domain.sampler.is_steady(field):
            return fit(now, now)[0]
        dt = time.end / time.steps
        before = max(math.ceil(now / dt - 1e-6) - 1, 0)
        mean, slope = fit(before * dt, (before + 1) * dt)
        return (
            mean if time.scheme == "semi-implicit" else mean + (2 * (now / dt - before) - 1) * slope
        )

    return values
