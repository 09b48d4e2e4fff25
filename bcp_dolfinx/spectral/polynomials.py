"""Polynomials that stand for the exponential on a region of the complex plane.

If the region holds the numerical range of a matrix Z, the error of p(Z) is at most 1 + √2 times
that of p on the region (Crouzeix and Palencia, SIAM J. Matrix Anal. Appl. 38, 2017). The basis is
that of the Faber polynomials of an ellipse round the region, which are scaled Chebyshev ones:

    F_0 = 1,    F_1 = (z - centre)/radius,    F_{j+1} = F_1 F_j - δ_j F_{j-1}.

The coefficients are fitted by least squares on the region's own boundary.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from bcp_dolfinx.arrays import Floats


class Region(NamedTuple):
    """left ≤ Re z ≤ right, |Im z| ≤ height, and (Im z)² ≤ opening (right - Re z)."""

    left: float
    right: float
    height: float
    opening: float

    def over(self, count: float) -> "Region":
        return Region(*(number / count for number in self))

    def boundary(self, count: int) -> np.ndarray:
        """Its upper half, with points that crowd towards the corners as Chebyshev's do."""
        s, width = (1 - np.cos(np.linspace(0, np.pi, count))) / 2, self.right - self.left
        if math.isinf(self.opening) or not self.height:
            top, depth = self.height, 0.0
        else:
            top = min(self.height, math.sqrt(self.opening * width))
            depth = top**2 / self.opening
        up = np.sin(np.linspace(0, np.pi / 2, count))
        up = np.r_[up, s] if depth else up
        nose = self.right - depth * up**2 + 1j * top * up
        back = self.left + (width - depth) * s + 1j * top
        return np.r_[nose, back, self.left + 1j * top * up[:count]] if width else nose

    def ellipse(self) -> tuple[float, float, float]:
        """The centre and the half-axes of a small one round it, on which exp stays moderate."""
        z, width = self.boundary(16) - self.right, self.right - self.left
        beyond = np.geomspace(1e-4, 3, 24)[:, None, None]
        behind = beyond + np.r_[0, np.geomspace(1e-3, 0.5, 8)][:, None] * width
        real, centre = (width + beyond + behind) / 2, (beyond - behind - width) / 2
        heights = z.imag / np.sqrt(1 - ((z.real - centre) / real) ** 2)
        imaginary = heights.max(axis=2, keepdims=True).clip(1e-3)
        best = np.argmin(imaginary + np.sqrt(real))
        return self.right + centre.flat[best], real.flat[best], imaginary.flat[best]


class Polynomial(NamedTuple):
    """exp(τ z) ≈ 1 + z Σ_j coefficients[k, j] F_j(z), at the k-th of some equally spaced τ ≤ 1.

    That is exact at z = 0, so that the mean and any steady state are kept to rounding.
    """

    centre: float
    radius: float
    deltas: Floats
    coefficients: Floats


@lru_cache(1024)
def fitted(region: Region, outputs: int, tolerance: float, most_terms: int) -> Polynomial | None:
    """That of the least degree whose error is below tolerance × min(1, |z|), if there is one."""
    centre, real, imaginary = region.ellipse()
    radius, digits = (real + imaginary) / 2, -math.log(tolerance)
    if imaginary + math.sqrt(digits * real) > most_terms:
        return None
    terms = min(math.ceil(1.5 * imaginary + math.sqrt(3 * digits * real) + digits), most_terms)
    deltas = np.full(terms, (real - imaginary) / (real + imaginary))
    deltas[:2] *= [0, 2]

    z = region.boundary(2 * terms)
    z = np.where(z == 0, 1e-30, z)
    basis = np.ones((terms + 1, len(z)), dtype=complex)
    for j in range(terms - 1):
        basis[j + 1] = (z - centre) / radius * basis[j] - deltas[j] * basis[j - 1]
    weights = np.maximum(1, abs(z))
    matrix = (basis[:terms] * weights).T
    wanted = (np.expm1(np.outer(np.arange(1, outputs + 1) / outputs, z)) * weights / z).T
    # The last rows keep the coefficients small. Large ones that cancel would make the cost noisy.
    q, r = np.linalg.qr(np.vstack([matrix.real, matrix.imag, tolerance * np.eye(terms)]))
    q = q[:-terms]
    projections = q.T @ np.vstack([wanted.real, wanted.imag])
    residual, q = wanted.copy(), q[: len(z)] + 1j * q[len(z) :]
    for count in range(1, terms + 1):
        residual -= np.outer(q[:, count - 1], projections[count - 1])
        if abs(residual).max() <= tolerance:
            found = scipy.linalg.solve_triangular(r[:count, :count], projections[:count])
            return Polynomial(centre, radius, deltas[:count], np.ascontiguousarray(found.T))
    return None
