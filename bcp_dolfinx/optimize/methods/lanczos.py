"""The directions in which a cost curves down the most."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import eigh_tridiagonal

from bcp_dolfinx.optimize.methods.interfaces import Objective, Vector, pair

type Linear = Callable[[Vector], Vector]

# Products by differences are no more exact than this.
_EXHAUSTED = 1e-2


def lowest_modes(
    objective: Objective, hessian: Linear, riesz: Linear, dual: Vector, steps: int
) -> Iterator[Vector]:
    """The Ritz vectors of negative curvature, the lowest first.

    By Lanczos's method from `dual`, in the inner product of `riesz`.
    """
    basis: list[Vector] = []
    diagonal: list[float] = []
    sizes: list[float] = []
    earlier: list[Vector] = []
    for _ in range(steps):
        primal = riesz(dual)
        size = math.sqrt(max(pair(objective, dual, primal), 0))
        if not size > _EXHAUSTED * max(map(abs, diagonal), default=0):
            break
        primal, dual = objective.combine((1 / size, primal)), objective.combine((1 / size, dual))
        product = hessian(primal)
        if not math.isfinite(curvature := pair(objective, product, primal)):
            break
        basis, diagonal, sizes = [*basis, primal], [*diagonal, curvature], [*sizes, size]
        terms = [(1.0, product), (-curvature, dual), *((-size, one) for one in earlier)]
        earlier, dual = [dual], objective.combine(*terms, out=product)
    if not basis:
        return
    values, vectors = eigh_tridiagonal(np.array(diagonal), np.array(sizes[1:]))
    for weights in vectors.T[values < 0]:
        signed = weights * math.copysign(1, -weights[0])
        yield objective.combine(*zip(signed.tolist(), basis, strict=True))
