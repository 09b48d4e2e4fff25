"""The direction in which a cost curves down the most."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

from bcp_dolfinx.optimize.methods.interfaces import Objective, Vector, pair

type Linear = Callable[[Vector], Vector]

# Products by differences are no more exact than this.
_EXHAUSTED = 1e-2


def lowest_mode(
    objective: Objective, hessian: Linear, riesz: Linear, dual: Vector, steps: int
) -> Vector | None:
    """By Lanczos's method from `dual`, in the inner product of `riesz`. None if it curves up."""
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
        return None
    values, vectors = eigh_tridiagonal(np.array(diagonal), np.array(sizes[1:]))
    weights = vectors[:, 0] * math.copysign(1, -vectors[0, 0])
    return objective.combine(*zip(weights.tolist(), basis, strict=True)) if values[0] < 0 else None
