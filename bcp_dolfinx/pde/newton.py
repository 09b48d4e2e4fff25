"""Newton's method, damped by Deuflhard's test, which needs the norms of corrections alone."""

from collections.abc import Callable

import numpy as np

from bcp_dolfinx.arrays import Floats

_TOLERANCE = 1e-12
_ROUNDING = 1e-8
_MOST_ITERATIONS = 60
_SHORTEST = 1e-4
# While corrections shrink this fast, the old factor serves.
_CONTRACTION = 0.02


def newton(
    correction: Callable[[Floats, bool], Floats], norm: Callable[[Floats], float], x: Floats
) -> Floats:
    """The root near x, or NaN. `correction(x, True)` takes a new Jacobian at x."""
    step = correction(x, True)
    for _ in range(_MOST_ITERATIONS):
        size, scale, length = norm(step), norm(x), 1.0
        if size <= _TOLERANCE * scale or not np.isfinite(size):
            return x + step
        while not (
            left := norm(following := correction(trial := x + length * step, False))
        ) <= size * (1 - length / 4):
            if size <= _ROUNDING * scale:
                return x + step
            if (length := length / 2) < _SHORTEST:
                return x + np.nan
        x, step = trial, following if left < _CONTRACTION * size else correction(trial, True)
    return x + np.nan
