"""Example 2's optimal flow at t = 0, in closed form.

With p = sin(πx) sin(πy) and A = sin(2πx) sin(πy), the state at t = 0 is -3 A(x, y) + 1.5 A(y, x).
So the flow combines G = p ∇A - ∇λ with its mirror image, where Δλ = div(p ∇A) in the unit
square and λ = 0 on its edges. We write

    λ = cosine modes that solve the equation - a harmonic cubic - two harmonic series.

The cubic takes up the modes' values and second derivatives at the corners. What it leaves for
the series then has coefficients that fall like k⁻⁵, so ∇λ converges fast on the edges too.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy import cos, exp, pi, sin
from numpy.typing import ArrayLike

from bcp_dolfinx.arrays import Floats

_MODES = {(1, 0): 1 / 2, (3, 0): -1 / 6, (1, 2): -1 / 5, (3, 2): 2 / 13}  # of cos(mπx) cos(nπy)
_HIGHEST_WAVE = 400  # leaves an error below 1e-6 at the corners, and far less elsewhere
_BLOCK = 2048  # scattered points handled at once, to bound memory
_MANY = 20_000  # scattered points, beyond which a table is worth its making
_ROUNDING = 1e-9  # how far outside the square a point may lie


def example2_ux(x: ArrayLike, y: ArrayLike) -> Floats:
    """The flow's first component; NaN outside the unit square."""
    return -3 * _projected(x, y)[0] + 1.5 * _projected(y, x)[1]


def example2_uy(x: ArrayLike, y: ArrayLike) -> Floats:
    """The flow's second component; NaN outside the unit square."""
    return -3 * _projected(x, y)[1] + 1.5 * _projected(y, x)[0]


def _projected(x: ArrayLike, y: ArrayLike) -> Floats:
    """The two components of G."""
    points = np.array(np.broadcast_arrays(x, y), dtype=np.float64)
    points[:, np.abs(points - 0.5).max(axis=0) > 0.5 + _ROUNDING] = np.nan
    return _sum_of_products(*points.reshape(2, -1)).reshape(points.shape)


def _sum_of_products(x: Floats, y: Floats) -> Floats:
    """G at the points, from its factors at their distinct coordinates."""
    xs, row = np.unique(x, return_inverse=True)
    ys, column = np.unique(y, return_inverse=True)
    if xs.size * ys.size <= 16 * x.size:  # a grid, or a good part of one
        return (_factors_in_x(xs).mT @ _factors_in_y(ys))[:, row, column]
    if x.size > _MANY:
        return np.asarray(_table()(np.column_stack([x, y])).T)
    blocks = [slice(start, start + _BLOCK) for start in range(0, x.size, _BLOCK)]
    return np.hstack([(_factors_in_x(x[b]) * _factors_in_y(y[b])).sum(axis=1) for b in blocks])


@cache
def _table() -> Any:
    """A spline of G, as accurate as the series and fifty times faster, for fine quadratures."""
    from scipy.interpolate import NdBSpline, make_interp_spline

    places = (1 - cos(np.linspace(0, pi, 500))) / 2
    values = (_factors_in_x(places).mT @ _factors_in_y(places)).transpose(2, 1, 0)
    along_y = make_interp_spline(places, values)
    return NdBSpline((along_y.t,) * 2, make_interp_spline(places, along_y.c, axis=1).c, 3)


# G is a sum of products f(x) g(y). The next two functions list the f and the g in the same
# order, as arrays indexed by component, term and point.


def _factors_in_x(x: Floats) -> Floats:
    centred = x - 0.5
    corner_value = sum(_MODES.values())
    cubic = pi**2 / 3 * sum(c * m**2 for (m, _), c in _MODES.items())
    linear = cubic / 2 - 2 * corner_value
    even, even_amplitude = _series(axis=0)
    odd, odd_amplitude = _series(axis=1)
    near, far = exp(-odd * x), exp(-odd * (1 - x))
    terms = [
        (2 * pi * sin(pi * x) * cos(2 * pi * x), pi * sin(pi * x) * sin(2 * pi * x)),
        *[(c * m * pi * sin(m * pi * x), -c * cos(m * pi * x)) for (m, _), c in _MODES.items()],
        (linear + 3 * cubic * centred**2, 0 * x),
        (-3 * cubic + 0 * x, -3 * cubic * centred),
        (even_amplitude * even * cos(even * x), even_amplitude * sin(even * x)),
        (-odd_amplitude * odd * (near + far), odd_amplitude * (near - far)),
    ]
    return np.array([np.vstack(component) for component in zip(*terms, strict=True)])


def _factors_in_y(y: Floats) -> Floats:
    centred = y - 0.5
    even, _ = _series(axis=0)
    odd, _ = _series(axis=1)
    near, far = exp(-even * y), exp(-even * (1 - y))
    terms = [
        (sin(pi * y) ** 2, sin(pi * y) * cos(pi * y)),
        *[(cos(n * pi * y), -n * pi * sin(n * pi * y)) for _, n in _MODES],
        (1 + 0 * y, 0 * y),
        (centred**2, 2 * centred),
        (near + far, even * (far - near)),
        (sin(odd * y), odd * cos(odd * y)),
    ]
    return np.array([np.vstack(component) for component in zip(*terms, strict=True)])


def _series(axis: int) -> tuple[Floats, Floats]:
    """Columns of wave numbers kπ and amplitudes, for the sine series along one axis.

    By symmetry k is even along x and odd along y. The amplitudes are divided by the value that
    their two exponentials, one decaying from each of the opposite edges, take on an edge.
    """
    k = np.arange(2.0 - axis, _HIGHEST_WAVE, 2)[:, np.newaxis]
    on_edge = sum(c * mode[axis] ** 4 / (k**2 - mode[axis] ** 2) for mode, c in _MODES.items())
    return k * pi, 4 * on_edge / (pi * k**3 * (1 + (-1) ** axis * exp(-k * pi)))
